"""Mixtures give the values of a plane-wave solver, and the exact ones where those are known."""

import math
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixture_survey import PASSES, judge
from plane_waves import Gas, harmonic, lhy
from pytest import approx
from reference import DIGITS, JILA_MU, TOWNES, assert_honest
from running import ROOT, command_json

import bec_dolfinx as bec

# The options; E and each mu, or with a Rabi coupling each fraction; and their relative doubt.
# A descent stalls on the two with a soft spin mode, so `Gas.polish` finished those.
PLANE_WAVES = {
    "--gamma 1 --couplings 100 60 80 --fractions 0.5 0.5": (
        [7.0245180011, 12.199212875, 11.104137127],
        1e-10,
    ),
    "--gamma 1 --couplings 100 130 100": ([8.6958112455, 14.321687472, 14.321687472], 1e-10),
    "--gamma 1 --couplings 103 100 97 --fractions 0.7 0.3": (
        [8.570183958193, 14.336765236632, 13.986659451323],
        1e-11,
    ),
    "--gamma 1 --couplings 100 130 100 --rabi 1 --detuning 0.2": (
        [8.331396955962, 0.027728637133, 0.972271362867],
        1e-11,
    ),
    "--gamma 1 --couplings 60 20 70 80 30 50 --fractions 0.5 0.3 0.2": (
        [5.0953204601, 8.6353610924, 7.6384979402, 8.7287227043],
        1e-10,
    ),
    "--gamma 1 1 --couplings 200 260 190": ([5.58887852, 8.2430328457, 8.0877418053], 1e-10),
    "--gamma 1 1 --couplings 200 260 100 --fractions 0.8 0.2": (
        [5.3914377279, 8.0795039967, 6.9024661122],
        1e-10,
    ),
    "--gamma 1 1 2 --couplings 500 200 300 --fractions 0.6 0.4 --masses 1 2 --potentials 0 0.8*z": (
        [5.3754425629, 7.9723583589, 6.2436157875],
        1e-10,
    ),
}
SIDE_BY_SIDE = bec.Model((1, 1), couplings=(200, 260, 190))
SIDE_BY_SIDE_ENERGY = 5.58887852


@pytest.mark.slow_after_first
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("options", PLANE_WAVES)
def test_values_of_a_plane_wave_solver(command, options, ranks):
    line, (expected, doubt) = f"solve {options} --tol 1e-7", PLANE_WAVES[options]
    state = command.json(line) if ranks == 1 else command_json(*shlex.split(line), ranks=2)
    name = "fraction" if "rabi" in options else "mu"
    found = [(state["energy"], state["error"]["energy"])]
    found += [(each[name], each["error"][name]) for each in state["components"]]
    for (value, bar), exact in zip(found, expected, strict=True):
        assert abs(value - exact) - (doubt + DIGITS) * max(exact, 1) <= bar <= 1e-7 * max(exact, 1)
    assert state["mu"] == approx(sum(c["fraction"] * c["mu"] for c in state["components"]), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 4, 5, 9])
def test_a_sample_of_the_survey(seed):
    outcome, remark, _ = judge(seed)
    assert outcome in PASSES, remark


@pytest.mark.parametrize("rabi", [3.0, -0.4])
def test_equal_couplings_are_one_component_less_half_the_rabi_coupling(rabi):
    state = bec.solve(bec.Model((1, 1, 4), couplings=[1881] * 3, rabi=rabi), tol=1e-8)
    assert_honest(state, JILA_MU - abs(rabi) / 2)
    assert state.energies["rabi"] == approx(-abs(rabi) / 2)
    first, second = state.evaluate([[1, 0.5, 0.2]])
    assert second == approx(np.sign(rabi) * first) and first > 0.01


def test_a_detuning_tilts_the_spin_by_the_two_level_formula():
    state = bec.solve(bec.Model(1, couplings=[62.742] * 3, rabi=3, detuning=4), tol=1e-8)
    assert_honest(state, 10.3694633084 - 5 / 2)
    assert [each.fraction for each in state.components] == approx([0.1, 0.9], abs=1e-8)
    emptied = bec.solve(bec.Model(1, couplings=[62.742] * 3, detuning=4))
    assert emptied.components[0] == bec.Component(0.0) and emptied.arrangement == "2 alone"
    assert_honest(emptied, 10.3694633084 - 2)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.lists(st.floats(1e-4, 1), min_size=2, max_size=3))
def test_equal_couplings_are_one_component_at_any_fractions(weights):
    count, fractions = len(weights), np.divide(weights, sum(weights))
    state = bec.solve(bec.Model(1, couplings=np.full((count, count), 62.742), fractions=fractions))
    for each in state.components:
        assert abs(each.mu - 10.3694633084) <= each.error.mu + 1e-9


@pytest.mark.slow
def test_ideal_components_have_their_own_masses_and_traps():
    model = bec.Model(
        (1, 2),
        couplings=[0] * 10,
        masses=(1, 4, 0.25, 1),
        potentials=(None, "3*x", lambda x, y: 4 * x**2, 7),
        fractions=(0.1, 0.2, 0.7, 0),
    )
    state = bec.solve(model, tol=1e-8)
    exact = [(1.5, 0, 0.5**0.5), (0.75 - 4.5, -3, 0.5), (5, 0, 3**-0.5)]
    for each, (mu, centre, rms) in zip(state.components, exact, strict=False):
        assert abs(each.mu - mu) <= each.error.mu < 1e-7
        assert abs(each.centre[0] - centre) <= each.error.centre[0] < 1e-6
        assert abs(each.rms[0] - rms) <= each.error.rms[0] < 1e-6
    assert state.components[3].mu is None and not state.evaluate([[0, 0]])[3].any()
    assert state.centre[0] == approx(-0.6) and not state.minima


@pytest.mark.slow
def test_further_terms_act_on_the_total_density():
    gas = Gas([10], [128], harmonic(1), [[40, 20], [20, 30]], (0.3, 0.7), local=lhy(50))
    exact = gas.report(gas.polish(gas.minimise(np.exp(-(gas.x[0] ** 2) / 8), 1e-6)))
    for term in ({"lhy": 50}, {"local_energy": "20*n^2.5"}):
        model = bec.Model(1, couplings=(40, 20, 30), fractions=(0.3, 0.7), **term)
        assert_honest(bec.solve(model, tol=1e-8), exact["mu"], exact["energy"], 1e-10)


@pytest.mark.slow
def test_a_pair_of_solitons_and_a_droplet_are_those_of_one_component():
    assert_honest(bec.solve(bec.Model(dim=1, couplings=(-3, -1, -3))), -0.5, -1 / 6)
    one = bec.solve(bec.Model(dim=3, kappa=-1000, lhy=3000), tol=1e-9)
    pair = bec.solve(bec.Model(dim=3, couplings=(1000, -3000, 1000), lhy=3000))
    assert_honest(pair, one.mu, one.energy, 1e-9)


@pytest.mark.slow
def test_solitons_that_repel_have_no_state(command):
    for more in ("", "--starts 1"):
        assert "drift apart" in command.refusal(f"solve --dim 1 --couplings -2 1 -1 {more}", 3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options",
    [
        "--dim 3 --couplings 2000 10 1 --potential '-9*exp(-r^2)'",
        "--dim 1 --couplings 0 -2 30 --potentials x^2 0",
    ],
)
def test_atoms_in_excess_are_not_taken_for_bound_ones(command, options):
    assert re.search("box|overflows its well", command.refusal(f"solve {options} --tol 1e-4", 3))


def test_a_droplets_critical_atom_number_is_petrovs_whichever_number_g_is_written_for():
    for atoms in (1e5, 6e4):
        lhy = 815.7 * (atoms / 1e5) ** 1.5
        model = bec.Model.from_lab(
            species="K39",
            scattering_lengths="50 -54 50 a0",
            atoms=atoms,
            lhy=lhy,
        )
        kappa = np.dot(model.couplings, [0.25, 0.5, 0.25])
        # In Petrov's units the coupling is -3, G is 5/2, and 18.65 atoms just bind.
        scaled = (-kappa / 3) ** 2.5 / (lhy / 2.5)
        assert bec.critical(model, tol=1e-4).value * scaled / atoms == approx(18.65, 1e-3)


def test_a_component_without_a_trap_is_held_by_attraction_or_not_at_all():
    # The first's density makes the same Poeschl-Teller well for the second, with mu = -1/2.
    potentials = ("-1/cosh(x)^2", "0")
    model = bec.Model(
        dim=1, couplings=(0, -2, 0), fractions=(1 - 1e-7, 1e-7), potentials=potentials
    )
    assert [each.mu for each in bec.solve(model).components] == approx([-0.5, -0.5], abs=1e-5)
    with pytest.raises(bec.NoStateError, match="component 2"):
        bec.solve(bec.Model(dim=1, couplings=(1, 1, 2), potentials=("x^2", "0")))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options", [{"symmetry": "none"}, {"backend": "assembled"}, {"cells": 8}, {"box": 7}]
)
def test_overrides_find_the_same_state_that_can_turn(options):
    state = bec.solve(SIDE_BY_SIDE, tol=1e-5, starts=2, **options)
    assert abs(state.energy - SIDE_BY_SIDE_ENERGY) < (
        state.error.energy + 1e-9 if state.error else 1e-6
    )


def test_a_symmetric_start_is_not_kept_if_it_is_unstable():
    state = bec.solve(SIDE_BY_SIDE, starts=1)
    assert_honest(state, 8.1653873255, SIDE_BY_SIDE_ENERGY, 1e-9)
    assert state.arrangement in ("1 beside 2 along x", "2 beside 1 along x")
    with pytest.raises(bec.InputError, match="breaks the radial symmetry"):
        bec.solve(SIDE_BY_SIDE, symmetry="radial")


@pytest.mark.slow
def test_in_3d_two_halves_keep_an_axis():
    state = bec.solve(bec.Model((1, 1, 1), couplings=(500, 600, 450)))
    gas = Gas([5.5] * 3, [32] * 3, harmonic(1, 1, 1), [[500, 600], [600, 450]], (0.5, 0.5))
    x, y, z = gas.x
    start = [np.exp(-(x**2 + y**2 + (z - side) ** 2) / 4) for side in (-1, 1)]
    assert state.energy == approx(gas.report(gas.minimise(start, 1e-5))["energy"], 1e-6)
    assert (state.symmetry, state.arrangement) == ("cylindrical", "1 beside 2 along z")


@pytest.mark.slow
def test_the_other_minima_are_listed_and_a_guess_can_keep_one():
    # On a slope either component may lie downhill.
    model = bec.Model(1, couplings=(100, 150, 80), potentials=("0.05*x", 0))
    gas = Gas(
        [10],
        [192],
        [lambda x: x**2 / 2 + 0.05 * x, harmonic(1)],
        [[100, 150], [150, 80]],
        (0.5, 0.5),
    )
    starts = ([np.exp(-((gas.x[0] - s * side) ** 2) / 4) for s in (-2, 2)] for side in (1, -1))
    exact = [gas.report(gas.minimise(start, 1e-6))["energy"] for start in starts]
    state = bec.solve(model)
    assert state.arrangement == "1 beside 2 along x" and state.minima[0] == state.energy
    assert list(state.minima) == sorted(state.minima)
    for energy in exact:
        assert any(
            abs(e - energy) <= bar + 1e-10
            for e, bar in zip(state.minima, state.error.minima, strict=True)
        )
    kept = bec.solve(model, guess=["exp(-(x-2)^2)", "exp(-(x+2)^2)"], starts=1)
    assert kept.energy == approx(exact[1]) and "not excluded" in str(kept)
    assert bec.modes(kept, count=1).state.energy == approx(exact[1])


@pytest.mark.slow
def test_thin_boundaries_are_not_pinned_by_the_first_mesh():
    matrix = [[2e4, 2.6e4], [2.6e4, 1.99e4]]
    gas = Gas([36], [1536], harmonic(1), matrix, (0.5, 0.5))
    (x,) = gas.x
    cloud = np.sqrt(np.maximum(31**2 - x**2, 1e-3))
    sides = [cloud * (1 + np.tanh(side * x)) for side in (-1, 1)]
    layers = [cloud * (1 + np.tanh(side * (abs(x) - 10.8))) for side in (1, -1)]
    least = min(gas.gradient(gas.minimise(start, 1e-6, 2500))[1] for start in (sides, layers))
    assert bec.solve(bec.Model(1, couplings=matrix), starts=4).energy == approx(least, 1e-8)


def test_fractions_that_nothing_decides_have_no_digits():
    state = bec.solve(bec.Model(1, couplings=[10] * 3, rabi=0))
    assert state.components[0].error.fraction == 1


def test_starts_are_not_silently_ignored_where_there_is_one_minimum(command):
    assert "only one minimum" in command.run("solve --gamma 1 --couplings 9 1 9 --starts 5")[2]


@pytest.mark.slow
def test_domains_on_a_ring_and_between_walls():
    gas = Gas([4], [128], lambda x: 0 * x, [[60, 90], [90, 50]], (0.4, 0.6))
    start = [1 + side * np.cos(np.pi * gas.x[0] / 4) for side in (1, -1)]
    exact = gas.report(gas.polish(gas.minimise(start, 1e-6)))
    model = bec.Model(dim=1, couplings=(60, 90, 50), fractions=(0.4, 0.6))
    assert_honest(bec.solve(model, box=4, periodic=True), exact["mu"], exact["energy"], 1e-9)
    assert bec.solve(model, box=4, periodic=True).arrangement == "1 inside 2"
    walled = bec.solve(model, box=4, walls=True)
    assert walled.arrangement == "1 beside 2 along x" and walled.energy > exact["energy"] / 2


def test_on_a_mesh():
    mesh = ROOT / "meshes" / "ellipse.msh"
    same = bec.solve(bec.Model(couplings=[500] * 3, fractions=(0.2, 0.8)), mesh=mesh, tol=1e-4)
    assert_honest(same, 12.4845309408, doubt=1e-7)


def test_two_halves_in_a_round_box_are_those_on_a_disks_mesh():
    model, options = bec.Model(dim=2, couplings=(60, 100, 50)), {"tol": 1e-4, "starts": 2}
    boxed = bec.solve(model, box=5, walls=True, **options)
    meshed = bec.solve(model, mesh=ROOT / "meshes" / "disk.msh", **options)
    assert abs(boxed.mu - meshed.mu) <= boxed.error.mu + meshed.error.mu + 1e-7
    assert boxed.arrangement.startswith("1 beside 2") and len(meshed.minima) == 1


@pytest.mark.slow
def test_collapse_in_3d_is_that_of_one_component_with_the_mean_coupling(command):
    one = bec.critical(bec.Model((1, 1, 1)), tol=1e-9).kappa_critical
    found = command.json("critical --gamma 1 1 1 --couplings 20 0 20 --tol 1e-5")
    assert (found["over"], found["kind"], found["exists_above"]) == ("coupling_12", "fold", True)
    assert abs(found["value"] - (2 * one - 20)) <= found["error"]["value"] + 1e-8 < 1e-3
    assert "0.7" in command.refusal("solve --gamma 1 1 1 --couplings 20 -40 20", 3)
    near = command.json(f"solve --gamma 1 1 1 --couplings 20 {2 * 0.99 * one - 20} 20")
    assert near["mu"] == approx(bec.solve(bec.Model((1, 1, 1), 0.99 * one)).mu, 1e-5)


@pytest.mark.slow
def test_collapse_in_2d_is_at_the_townes_limit(command):
    assert "0.5" in command.refusal("solve --gamma 1 1 --couplings 10 -30 10", 3)
    common = {"species": "Rb87", "trap": "20Hz", "frozen": "2kHz"}
    one = bec.critical(bec.Model.from_lab(scattering_length="-10a0", **common))
    pair = bec.critical(bec.Model.from_lab(scattering_lengths="10 -30 10 a0", **common), tol=1e-5)
    assert pair.kind == "Townes"
    assert abs(pair.value - one.value) <= pair.errors["value"] + 1e-7 < 1e-5 * one.value


@pytest.mark.slow
def test_a_component_that_collapses_alone_in_2d_is_at_its_own_townes_limit():
    model = bec.Model((1, 1.3), couplings=(8.5, 2.25, -3), fractions=(0.3, 0.7))
    found = bec.critical(model, over="coupling_22", tol=1e-3)
    assert found.kind == "Townes"
    assert abs(found.value - TOWNES / 0.7) <= found.errors["value"] < 1e-2


@pytest.mark.slow
def test_a_rough_townes_limit_allows_for_a_component_that_is_drawn_in_late():
    lab = {"species": "Rb87", "trap": "20Hz", "frozen": "2kHz"}
    alone = bec.critical(bec.Model.from_lab(scattering_length="-12a0", **lab)).value / 0.7
    model = bec.Model.from_lab(scattering_lengths="8.5 -2 -12 a0", fractions=(0.3, 0.7), **lab)
    rough, fine = (bec.critical(model, tol=tol) for tol in (1e-3, 2e-5))
    assert fine.value + fine.errors["value"] < (1 - 2e-4) * alone
    assert abs(rough.value - fine.value) <= rough.errors["value"] + fine.errors["value"]


def test_the_modes_of_a_uniform_mixture():
    model = bec.Model(dim=1, couplings=(100, 60, 80), fractions=(0.3, 0.7))
    spectrum = bec.modes(model, box=3, periodic=True, count=6, tol=1e-8)
    roots = np.sqrt(np.array([0.3, 0.7]) / 6)
    speeds = np.linalg.eigvalsh([[100, 60], [60, 80]] * np.outer(roots, roots))
    exact = sorted(
        (math.sqrt(eps * (eps + 2 * level)), branch)
        for eps in (np.arange(1, 5).repeat(2) * np.pi / 3) ** 2 / 2
        for level, branch in zip(speeds, ("spin", "density"), strict=True)
    )
    for mode, (omega, branch) in zip(spectrum.modes, exact, strict=False):
        assert abs(mode.omega - omega) <= mode.error + 1e-12 and mode.branch == branch
    assert spectrum.verdict == "stable" and len(spectrum.modes) == 6


def test_a_rabi_coupling_opens_a_gap_in_the_spin_branch():
    model = bec.Model(dim=1, couplings=(100, 70, 100), rabi=0.1)
    lowest = bec.modes(model, box=1, periodic=True, count=1).modes[0]
    assert (lowest.omega, lowest.branch) == (approx(math.sqrt(0.1 * (0.1 + 30 / 2))), "spin")
    u, v = lowest.evaluate(np.linspace(-1, 1, 5)[:, None])
    assert 2 * (u**2 - v**2).sum(axis=0) == approx(1) and u[0] == approx(-u[1])


@pytest.mark.slow
def test_a_state_that_can_turn_has_kohns_modes_and_no_zero_mode():
    spectrum = bec.modes(SIDE_BY_SIDE, count=4, tol=1e-4, starts=2)
    kohn = [mode for mode in spectrum.modes if abs(mode.omega - 1) <= mode.error]
    assert [mode.branch for mode in kohn] == ["density"] * 2
    assert spectrum.omega[0] > 0.1 and spectrum.stable


@pytest.mark.slow
def test_kohns_mode_on_three_axes_with_unequal_masses():
    heavier = "(x^2 + 2.25*y^2 + 4*z^2)/2"
    model = bec.Model((1, 1.5, 2), couplings=(8, 1, 4), masses=(1, 2), potentials=(0, heavier))
    spectrum = bec.modes(model, count=2, tol=1e-3, cells=2)
    assert (
        spectrum.continuum is None
        and spectrum.omega[1] == approx(1, abs=1e-4)
        and spectrum.modes[0].branch == "spin"
    )


@pytest.mark.slow
def test_a_sweep_notices_when_another_arrangement_takes_over(command):
    line = "sweep --gamma 1 --couplings 100 150 100 --potentials 0.1*x 0 --output a.csv"
    rows = command.json(f"{line} --over fraction_1 --values 0 0.3 1")["rows"]
    assert [row["arrangement"] for row in rows] == ["2 alone", "1 beside 2 along x", "1 alone"]
    assert rows[0]["mu_1"] is None and rows[2]["mu"] == approx(rows[0]["mu"] - 0.005)
    line = "sweep --gamma 1 --couplings 100 0 100 --over coupling_12 --values 90 95 130 140"
    rows = command.json(f"{line} --output b.csv --plot b.png")["rows"]
    assert [bool(row["note"]) for row in rows] == [False, False, True, False]
    assert rows[2]["energy"] == approx(8.6958112455) and "takes over" in rows[2]["note"]
    assert command.json(f"{line} --output b.csv")["rows"] == rows
    assert "another problem" in command.refusal(f"{line} --output b.csv --masses 1 2")


def test_sweeps_over_the_rabi_coupling_and_the_detuning():
    model = bec.Model(1, couplings=[62.742] * 3, rabi=3)
    for over, values, shifts in (("rabi", [1, -2], [0.5, 1]), ("detuning", [-4, 0], [2.5, 1.5])):
        found = [state.mu for state in bec.sweep(model, over, values)]
        assert found == approx(10.3694633084 - np.array(shifts))

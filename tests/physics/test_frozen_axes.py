"""A 1d or 2d gas in laboratory units, against SI formulas and a 3d solve in a tight trap."""

from math import pi, sqrt, tau

import numpy as np
import pytest
from pytest import approx

import bec_dolfinx as bec

H, MASS = 6.62607015e-34, 1e-25
HBAR = H / tau
ATOM = "--mass 1e-25kg --scattering-length"
# The squared norm of the Townes soliton, halved.
TOWNES = 5.850448262


def width(hertz):
    return sqrt(HBAR / (MASS * tau * hertz))


@pytest.mark.parametrize(
    ("trap", "frozen", "atoms"), [("10 15", "2000", 30), ("10", "2000 3000", 1.5)]
)
def test_a_tight_3d_trap_agrees(command, trap, frozen, atoms):
    gas = f"solve {ATOM} 5nm --atoms {atoms}"
    low = command.json(f"{gas} --trap {trap} Hz --frozen {frozen} Hz")["lab"]
    full = command.json(f"{gas} --trap {trap} {frozen} Hz")["lab"]
    ideal, zero_point = (sum(map(float, text.split())) / 2 for text in (trap, frozen))
    # The frozen axes yield a little, by about the scattering length over their width.
    for name in ("mu_hz", "energy_hz"):
        assert low[name] - ideal == approx(full[name] - zero_point - ideal, 1e-2)
    assert low["mu_hz"] > 1.2 * ideal
    assert low["rms_m"] == approx(full["rms_m"][: len(trap.split())], 2e-3)
    for name in ("peak_density_cm3", "gas_parameter"):
        assert low[name] == approx(full[name], 5e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("dim", "per"), [(1, "cm"), (2, "cm^2")])
def test_an_ideal_gas_in_text_files_and_pictures(command, dim, per):
    frozen = "2kHz " * (3 - dim)
    line = f"solve {ATOM} 0nm --atoms 1000 --trap 10Hz --frozen {frozen} --dim {dim} --output a.h5"
    text = command.text(f"{line} --tol 1e-9")
    assert f"atoms per {per}\n" in text and command.text("show a.h5") == text
    state = bec.load("a.h5")
    peak = 1000 / (sqrt(pi) * 100 * width(10)) ** dim
    middle = peak / (sqrt(pi) * 100 * width(2000)) ** (3 - dim)
    assert state.lab[f"peak_density_cm{dim}"] == approx(peak, 1e-5)
    assert state.lab["peak_density_cm3"] == approx(middle, 1e-5)
    assert state.lab["rms_m"] == approx([width(10) / sqrt(2)] * dim, 1e-6)
    assert bec.modes(state, count=1).to_dict()["lab"]["omega_hz"] == approx([10], 1e-5)
    bec.export(state, "a.npz", extent="15 um")
    assert np.load("a.npz")[f"density_cm{dim}"].max() == approx(peak, 1e-4)
    if dim == 2:
        bec.export(state, "a.npz", extent="15 um", column="y")
        line_density = 1000 / (sqrt(pi) * 100 * width(10))
        assert np.load("a.npz")["column_density_cm1"].max() == approx(line_density, 1e-4)
    axes = bec.plot(state).axes[0]
    assert axes.get_ylabel() == f"density (cm$^{{-{dim}}}$)"
    assert axes.lines[0].get_ydata().max() == approx(peak, 1e-4)


def test_a_bright_soliton_between_far_walls(command):
    line = f"solve {ATOM} -1nm --atoms 500 --frozen 500 500 Hz --box 60um --walls"
    coupling = 2 * HBAR * tau * 500 * 1e-9 * 500
    assert command.json(line)["lab"]["mu_hz"] == approx(
        -MASS * coupling**2 / (8 * HBAR**2 * H), 1e-6
    )


def test_the_critical_atom_number_in_2d(command):
    result = command.json(f"critical {ATOM} -1nm --trap 10Hz --frozen 2kHz")
    assert result["atoms_critical"] == approx(TOWNES * width(2000) / (sqrt(8 * pi) * 1e-9), 1e-6)
    assert "in 3d" in command.refusal(f"critical {ATOM} -1nm --trap 10Hz --frozen 2 2 kHz", 3)


def test_sweeps_keep_the_frozen_axis(command):
    line = f"sweep {ATOM} 5nm --trap 10Hz --frozen 2kHz"
    each_atom = sqrt(8 * pi) * 5e-9 / width(2000)
    rows = command.json(f"{line} --values 100 200 --output a.csv")["rows"]
    assert [row["kappa"] for row in rows] == approx([100 * each_atom, 200 * each_atom], 1e-9)
    assert "another problem" in command.refusal(f"{line} --frozen 3kHz --values 1 --output a.csv")
    slow, fast = command.json(f"{line} --atoms 100 --over trap_xy --values 5 20 Hz")["rows"]
    # In 2d the coupling has no length, so everything scales with the trap.
    assert [slow["kappa"], fast["kappa"]] == approx([100 * each_atom] * 2, 1e-9)
    for name in ("mu_hz", "peak_density_cm2", "peak_density_cm3"):
        assert fast[name] == approx(4 * slow[name], 1e-5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("offset", ["0", "5000", "-5000"])
@pytest.mark.parametrize(("atoms", "warns"), [(1.2e4, False), (2e4, True)])
def test_a_warning_when_mu_reaches_the_frozen_quantum(caplog, offset, atoms, warns):
    gas = {"mass": "1e-25kg", "scattering_length": "1nm", "trap": "10Hz", "frozen": "300 900 Hz"}
    units = {"length_unit": "um", "energy_unit": "Hz"}
    bec.solve(bec.Model.from_lab(**gas, **units, atoms=atoms, potential=offset))
    coupling = 2 * HBAR * tau * sqrt(300 * 900) * 1e-9 * atoms
    thomas_fermi = (0.75 * coupling * tau * 10 * sqrt(MASS / 2)) ** (2 / 3) / H
    assert (thomas_fermi > 300) == warns
    assert ("frozen quantum of 300 Hz" in caplog.text) == warns


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("solve --trap 10 10 10 Hz --frozen 2kHz", "z is frozen"),
        ("solve --trap 10Hz --frozen 1 2 3 kHz", "3 frequencies"),
        ("solve --trap 10Hz --frozen 0Hz", "frequency 0"),
        ("solve --trap 10Hz --frozen 2kHz --dim 3", "this gas is 2d"),
        ("solve --trap 10Hz --dim 2", "give --frozen"),
        ("solve --trap 10Hz --frozen 2kHz --gravity", "z, which is frozen"),
        ("solve --frozen 2kHz --potential z^2 --length-unit um --energy-unit Hz", "in 2d"),
        ("sweep --trap 10Hz --frozen 2kHz --over trap_z --values 1Hz", "frozen axis"),
        ("reduce --trap 10Hz --frozen 2kHz --to 1", "3d"),
    ],
)
def test_refusals(command, options, cause):
    assert cause in command.refusal(f"{options} --species Na --atoms 100")

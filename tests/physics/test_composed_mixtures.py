"""Mixtures with windings, in traps that leak, at a given mu, and with couplings that vary."""

import numpy as np
import pytest

import bec_dolfinx as bec
from bec_dolfinx import Model


def near(value, error, wanted, doubt=1e-11):
    assert np.all(np.abs(np.subtract(value, wanted)) <= np.add(error, doubt)), (value, wanted)


@pytest.mark.parametrize("backend", ["matrix-free", "assembled"])
@pytest.mark.parametrize("gamma", [(1, 1), (1, 1, 2)])
def test_ideal_components_each_have_their_own_level(gamma, backend):
    model = Model(gamma, couplings=(0, 0, 0, 0, 0, 0), masses=(1, 4, 1), fractions=(0.2, 0.3, 0.5))
    state = bec.solve(model, winding=(0, -2, 1), backend=backend)
    levels = (sum(gamma) / 2 + np.array([0, 2, 1])) / [1, 2, 1]
    for each, level in zip(state.components, levels, strict=True):
        near(each.mu, each.error.mu, level)
    assert state.winding == (0, -2, 1) and state.angular_momentum == pytest.approx(-0.1)
    assert state.centrifugal_energy == pytest.approx(0.3 / 2 / 2 * 2 + 0.5 / 2, rel=1e-4)


@pytest.mark.parametrize("winding", [(1, 0), (0, -1), (2, -1)])
def test_the_modes_of_components_that_do_not_interact_are_their_own(winding):
    both = bec.modes(Model((1, 1), couplings=(40, 0, 24)), winding=winding, angular=1, count=4)
    own = [
        bec.modes(Model((1, 1), kappa), winding=m, angular=1, count=4).omega
        for kappa, m in zip((20, 12), winding, strict=True)
    ]
    near(both.omega, 1e-5, np.sort(np.concatenate(own))[:4])


@pytest.mark.parametrize("winding", [(1, 0), (1, -1)])
@pytest.mark.parametrize("options", [{}, {"symmetry": "none"}])
def test_a_release_keeps_each_winding_and_scales_the_cloud(winding, options):
    model = Model((1, 1), couplings=(30, 20, 25), fractions=(0.7, 0.3))
    first, last = bec.evolve(model, winding=winding, release=True, time=1, samples=2, **options)
    near(last.rms, last.error.rms[0] + 2 * first.error.rms[0], np.multiply(first.rms, 2**0.5))
    near(last.angular_momentum, last.error.angular_momentum, np.dot(winding, (0.7, 0.3)))
    psi = last.evaluate([[1, 0], [0, 1]])
    near(np.angle(psi[:, 1] / psi[:, 0]), 1e-2, np.multiply(winding, np.pi / 2))


@pytest.mark.slow
def test_a_rabi_pulse_between_two_windings_breaks_the_symmetry():
    model = Model((1, 1), couplings=(0, 0, 0), fractions=(0.5, 0.5), rabi="1*(t>0)")
    *_, last = bec.evolve(model, winding=(1, 0), time=1, samples=2)
    assert last.symmetry == "none"
    near(last.components[0].fraction, last.components[0].error.fraction, 0.5)


@pytest.mark.parametrize("potential", ["-12*exp(-x^2)+x", "8*x^2*exp(-x^2/6)"])
def test_equal_halves_leak_as_one_gas_does(potential):
    one, two = (
        bec.solve(Model(dim=1, potential=potential, **each), tol=1e-3)
        for each in ({"kappa": 8}, {"couplings": (8, 8, 8)})
    )
    near(two.mu, one.error.mu + two.error.mu, one.mu)
    assert two.metastable and two.trap_depth == pytest.approx(one.trap_depth, rel=1e-5)


def test_each_component_has_its_own_barrier():
    tilts = ("0.5*x", "-1.5*x")
    model = Model(
        dim=1, couplings=(6, 0, 4), potential="-12*exp(-x^2)", potentials=tilts, masses=(1, 3)
    )
    first, second = bec.solve(model).components
    alone = bec.solve(Model(dim=1, kappa=3, potential="-12*exp(-x^2)+0.5*x"))
    heavy = bec.solve(Model(dim=1, kappa=6, potential="3*(-12*exp(-x^2)-1.5*x)"))
    near(first.mu, first.error.mu + alone.error.mu, alone.mu)
    near(second.mu, second.error.mu + heavy.error.mu, heavy.mu / 3)
    with pytest.raises(bec.NoStateError, match="component 2 overflows"):
        bec.solve(Model(dim=1, couplings=(6, 0, 90), potential="-12*exp(-x^2)+x"))


def test_a_shared_mu_finds_the_factor_on_the_couplings():
    state = bec.solve(Model(1, couplings=(1, 1, 1), rabi=2), mu=4)
    alone = bec.solve(Model(1), mu=5)
    near(
        state.further["coupling_factor"],
        state.error.coupling_factor + alone.error.kappa,
        alone.model.kappa,
    )
    assert state.model.couplings[0] == state.further["coupling_factor"]


def test_a_sweep_over_a_shared_mu_finds_the_atoms(tmp_path):
    gas = {"species": "Rb87", "trap": "50Hz"}
    model = Model.from_lab(**gas, scattering_lengths="100 100 100 a0", rabi="40Hz")
    (state,) = bec.sweep(model, "mu", ["380Hz"], output=tmp_path / "a.csv")
    alone = bec.solve(Model.from_lab(**gas, scattering_length="100a0"), mu="400Hz")
    near(state.lab["atoms"], state.error.atoms + alone.error.atoms, alone.lab["atoms"])


@pytest.mark.parametrize("formula", ["20+8*tanh(x)", "3-9*exp(-(x-1)^2)"])
def test_couplings_that_vary_alike_are_one_gas(formula):
    one, two = (
        bec.solve(Model(1, **each)) for each in ({"kappa": formula}, {"couplings": [formula] * 3})
    )
    near(two.energy, one.error.energy + two.error.energy, one.energy)
    near(two.centre, one.error.centre[0] + two.error.centre[0], one.centre)


def test_scattering_lengths_that_vary_follow_the_atoms():
    gas = {"species": "Rb87", "trap": "20Hz", "frozen": "900 900 Hz", "length_unit": "um"}
    length = "100+30*tanh(x/5) a0"
    (two,) = bec.sweep(
        Model.from_lab(**gas, atoms=50, scattering_lengths=[length] * 3), "atoms", [200]
    )
    one = bec.solve(Model.from_lab(**gas, atoms=200, scattering_length=length))
    near(two.energy, one.error.energy + two.error.energy, one.energy)
    assert "(varies)" in str(two)


def test_a_mixture_in_a_ring_takes_a_curved_grid():
    model = Model(dim=2, couplings=(300, 200, 280), masses=(1, 1.5), potential="20*(r-8)^2+0.3*x")
    curved, straight = bec.solve(model), bec.solve(model, box=(10.5, 10.5), tol=1e-4)
    near(curved.energy, curved.error.energy + straight.error.energy, straight.energy)
    assert curved.dofs < straight.dofs / 2

"""A term with currents, a convolution or a constraint takes one class, and works throughout."""

from dataclasses import dataclass
from math import hypot

import numpy as np
import pytest
from plane_waves import Gas, harmonic
from pytest import approx
from reference import assert_honest
from running import run_test_file

import bec_dolfinx as bec
from bec_dolfinx.physics.terms.term import Constraint


@dataclass(frozen=True)
class MovingFrame(bec.Term):
    name = "moving_frame"
    linear = True
    speed: float = bec.parameter("V", "the frame's speed along x")

    def energy(self, at, speed):
        return -speed * at.current(0)


@dataclass(frozen=True)
class MagneticField(bec.Term):
    name = "magnetic"
    linear = True
    a_x: object = bec.parameter("AX", "the vector potential along x", kind="position")
    a_y: object = bec.parameter("AY", "the vector potential along y", kind="position")

    def energy(self, at, a_x, a_y):
        return (a_x**2 + a_y**2) / 2 * at.density - a_x * at.current(0) - a_y * at.current(1)


def bell(k):
    return np.exp(-(k**2) / 4)


@dataclass(frozen=True)
class SoftCore(bec.Term):
    name = "soft_core"
    height: float = bec.parameter("U", "the integral of the interaction")

    def energy(self, at, height):
        return height / 2 * at.density * at.convolution(bec.Kernel(bell))


@dataclass(frozen=True)
class SpinOne(bec.Term):
    """c1/2 |psi* F psi|^2, at a given magnetisation."""

    name = "spin"
    components = 3
    exchanges_atoms = True
    c1: float = bec.parameter("C1", "the spin's coupling")
    magnetisation: float = bec.parameter("M", "the integral of F_z")

    def constraints(self):
        return [Constraint((1, 0, -1), self.magnetisation)]

    def energy(self, at, c1, magnetisation):
        (a, b, c), (p, q, r) = at.real, at.imaginary
        x, y = (a + c) * b + (p + r) * q, (a - c) * q - (p - r) * b
        return c1 / 2 * (2 * (x**2 + y**2) + (at.densities[0] - at.densities[2]) ** 2)


def assert_energy(state, expected, error=0.0):
    assert abs(state.energy - expected) <= state.error.energy + error + 1e-12


@pytest.mark.slow_after_first
@pytest.mark.parametrize("gamma", [1, (1, 1.5)])
@pytest.mark.parametrize("backend", ["matrix-free", "assembled"])
def test_a_moving_frame_shifts_the_energy_as_galileo_says(gamma, backend):
    still = bec.solve(bec.Model(gamma, 20), tol=1e-9)
    moving = bec.solve(bec.Model(gamma, 20, terms=[MovingFrame(1.5)]), tol=1e-5, backend=backend)
    assert_honest(moving, still.mu - 1.125, still.energy - 1.125, doubt=1e-8)
    assert moving.rms == approx(still.rms, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("gauge", [("-0.4*y", "0.4*x"), (0.0, "0.8*x")])
def test_a_magnetic_field_gives_fock_and_darwins_level_in_any_gauge(gauge):
    state = bec.solve(bec.Model((1, 1), terms=[MagneticField(*gauge)]), tol=1e-6)
    assert_honest(state, hypot(1, 0.4), hypot(1, 0.4))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("gamma", [(1,), (1, 1), (1, 1.4), (1, 1, 1), (1, 1, 1.5)])
def test_a_convolution_agrees_with_plane_waves(gamma):
    gas = Gas(
        [8] * len(gamma),
        [48] * len(gamma),
        harmonic(*gamma),
        kappa=3,
        kernel=lambda k: 20 * bell(k),
    )
    exact = gas.report(gas.minimise(np.exp(-sum(x**2 for x in gas.x) / 4), 1e-9))
    state = bec.solve(bec.Model(gamma, 3, terms=[SoftCore(20)]), tol=1e-6)
    assert_honest(state, exact["mu"], exact["energy"], doubt=1e-8)
    assert state.energies["soft_core"] == approx(exact["parts"]["kernel"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("term", [MovingFrame(1.5), SoftCore(20)], ids=lambda term: term.name)
def test_such_a_term_keeps_kohns_theorem_in_modes_and_in_motion(term):
    model = bec.Model(1, 3, terms=[term])
    spectrum = bec.modes(model, count=1, tol=1e-5)
    assert spectrum.omega[0] == approx(1, abs=1e-4)
    *_, last = bec.evolve(model, imprint="0.5*x", time=1, tol=1e-4)
    assert abs(last.centre[0] - 0.5 * np.sin(1)) <= last.error.centre[0] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [(1,), (1, 1)])
def test_a_gas_with_a_convolution_flies_as_plane_waves_do(gamma):
    dim = len(gamma)
    gas = Gas([16] * dim, [128] * dim, harmonic(*gamma), kappa=3, kernel=lambda k: 20 * bell(k))
    start = gas.minimise(np.exp(-sum(x**2 for x in gas.x) / 4), 1e-9)
    gas.set_potential(harmonic(*[0] * dim))
    exact = gas.report(gas.evolve(start, 1.5, 1500))["rms"][0]
    *_, last = bec.evolve(
        bec.Model(gamma, 3, terms=[SoftCore(20)]), release=True, time=1.5, tol=1e-4
    )
    assert abs(last.rms[0] - exact) <= last.error.rms[0] + 1e-6 < 1e-3


@pytest.mark.slow
def test_such_a_term_is_swept_and_saved(tmp_path):
    model = bec.Model(1, terms=[MovingFrame(1.0)])
    states = list(bec.sweep(model, over="speed", values=[0.5, 2.0]))
    assert [state.energy for state in states] == approx([0.375, -1.5])
    states[1].save(tmp_path / "state.h5")
    assert bec.load(tmp_path / "state.h5").energies == states[1].energies


@pytest.mark.slow
def test_a_constraint_with_signed_weights_holds_the_magnetisation():
    spinor = bec.solve(bec.Model(1, couplings=[30] * 6, terms=[SpinOne(6, 0.4)]), tol=1e-6)
    # An antiferromagnet leaves m = 0 empty, and is then a mixture of the other two.
    mixture = bec.solve(bec.Model(1, couplings=(36, 24, 36), fractions=(0.7, 0.3)))
    assert_energy(spinor, mixture.energy, mixture.error.energy)
    assert [each.fraction for each in spinor.components] == approx([0.7, 0, 0.3], abs=1e-5)


def raman(at, k0=2.0):
    return -k0 * at.current(0, [[1, 0], [0, -1]])


@pytest.mark.slow
def test_the_search_finds_the_plane_wave_phase_of_raman_coupling():
    model = bec.Model(dim=1, couplings=(50, 40, 50), rabi=5, terms=[raman])
    state = bec.solve(model, box=2 * np.pi, periodic=True, tol=1e-5)
    # The least energy of a uniform wave that fits the box, over its wave number and its spin.
    k, angle = np.meshgrid(np.arange(9) / 2, np.linspace(0, np.pi / 2, 100_001))
    interaction = (45 + 5 * np.cos(angle) ** 2) / (8 * np.pi)
    uniform = k**2 / 2 - 2 * k * np.cos(angle) - 2.5 * np.sin(angle) + interaction
    assert_energy(state, uniform.min(), 1e-9)
    trapped = bec.solve(bec.Model(1, couplings=(50, 40, 50), rabi=5, terms=[raman]), tol=1e-5)
    assert_energy(trapped, 2.399699, 1e-6)  # from a plane-wave minimiser


def step_of_width(reach, height):
    kernel = bec.Kernel(lambda k: np.sinc(reach * k / np.pi))
    return lambda at: height / 2 * at.density * at.convolution(kernel)


@pytest.mark.slow
@pytest.mark.parametrize(("box", "height"), [(5, 600), (4, 480), (5, 300)])
def test_the_search_finds_the_number_of_soft_core_droplets(box, height):
    gas = Gas([box], [256], harmonic(0), kernel=lambda k: height * np.sinc(k / np.pi))
    starts = (1 + 0.9 * np.cos(n * np.pi * gas.x[0] / box) for n in range(4, 10))
    lowest = min(gas.report(gas.minimise(start, 1e-7))["energy"] for start in starts)
    model = bec.Model(dim=1, terms=[step_of_width(1, height)])
    assert_energy(bec.solve(model, box=box, periodic=True, tol=1e-5), lowest, 1e-8)


@pytest.mark.parametrize("reach", [8, 40])
def test_a_kernel_that_is_far_wider_than_the_gas_adds_a_constant(reach):
    state = bec.solve(bec.Model(1, terms=[step_of_width(reach, 100)]))
    assert_energy(state, 0.5 + 25 / reach, 1e-9)


def test_fractions_that_a_term_would_change_are_held_with_a_warning(caplog):
    def coupling(at):
        return -at.real[0] * at.real[1] - at.imaginary[0] * at.imaginary[1]

    bec.solve(bec.Model(1, couplings=(20, 10, 5), terms=[coupling]), tol=1e-4, starts=1)
    assert "fractions are held equal" in caplog.text


@pytest.mark.slow
def test_on_two_ranks():
    run_test_file(__file__, 2)


if __name__ == "__main__":
    test_a_moving_frame_shifts_the_energy_as_galileo_says((1, 1.5), "matrix-free")
    for trap in [(1,), (1, 1.4), (1, 1, 1.5)]:
        test_a_convolution_agrees_with_plane_waves(trap)

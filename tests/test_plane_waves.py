"""Each term of the independent solver gives the exact value where one is known."""

import math

import numpy as np
from plane_waves import Gas, harmonic, lhy
from pytest import approx


def lowest(gas):
    u = gas.minimise(np.exp(-sum(x**2 for x in gas.x)))
    assert gas.misfit < 1e-9
    return u


def test_an_oscillator_in_a_box_that_is_not_centred():
    gas = Gas([8, 6], [48, 48], lambda x, y: harmonic(1, 2)(x - 1, y), centre=[1, 0])
    found = gas.report(lowest(gas))
    assert found["mu"] == approx(1.5) and found["parts"]["kinetic"] == approx(0.75)
    assert found["centre"] == approx([1, 0], abs=1e-8) and found["rms"] == approx([0.5**0.5, 0.5])


def test_a_coupling_that_depends_on_position():
    # The potential cancels the interaction in the oscillator's ground state.
    def potential(x):
        return x**2 / 2 - (3 + x**2) * np.exp(-(x**2)) / math.sqrt(math.pi)

    gas = Gas([8], [64], potential, kappa=lambda x: 3 + x**2)
    assert gas.report(lowest(gas))["mu"] == approx(0.5)


def test_a_bright_soliton_and_its_field_on_another_grid():
    gas, finer = (Gas([20], [n], harmonic(0), kappa=-2) for n in (256, 300))
    found = finer.report(finer.resample(gas, lowest(gas)))
    assert (found["mu"], found["energy"]) == approx((-1 / 2, -1 / 6))


def test_a_uniform_gas_with_the_lee_huang_yang_energy():
    gas = Gas([2], [16], harmonic(0), kappa=3, local=lhy(8))
    found = gas.report(lowest(gas))
    assert (found["mu"], found["parts"]["local"]) == approx((3 / 4 + 1, 0.4))


def test_mixtures():
    gas = Gas([8], [64], [harmonic(1), harmonic(4)], np.zeros((2, 2)), (0.3, 0.7), masses=(1, 4))
    found = gas.report(lowest(gas))
    assert found["mus"] == approx([0.5, 1]) and found["fractions"] == approx([0.3, 0.7])
    gas = Gas([0.5], [8], harmonic(0), [[3, 1], [1, 2]], (0.25, 0.75))
    assert gas.report(lowest(gas))["mus"] == approx([1.5, 1.75])


def test_rabi_coupling_at_rest_and_in_time():
    gas = Gas([8], [48], harmonic(1), np.zeros((2, 2)), (0.5, 0.5), rabi=4, detuning=3)
    found = gas.report(lowest(gas))
    assert found["mu"] == approx(0.5 - 2.5) and found["fractions"] == approx([0.2, 0.8])
    start = gas.normalised(np.outer([1, 0], np.exp(-(gas.x[0] ** 2) / 2)))
    moved = gas.report(gas.evolve(start, 0.5, 20))["fractions"][1]
    assert moved == approx((0.8 * math.sin(2.5 * 0.5)) ** 2)


def test_rotation_at_rest_and_in_time():
    gas = Gas([8, 8], [48, 48], harmonic(1, 1), rotation=0.4)
    x, y = gas.x
    vortex = gas.report(gas.normalised(((x + 1j * y) * np.exp(-(x**2 + y**2) / 2))[None]))
    assert (vortex["mu"], vortex["angular_momentum"]) == approx((1.6, 1))
    assert gas.report(lowest(gas))["mu"] == approx(1)
    shifted = gas.normalised(np.exp(-((x - 1) ** 2 + y**2) / 2)[None])
    centre, _ = gas.moments(gas.evolve(shifted, 1, 50))
    assert centre == approx(math.cos(1) * np.array([math.cos(0.4), -math.sin(0.4)]))


def test_the_dipolar_energy_of_a_gaussian():
    gas = Gas([4, 6, 4], [32, 32, 32], harmonic(1, 1, 1), dipolar=1, axis=(0, 2, 0))
    x, y, z = gas.x
    u = gas.normalised(np.exp(-2 * x**2 - y**2 / 2 - 2 * z**2)[None])
    aspect, root = 0.5, math.sqrt(0.75)
    anisotropy = (1 + 2 * aspect**2 - 3 * aspect**2 * math.atanh(root) / root) / root**2
    exact = -anisotropy / (2 * (2 * math.pi) ** 1.5 * aspect**2)
    assert gas.report(u)["parts"]["dipolar"] == approx(exact)


def test_a_driven_trap_moves_the_centre_whatever_the_coupling():
    gas = Gas([10], [96], harmonic(1), kappa=5)
    u = gas.evolve(lowest(gas), 1, 100, lambda t: lambda x: x**2 / 2 - t * x, lambda t: 5 + t)
    assert gas.moments(u)[0] == approx([1 - math.sin(1)]) and gas.kappa == approx(6, abs=0.01)

"""Where a mode goes soft, against Bogoliubov's formula for a uniform gas and against `modes`."""

import numpy as np
import pytest

import bec_dolfinx as bec
from bec_dolfinx import Model

RING = {"box": np.pi, "periodic": True}


def holds(limit, exact):
    assert abs(limit.value - exact) <= limit.errors["value"] <= 1e-6 * abs(exact)


@pytest.mark.parametrize("start", [5, 300])
def test_a_kernels_roton_from_either_side(start):
    k = np.pi / 3 * np.hypot(*np.indices((9, 9))).ravel()[1:]
    exact = (-9 * k**2 - 800 * np.exp(-(k**4) / 16) * np.cos(k)).max()
    model = Model(dim=2, kappa=start, kernel="800*exp(-k^4/16)*cos(k)")
    limit = bec.critical(model, over="kappa", box=(3, 3), periodic=True)
    holds(limit, exact)
    assert (limit.kind, limit.exists_above) == ("modulation", True)


def test_two_components_stop_mixing():
    limit = bec.critical(
        Model(dim=1, couplings=(20, 10, 20)), over="coupling_12", soft=True, **RING
    )
    holds(limit, 20 + np.pi)
    assert not limit.exists_above


def test_a_driven_mixture_polarises_without_breaking_a_symmetry_in_space():
    model = Model(dim=1, couplings=(20, 10, 20), rabi=1)
    limit = bec.critical(model, over="coupling_12", soft=True, **RING)
    holds(limit, 20 + 2 * np.pi)
    assert (limit.kind, limit.sector) == ("soft mode", "x even")


@pytest.mark.slow
def test_landaus_critical_velocity():
    model = Model(dim=1, kappa=10, vector_potential=0.3)
    holds(bec.critical(model, over="vector_potential_x", **RING), (10 / (2 * np.pi) + 0.25) ** 0.5)


def test_a_fold_is_a_soft_mode_too():
    limit = bec.critical(Model((1, 1, 1), -5), soft=True)
    assert abs(limit.kappa_critical + 7.22523593449) <= limit.error < 1e-5
    assert limit.sector == "l=0"


def test_the_spin_dipole_mode_of_a_trapped_mixture_vanishes_there(command):
    gas = "--gamma 1 1 --couplings 20 10 20"
    limit = command.json(f"critical {gas} --over coupling_12 --soft")
    assert (limit["kind"], limit["sector"]) == ("soft mode", "m=1")
    near = [limit["value"] - gap for gap in (0.01, 0.04)]
    low, high = (bec.modes(Model((1, 1), couplings=(20, k, 20)), count=1).omega[0] for k in near)
    assert high / low == pytest.approx(2, rel=2e-3)


def test_a_gas_without_a_soft_mode_says_so(command):
    assert "no critical" in command.refusal("critical --gamma 1 --kappa 5 --over gamma_x --soft", 3)
    assert "no minimum" in command.refusal("critical --gamma 1 1 --kappa=-1 --winding 1 --soft")


@pytest.mark.slow
def test_a_search_leaves_0_and_passes_through_it():
    landau = (10 / (2 * np.pi) + 0.25) ** 0.5
    holds(
        bec.critical(Model(dim=1, kappa=10), over="vector_potential_x", soft=True, **RING), landau
    )
    holds(bec.critical(Model(dim=1, kappa=3), over="kappa", soft=True, **RING), -np.pi / 2)

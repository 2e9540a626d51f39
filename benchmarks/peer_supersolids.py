"""The package supersolids as a peer (pip install --no-deps supersolids==0.1.33 dill).

It takes split steps in imaginary time on a Fourier grid, with dipoles along z that are cut off at a
radius. Only its solver is imported, since the rest needs Mayavi and Qt. Its error falls as the
first power of the step, so no run that was tried came near 1e-6, and a typical one is timed.
"""

import importlib.util
import time
import warnings
from functools import partial

import numpy as np
from plane_waves import harmonic

POINTS, STEP, STEPS = 32, 5e-3, 400


def available() -> bool:
    """Say whether it is installed."""
    return all(importlib.util.find_spec(name) for name in ("supersolids", "dill"))


def run(
    gamma: tuple[float, ...], kappa: float, dipolar: float, box: tuple[float, ...]
) -> tuple[float, float]:
    """mu and the seconds, in a cube that holds these half-widths."""
    with warnings.catch_warnings(action="ignore"):
        from supersolids.helper import functions
        from supersolids.helper.Box import Box
        from supersolids.helper.Resolution import Resolution
        from supersolids.Schroedinger import Schroedinger

        started, half = time.perf_counter(), max(box)
        # Its grid includes both ends, but its wave numbers are those of one that does not.
        stretch = (POINTS - 1) / POINTS
        system = Schroedinger(
            1,
            Box(*[-half, half] * 3),
            Resolution(*[POINTS] * 3),
            STEPS,
            STEP,
            g=kappa,
            e_dd=dipolar / kappa,
            psi_0=lambda *x: np.exp(-sum((q / b) ** 2 for q, b in zip(x, box, strict=True)) * 4),
            V=harmonic(*np.multiply(gamma, stretch)),
            V_interaction=partial(functions.dipol_dipol_interaction, r_cut=half),
            psi_sol=None,
            mu_sol=None,
            psi_0_noise=None,
        )
        for _ in range(STEPS):
            system.time_step()
    return float(np.real(system.mu)), time.perf_counter() - started

"""Do the error bars of runs hold? Random quenches and drives, against the plane-wave solver.

python benchmarks/motion_survey.py [--count 86] [--first 0]
"""

import sys
import time

import numpy as np
from random_motions import EDGE, Motion, draw
from scipy import optimize, signal
from seeded_survey import run_survey
from threadpoolctl import threadpool_limits

import bec_dolfinx as bec

# The plane waves are run twice, the second time finer by this factor. They are in doubt by the
# difference, and a true error counts as known if it is so many times that.
FINER, KNOWN = 1.25, 3.0
ROUNDING = 1e-10


def errors(motion: Motion, snapshots: list[bec.Snapshot], finer: float) -> dict[str, np.ndarray]:
    """Each snapshot's differences from the plane waves."""
    gas, fields = motion.plane_waves(finer)
    points = np.stack(np.broadcast_arrays(*gas.x), axis=-1).reshape(-1, motion.dim)
    found: dict[str, list] = {
        "rms": [],
        "centre": [],
        "field": [],
        "peak_density": [],
        "measured": [],
    }
    for snapshot, u in zip(snapshots, fields, strict=True):
        centre, rms = gas.moments(u)
        own = snapshot.evaluate(points).reshape(u.shape)
        turned = own * np.exp(1j * np.angle(np.vdot(own, u)))
        found["field"].append(np.linalg.norm(turned - u) * gas.dv**0.5)
        found["rms"].append(np.subtract(snapshot.rms, rms))
        found["centre"].append(np.subtract(snapshot.centre, centre))
        found["peak_density"].append(snapshot.peak_density - peak_of(gas, u))
        found["measured"].append(snapshot.measured["beyond"] - beyond_the_edge(gas, u))
    return {name: np.array(values) for name, values in found.items()}


def peak_of(gas, u: np.ndarray) -> float:
    """The largest density of the plane waves' series, from their highest nodes."""
    waves = np.fft.fftn(u, axes=range(1, u.ndim), norm="forward")

    def depth(point: np.ndarray) -> float:
        values = waves
        for k, x, q in zip(gas.k, gas.x, point, strict=True):
            values = np.tensordot(values, np.exp(1j * k.ravel() * (q - x.flat[0])), (1, 0))
        return -float(np.sum(np.abs(values) ** 2))

    tops = np.argsort(-(np.abs(u) ** 2).sum(axis=0), axis=None)[:8]
    starts = np.transpose([np.broadcast_to(x, u.shape[1:]).flat[tops] for x in gas.x])
    return -min(optimize.minimize(depth, start, tol=1e-12).fun for start in starts)


def beyond_the_edge(gas, u: np.ndarray) -> float:
    """The share of the atoms, from the exact integral of the density's series along x."""
    count, first = 2 * u.shape[1], gas.x[0].flat[0]
    line = np.moveaxis(np.abs(signal.resample(u, count, axis=1)) ** 2, 1, 0).reshape(count, -1)
    series, length = np.fft.rfft(line.sum(axis=1)), 2 * gas.box[0]
    turns, edge = 2j * np.pi * np.arange(1, len(series)), (EDGE - first) / length
    return 1 - edge + 2 * (series[1:] / series[0] * (1 - np.exp(turns * edge)) / turns).real.sum()


def judge(seed: int) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and each quantity's least error bar over its true error."""
    motion, began = draw(seed), time.perf_counter()
    try:
        snapshots = motion.snapshots()
    except (bec.ConvergenceError, bec.NoStateError) as error:
        return "stopped with a reason", str(error), {}
    remark, outcome, ratios = f"{time.perf_counter() - began:.1f} s", "within its error bars", {}
    with threadpool_limits(1):
        rough, fine = (errors(motion, snapshots, finer) for finer in (1.0, FINER))
    for name, error in fine.items():
        bars = np.array([getattr(snapshot.error, name) for snapshot in snapshots])
        bars = np.array([each["beyond"] for each in bars]) if name == "measured" else bars
        doubt, error = np.abs(error - rough[name]) + ROUNDING, np.abs(error)
        if (error > bars + doubt).any():
            outcome = "UNDERESTIMATED"
        elif (doubt > bars + 2 * ROUNDING).any() and outcome != "UNDERESTIMATED":
            outcome = "plane waves too rough to tell"
        if (known := error > KNOWN * doubt).any():
            ratios[name] = float((bars[known] / error[known]).min())
            remark += f", {name} {ratios[name]:.1f}"
    if any(max(*s.error.rms, *s.error.centre) > motion.tol * max(s.rms) for s in snapshots):
        outcome = "OVER THE TOLERANCE"
    return outcome, remark, ratios


if __name__ == "__main__":
    outcomes = run_survey(__doc__, 86, judge, draw, "Run")
    sys.exit(bool(outcomes["UNDERESTIMATED"] or outcomes["OVER THE TOLERANCE"]))

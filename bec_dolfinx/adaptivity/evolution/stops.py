"""The times at which a step must end, so that none passes over a jump, a kink or a pulse."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.expression import in_time
from bec_dolfinx.inputs.formula import tables_of, with_tables
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.time_formulas import at_time, ramps_of, timed_parts, with_ramps_at
from bec_dolfinx.inputs.units import split_unit
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.physics.terms import ENTRIES, PARAMETERS, parameters_of_kind
from bec_dolfinx.planning.potential.sampling import local_minima, nan_to_inf, scan, zoom

# The times at which the drive is scanned. A Python function is called once for each.
_TIMES = 4097
# The times within an interval at which a formula must have one value to count as constant.
_WITHIN = 101
# Relative to the duration: stops nearer than this are one.
SAME_TIME = 1e-10
# Relative to the values, a second difference that rounding can make.
_NOISE = 1e-11
# Third differences over second ones, above which the scan does not resolve the drive.
_SHARP = 0.3
# A value that grows this much, each time that a stop gets 100 times nearer, has a pole there.
_POLE = 3.0

# The steps that a run may need, which would take more than a day.
MOST_STEPS = 10**7

# From n times, the values at some points, of shape (n, points).
History = Callable[[Array], Array]


def stops_of(values: dict[str, Any], duration: float, points: Array) -> list[float]:
    """The stops between 0 and the duration, all in the units that the values are written in.

    Args:
        values: By name, those of the user's values that depend on t.
        points: Of shape (dim, n): where the atoms are.
    """
    found: list[float] = []
    for name, value in values.items():
        for part in timed_parts(value):
            if not isinstance(part, str):
                found += _stops(name, _called(part, points), [], duration)
                continue
            found += [t for ramp in ramps_of(part).values() for t in ramp.kinks]
            for formula in _formulas(name, part):
                features = in_time(formula, len(points)).features
                zeros = [t for feature in features for t in _nearest_zero(feature, duration)]
                # A scan would take each of a ramp's rows for a kink.
                whole = in_time(with_ramps_at(formula, 0.37 * duration), len(points)).whole
                # What holds a coordinate too, such as a fast obstacle, has no feature in t alone.
                found += _stops(name, _sampled(whole, points), zeros, duration)
    times = np.sort([0.0, *(t for t in found if 0 < t < duration * (1 - SAME_TIME))])
    return times[1:][np.diff(times) > SAME_TIME * duration].tolist()


def stay_constant(values: dict[str, Any], ends: list[tuple[float, float]], dim: int) -> list[bool]:
    """For each interval between stops, whether the values surely do not change within it."""
    times = np.linspace(*np.transpose(ends), _WITHIN).reshape(1, -1)  # type: ignore[call-overload]
    constant = np.ones(len(ends), dtype=bool)
    for name, value in values.items():
        for part in timed_parts(value):
            if not isinstance(part, str):
                return [False] * len(ends)
            for factor in (f for text in _formulas(name, part) for f in in_time(text, dim).factors):
                history = factor(times).reshape(_WITHIN, -1)
                constant &= (history == history[0]).all(axis=0)
    return constant.tolist()


def _stops(name: str, history: History, zeros: list[float], duration: float) -> list[float]:
    """The times at which a value jumps or kinks. A pole is refused, as no step could pass it."""
    _require_slow_enough(name, history, duration)
    stops = zeros + _fastest_changes(history, duration)
    before = SAME_TIME * duration * np.array([1e4, 1e2, 1.0])
    for stop in (t for t in sorted(stops) if before[0] < t <= duration):
        sizes = np.abs(history(stop - before)).max(axis=1)
        if sizes[0] and (sizes[1:] > _POLE * sizes[:-1]).all():
            raise InputError(
                f"{name} grows without bound at t = {stop:.6g}: end the run before that, or give "
                "a value that stays finite"
            )
    return stops


def _require_slow_enough(name: str, history: History, duration: float) -> None:
    """Refuse a value that is rough even over the shortest steps that could fill the run."""
    times = np.random.default_rng(0).uniform(0.01, 0.99, 33) * duration
    spacings = np.array([0, -1, 1, -7.3, 7.3]) * duration / MOST_STEPS
    values = np.nan_to_num([history(times + spacing) for spacing in spacings]).clip(-1e150, 1e150)
    near, far = (
        np.median(np.abs(values[k] + values[k + 1] - 2 * values[0]).max(axis=1)) for k in (1, 3)
    )
    if near > max(_SHARP * far, 1e3 * _NOISE * np.abs(values).max()):
        raise InputError(
            f"{name} changes so fast that the run needs over {MOST_STEPS:.0e} steps, which is the "
            "limit: give a shorter time, or average over the fast part"
        )


def _formulas(name: str, text: str) -> list[str]:
    """The formulas in a value's text, without their units."""
    return [with_tables(each, tables_of(text)) for each in _texts(name, text)]


def _texts(name: str, text: str) -> Iterator[str]:
    if name in parameters_of_kind("text"):
        yield re.sub(rf"\b({'|'.join(PARAMETERS[name].symbols)})\b", "1", text)
    elif name.startswith("potential") or (
        name in ENTRIES.values() and name in parameters_of_kind("position")
    ):
        yield text
    else:
        lone = name in (
            "kappa",
            "scattering_length",
            "components",
            *parameters_of_kind("frequency"),
        )
        for item in [text] if lone and not split_unit(text)[1] else listed(name, [text]):
            yield re.sub(r"(?<![\w.])2 ?(pi|π)( ?[x*])?", "2*pi*", split_unit(item)[0])


def _sampled(formula: PointFunction, points: Array) -> History:
    def values(times: Array) -> Array:
        rows = [*np.tile(points, len(times)), times.repeat(points.shape[1])]
        return formula(np.array(rows)).reshape(len(times), -1)

    return values


def _called(function: Callable[..., Any], points: Array) -> History:
    def at(t: float) -> Any:
        value = at_time(function, t)
        if callable(value):
            return Profile("function", value).unchecked(points)
        items = np.ravel(np.array(value, dtype=object))
        try:
            return [
                float(split_unit(v)[0] if isinstance(v, str) else getattr(v, "magnitude", v))
                for v in items
            ]
        except (TypeError, ValueError):
            raise InputError(f"a function of t returned {value!r:.60}: return numbers") from None

    return lambda times: np.array([at(t) for t in times])


def _nearest_zero(feature: PointFunction, duration: float) -> list[float]:
    size = nan_to_inf(feature, magnitude=True)
    times, values = scan(size, np.array([[0.0, duration]]), _TIMES)
    lowest = local_minima(values)
    # The inside of a plateau marks nothing.
    padded = np.pad(values, 1, "edge")
    lowest = lowest[(padded[lowest] != values[lowest]) | (padded[lowest + 2] != values[lowest])]
    return zoom(size, times[:, lowest], np.full((1, len(lowest)), duration / (_TIMES - 1)))[
        0
    ].tolist()


def _fastest_changes(history: History, duration: float) -> list[float]:
    """Where the drive bends most; exactly, if that is at a jump or a kink."""

    def finite(times: Array) -> Array:
        return np.nan_to_num(
            history(times.clip(SAME_TIME * duration, duration)), posinf=0, neginf=0
        ).clip(-1e150, 1e150)

    times = np.linspace(0, duration, _TIMES)
    values = finite(times)
    second, third = (np.linalg.norm(np.diff(values, k, axis=0), axis=1) for k in (2, 3))
    padded, noise = np.pad(second, 1), _NOISE * np.linalg.norm(values, axis=1).max()
    found = []
    for k in np.flatnonzero((second > padded[:-2] + noise) & (second + noise >= padded[2:])):
        time, spacing = times[k + 1], times[1]
        sharp = third[max(int(k) - 2, 0) : k + 2].max() > _SHARP * second[k]
        if not sharp and k in (0, len(second) - 1):
            continue
        while sharp and spacing > 1e-3 * SAME_TIME * duration:
            trials = time + (spacing := spacing / 4) * np.arange(-6, 7)
            heights = np.linalg.norm(np.diff(finite(trials), 2, axis=0), axis=1)
            heights *= (trials[:-2] >= 0) & (trials[2:] <= duration)
            if heights.max() <= 1e-3 * noise:
                break
            time = trials[1 + heights.argmax()]
        found.append(float(time))
    return found

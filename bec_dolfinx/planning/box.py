"""The box that a user gives: half-widths about the origin, or a range along each axis."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.physics.model import Model

# For each Cartesian axis, the ends of its period or None; empty if no axis is periodic.
Cell = tuple[tuple[float, float] | None, ...]


@dataclass(frozen=True)
class Box:
    """A box, in the model's length unit.

    Attributes:
        ends: The low and the high end for each value that was given.
        cartesian: Whether they belong to the Cartesian axes, and not to the reduced domain's.
    """

    ends: tuple[tuple[float, float], ...]
    cartesian: bool = False

    def __len__(self) -> int:
        return len(self.ends)

    def __iter__(self) -> Iterator[float]:
        """The numbers that define it."""
        return (end for pair in self.ends for end in pair[0 if self.cartesian else 1 :])

    def keeps(self, symmetry: Symmetry) -> bool:
        """Whether its shape has this symmetry. Half-widths take the shape of any."""
        return not self.cartesian or all(
            axis.power == 0 and (not axis.half_axis or sum(self.ends[axis.cartesian[0]]) == 0)
            for axis in symmetry.axes
        )

    def bounds(self, symmetry: Symmetry) -> Array:
        """The (axes, 2) bounds in the reduced domain."""
        bounds = np.array(np.broadcast_to(self.ends, (len(symmetry.axes), 2)))
        bounds[[axis.half_axis for axis in symmetry.axes], 0] = 0
        return bounds

    def enclosure(self, dim: int) -> Array:
        """Cartesian bounds that hold it, whatever its symmetry."""
        return np.array(self.ends if self.cartesian else [max(self.ends, key=max)] * dim)

    def holds(self, symmetry: Symmetry, points: Array) -> Mask:
        """Which Cartesian points lie in it."""
        coordinates, bounds = symmetry.reduce(points), self.bounds(symmetry)
        return np.asarray(((coordinates >= bounds[:, :1]) & (coordinates <= bounds[:, 1:])).all(0))


def read_box(model: Model, value: Any, whole: bool = True) -> Box:
    """A box from half-widths, pairs such as (1, 9), or texts such as "1:9" and "-5um:20um"."""
    ends, cartesian = [], False
    for entry in checks.one_to_three("box", value):
        parts = entry.split(":") if isinstance(entry, str) else [entry]
        if not isinstance(entry, str) and np.iterable(entry):
            parts = list(entry)
        if len(parts) == 1:
            size = checks.positive("box", model._length_of("box", parts[0]))
            ends.append((-size, size))
            continue
        if len(parts) != 2 or any(isinstance(part, str) and not part.strip() for part in parts):
            raise InputError(f"box = {entry!r} is no range: give LOW:HIGH, such as -1:6.5")
        if model.lab is not None and _is_bare(parts[0]) != _is_bare(parts[1]):
            raise InputError(f"box = {entry!r} has a unit at one end only: give one at both")
        low, high = (model._length_of("box", part) for part in parts)
        if not low < high:
            raise InputError(f"box = {entry!r} does not rise: give its lower end first")
        ends.append((low, high))
        cartesian = True
    if whole and cartesian and model.dim not in (None, len(ends)):
        raise InputError(
            f"a box with a range needs one value for each of the {model.dim} Cartesian axes, "
            f"and this one has {len(ends)}: give {model.dim}"
        )
    return Box(tuple(ends), cartesian)


def read_cell(model: Model, periodic: Any, value: Any, walls: Any) -> tuple[Cell, Box | None]:
    """The periodic axes' ends, and the box if it bounds other axes too.

    Args:
        periodic: True for all axes, or their names, such as "z", "xy" or ["x", "y"].
    """
    text = "".join(map(str, periodic)) if isinstance(periodic, list | tuple) else periodic
    letters = re.sub(r"[\s,]", "", text.lower()) if isinstance(text, str) else ""
    if periodic is not True and (not letters or set(letters) - set("xyz")):
        raise InputError(f"periodic = {periodic!r} names no axes: give true, or such as z or xy")
    if value is None:
        raise InputError(
            "a periodic box needs its size: give box, with a half-width for each periodic axis"
        )
    box, named = read_box(model, value, whole=False), sorted(set(map("xyz".index, letters)))
    implied = [profile.least_dim or 0 for profile in model.profiles]
    dim = model.dim or max([*implied, len(box), *(axis + 1 for axis in named)])
    axes = named or list(range(dim))
    if axes[-1] >= dim:
        raise InputError(
            f"the gas is {dim}d, so {'xyz'[axes[-1]]} cannot be periodic: name another axis"
        )
    if walls and len(axes) == dim:
        raise InputError("every axis is periodic, so none can have walls: name the periodic ones")
    if not walls and len(box) in (1, len(axes)):
        ends = dict(zip(axes, box.ends * len(axes), strict=False))
        return tuple(ends.get(axis) for axis in range(dim)), None
    cylinder = (dim, len(box), len(axes), box.cartesian) == (3, 2, 1, False)
    if len(box) != dim and not cylinder:
        raise InputError(
            f"box has {len(box)} values: give one for each {'' if walls else 'periodic '}axis"
        )
    return tuple(box.ends[-1 if cylinder else a] if a in axes else None for a in range(dim)), box


def _is_bare(length: Any) -> bool:
    try:
        float(length)
    except (TypeError, ValueError):
        return False
    return True

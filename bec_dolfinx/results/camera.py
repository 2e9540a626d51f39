"""The picture that a camera takes: column densities, blurred, and averaged over each pixel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import composite, gauss
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.species import IMAGING_LINES
from bec_dolfinx.results.gas import Gas
from bec_dolfinx.results.unfolding import (
    bounds_of,
    column_density,
    is_mirrored,
    sight_rule,
    unfolded,
)

# The options, which `export` and `plot` share.
OPTIONS = ("optical_density", "cross_section", "resolution", "pixel")
# A blur reaches so many of its standard deviations.
REACH = 6.0
# The most cells of a periodic box that a picture may span.
_MOST_CELLS = 1000
# Along each side of a picture.
MOST_PIXELS = 4096


@dataclass(frozen=True)
class Camera:
    """How a gas is seen. Lengths are in the model's unit.

    Attributes:
        along: The Cartesian axis that the density is integrated along, if any is.
        cross_sections: For an optical density, each component's times the atom number.
        blur: The standard deviation of the optics' Gaussian.
        pixel: The side of a pixel, if the user gave one.
    """

    along: int | None
    cross_sections: tuple[float, ...] = ()
    blur: float = 0.0
    pixel: float | None = None

    @classmethod
    def of(
        cls,
        gas: Gas,
        column: Any,
        optical_density: bool = False,
        cross_section: Any = None,
        resolution: Any = None,
        pixel: Any = None,
    ) -> "Camera":
        """From a user's options."""
        model, names = gas.model, "xyz"[: gas._symmetry.dim]
        along = axis_of_column(None if (len(names), column) == (2, "z") else column, len(names))
        if along is None and len(names) == 3:
            raise InputError("a camera sees a 3d gas along an axis: give column, such as z")
        blur, side = (
            None if value is None else _length(model, name, value)
            for name, value in (("resolution", resolution), ("pixel", pixel))
        )
        if not (optical_density or cross_section is not None):
            return cls(along, (), blur or 0.0, side)
        if (lab := model.lab) is None or len(names) - (along is not None) != 2:
            raise InputError(
                "an optical density needs laboratory units and a picture with two axes: give a "
                "species and a gas in 3d, or one in 2d without column"
            )
        parts = lab.components or (lab,) * model.components
        areas = [
            _resonant(each.species) if cross_section is None else quantities.area(cross_section)
            for each in parts
        ]
        return cls(
            along, tuple(a * lab.atoms / lab.length_unit_m**2 for a in areas), blur or 0.0, side
        )

    def shown(self, gas: Gas) -> list[int]:
        """The picture's Cartesian axes."""
        return [axis for axis in range(gas._symmetry.dim) if axis != self.along]

    def pixels(self, ends: Array, count: int | None) -> Array:
        """The edges of so many pixels, or of those of its own size that cover an interval."""
        if self.pixel is None:
            return np.linspace(ends[0], ends[1], (count or 1) + 1)
        count = count or self.count(ends)
        return np.asarray(ends.mean() + self.pixel * (np.arange(count + 1) - count / 2))

    def count(self, ends: Array) -> int:
        """How many pixels of its own size cover an interval."""
        return max(2, math.ceil(min(np.ptp(ends) / (self.pixel or math.inf), 1e9) - 1e-9))

    def densities(self, gas: Gas, edges: Sequence[Array]) -> Array:
        """Each component's mean over the pixels, and then any thermal cloud's. Collective.

        Only rank 0 gets values.
        """
        lines: list[Any] = [None] * gas._symmetry.dim
        widths = np.zeros(len(lines))
        for axis, each in zip(self.shown(gas), edges, strict=True):
            lines[axis], widths[axis] = (each[1:] + each[:-1]) / 2, each[1] - each[0]
        found = [self._means(gas, lines, widths)]
        if (cloud := gas._cloud) and cloud.time:
            flown = cloud.flown(lines, self.blur, widths)
            found.append(flown.squeeze(self.along)[None] if flown.size else flown)
        elif cloud:
            found.append(self._means(cloud, lines, widths))
        return np.concatenate(found) if found[0].size else found[0]

    def optical_densities(self, densities: Array) -> Array:
        """For each row of `densities`."""
        return np.resize(self.cross_sections, len(densities))[:, None, None] * densities

    def _means(self, gas: Gas, lines: Sequence[Any], widths: Array) -> Array:
        from bec_dolfinx.results.smearing import smearing  # slow to load

        rules = [sight_rule(gas, axis, even=True) for axis in range(len(lines))]
        points = [composite(edges, gauss(order))[0] for edges, order in rules]
        if self.along is None:
            values = np.abs(unfolded(gas, points)) ** 2
        else:
            values = column_density(gas, points, self.along)
        if not (values.ndim and values.size):
            return np.zeros(0)
        for index, axis in enumerate(self.shown(gas), 1):
            places = [lines[axis] - shift for shift in self._images(gas, axis, lines[axis], widths)]
            places += [-each for each in places if is_mirrored(gas, axis)]
            matrix = sum(smearing(*rules[axis], x, self.blur, widths[axis]) for x in places)
            values = np.moveaxis(np.tensordot(matrix, values, (1, index)), 0, index)
        return np.maximum(values, 0)

    def _images(self, gas: Gas, axis: int, line: Array, widths: Array) -> Array:
        """The shifts of the cells of a periodic box that the pixels see."""
        if "xyz"[axis] not in gas.periodic:
            return np.zeros(1)
        (low, high), margin = bounds_of(gas)[axis], REACH * self.blur + widths[axis]
        first, last = np.floor((line[[0, -1]] + [-margin, margin] - low) / (high - low))
        if last - first > _MOST_CELLS:
            raise InputError(
                f"the picture spans over {_MOST_CELLS} periodic cells: give a smaller one"
            )
        return np.asarray(np.arange(first, last + 1) * (high - low))


def axis_of_column(column: Any, dim: int) -> int | None:
    """The Cartesian axis that a user's column names."""
    if column is None:
        return None
    if (column := str(column).lower()) not in list("xyz"[:dim]) or dim == 1:
        mend = f"give one of {', '.join('xyz'[:dim])}" if dim > 1 else "leave column out"
        raise InputError(f"a {dim}d state has no column density along {column!r}: {mend}")
    return "xyz".index(column)


def _resonant(species: str | None) -> float:
    """3 lambda^2 / 2 pi, in square metres."""
    if species is None:
        raise InputError("an atom that is given by its mass has no known line: give cross_section")
    return 3 * (IMAGING_LINES[species.rstrip("0123456789*")] * 1e-9) ** 2 / math.tau


def _length(model: Model, name: str, value: Any) -> float:
    if not (length := model._length_of(name, value)) > 0:
        raise InputError(f"{name} = {value} is not positive: give a length above 0")
    return checks.positive(name, length)

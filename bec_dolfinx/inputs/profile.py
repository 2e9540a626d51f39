"""A user's function of position, whether an expression, a table or a callable."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, wraps
from itertools import product
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.errors import BecError, InputError
from bec_dolfinx.inputs.expression import BLOCK, Expression, dimension_of
from bec_dolfinx.inputs.formula import tables_of
from bec_dolfinx.inputs.interpolants import Interpolant, adopted
from bec_dolfinx.inputs.table import Table

_parsed = lru_cache(maxsize=64)(Expression)


class Source:
    """A function of points of shape (dim, n) that is the program's own, and not a user's.

    Attributes:
        label: What messages call it, if not its profile's name.
        finest: The length of its finest feature; 0 if that is not known.
    """

    label = ""

    @property
    def finest(self) -> float:
        return 0.0

    def __call__(self, points: Array) -> Array:
        raise NotImplementedError

    def features(self, dim: int) -> list[PointFunction]:
        """Functions that are nearest to zero wherever it is narrow or jumps."""
        raise NotImplementedError


@dataclass(frozen=True)
class Profile:
    """A potential or a coupling, in the model's dimensionless units.

    Attributes:
        name: What to call it in an error.
        source: The expression's text, the table, the callable, or a sum of profiles.
        length: One unit of the source's coordinates, in the model's length unit.
        height: One unit of the source's values, in the model's energy unit.
    """

    name: str
    source: str | Table | Callable[..., Any]
    length: float = 1.0
    height: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", adopted(self.name, self.source))
        if isinstance(self.source, str):
            _parsed(self.source, 3)
        elif not callable(self.source):
            raise InputError(
                f"{self.name} = {self.source!r} is no function of position: "
                "give an expression such as 'x^2/2', a callable or a table"
            )

    def __call__(self, points: Array) -> Array:
        """The values at points of shape (dim, n), all of them finite."""
        values = self.unchecked(points)
        if not np.isfinite(values).all():
            for part in self.source.parts if isinstance(self.source, Sum) else ():
                part(points)  # so that the error names it
            first = int(np.argmin(np.isfinite(values)))
            place = ", ".join(f"{x:.6g}" for x in np.round(points[:, first] / self.length, 9) + 0.0)
            raise InputError(
                f"{self.label} is {values[first]} at ({place}): it must be finite in the whole box"
            )
        return values

    def unchecked(self, points: Array) -> Array:
        """The values, which may be infinite or NaN."""
        scaled = points if self.length == 1 else points / self.length
        with np.errstate(all="ignore"):
            if isinstance(self.source, str):
                values = _parsed(self.source, len(points))(scaled)
            elif isinstance(self.source, Table | Source):
                values = self.source(scaled)
            else:
                values = self._call(self.source, scaled)
            return values if self.height == 1 else values * self.height

    @property
    def label(self) -> str:
        """The name, with the text of an expression."""
        text = f" {self.source!r}" if isinstance(self.source, str) else ""
        return (isinstance(self.source, Source) and self.source.label) or f"the {self.name}{text}"

    @property
    def parts(self) -> list["Profile"]:
        """The profiles that it is the sum of; itself, if it is no sum."""
        if not isinstance(self.source, Sum):
            return [self]
        own = (each for part in self.source.parts for each in part.parts)
        return [
            replace(each, length=each.length * self.length, height=each.height * self.height)
            for each in own
        ]

    @property
    def finest(self) -> float:
        """The length of its finest feature; 0 if that is not known."""
        return min(
            part.source.finest * part.length if isinstance(part.source, Source) else 0.0
            for part in self.parts
        )

    @cached_property
    def is_formula(self) -> bool:
        """Whether `features` has all of its narrow places, so that none must be scanned for."""
        return all(
            isinstance(part.source, str | Source) and not tables_of(part.source)
            for part in self.parts
        )

    @property
    def least_dim(self) -> int | None:
        """The dimension that the source implies, if it does."""
        if isinstance(self.source, str):
            return dimension_of(self.source)
        if isinstance(self.source, Table | Interpolant):
            return self.source.dim
        if isinstance(self.source, Sum):
            return max((part.least_dim or 0 for part in self.parts), default=0) or None
        count = _argument_count(self.source)
        return count if count > 1 else None

    def check_dim(self, dim: int) -> None:
        """Refuse a dimension that the source cannot have."""
        if isinstance(self.source, str):
            _parsed(self.source, dim)
        elif (isinstance(own := self.source, Interpolant) and own.half and own.dim < dim) or (
            isinstance(own, Table) and own.projected and own.dim < dim
        ):
            return
        elif isinstance(own, Sum):
            for part in own.parts:
                part.check_dim(dim)
        elif self.least_dim not in (None, dim):
            raise InputError(
                f"{self.label} has {self.least_dim} coordinates but the problem has {dim}: "
                "give them the same dimension"
                + ", or name the table with --set, to use it in a formula"
                * isinstance(own, Table)
            )

    def features(self, dim: int) -> list[PointFunction]:
        """Functions that are nearest to zero where the source may be narrow or jump."""
        source = self.source
        tables = [source] if isinstance(source, Table) else tables_of(source).values()
        found = list(map(_lowest_point, tables))
        if isinstance(source, str):
            found += _parsed(source, dim).features()
        elif isinstance(source, Source):
            found += source.features(dim)

        def scaled(feature: PointFunction) -> PointFunction:
            return lambda points: feature(points / self.length)

        return list(map(scaled, found))

    def _call(self, function: Callable[..., Any], points: Array) -> Array:
        points = points.copy()  # the callable may work in place
        try:
            spread = _argument_count(function) > 1
            values = np.asarray(function(*points) if spread else function(points))
        except BecError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.label} raised {type(error).__name__}: {error} "
                f"(it is called with NumPy arrays of {len(points)} coordinates)"
            ) from error
        count = points.shape[1]
        if values.dtype.kind not in "biuf" or (values.ndim > 0 and values.size != count):
            raise InputError(
                f"{self.label} returned {values.dtype} values of shape {values.shape} for points "
                f"of shape {points.shape}: return one real number for each point"
            )
        return np.broadcast_to(values.reshape(-1), (count,)).astype(float)


@dataclass(frozen=True)
class Sum(Source):
    """Several profiles as the source of one, which keeps their features."""

    parts: tuple[Profile, ...]

    def __call__(self, points: Array) -> Array:
        values = np.zeros(points.shape[1])
        # The program's own parts take a block at a time, which then stays in the cache.
        size = BLOCK if all(part.is_formula for part in self.parts) else len(values) + 1
        for start, part in product(range(0, len(values), size), self.parts):
            values[start : start + size] += part.unchecked(points[:, start : start + size])
        return values

    def features(self, dim: int) -> list[PointFunction]:
        return [feature for part in self.parts for feature in part.features(dim)]


def summed(name: str, parts: Sequence[Profile]) -> Profile | None:
    """The sum of some profiles; None if there are none."""
    return Profile(name, Sum(tuple(parts))) if len(parts) > 1 else next(iter(parts), None)


def _lowest_point(table: Table) -> PointFunction:
    """A table may lie far from the origin, where the scans are coarse."""
    index = np.unravel_index(table.values.argmin(), table.values.shape)
    lowest = np.array([[line[i]] for line, i in zip(table.knots, index, strict=True)])
    return lambda points: np.linalg.norm(points[: table.dim] - lowest, axis=0)


def _argument_count(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def part_of(function: Callable[..., Any], part: Callable[[Any], Any]) -> Callable[..., Any]:
    """A part of a complex function, with the signature that says how it is called."""
    return wraps(function)(lambda *coordinates: part(function(*coordinates)))

"""A term that the user writes as a Python function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from bec_dolfinx.errors import BecError, InputError
from bec_dolfinx.physics.terms.term import Expr, Point, Term


@dataclass(frozen=True)
class UserTerm(Term):
    """function(at, **parameters), which returns the energy density in UFL.

    Attributes:
        title: The term's name.
        values: Each parameter's name and value.
    """

    function: Callable[..., Expr]
    title: str
    values: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, function: Callable[..., Expr]) -> Self:
        """The term that is named after a function, with its defaults as parameters."""
        title = getattr(getattr(function, "func", function), "__name__", "")
        example = "write one like def three_body(at, g3=1.0): return g3 / 3 * at.density**3"
        try:
            _, *rest = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(
                f"the term {function!r:.60} is no function of a point: {example}"
            ) from None
        if missing := [each.name for each in rest if each.default is each.empty]:
            raise InputError(f"the parameter {missing[0]} of {title} has no default: {example}")
        values = tuple((each.name, each.default) for each in rest)
        return cls(function, title if title.isidentifier() else "term", values)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.title

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.values)

    def with_parameters(self, **values: Any) -> Self:
        return replace(self, values=tuple((self.parameters | values).items()))

    def energy(self, at: Point, **coefficients: Expr) -> Expr:
        try:
            return self.function(at, **coefficients)
        except BecError:
            raise
        except Exception as error:
            raise InputError(
                f"the term {self.name} raised {type(error).__name__}: {error} (it is called with "
                "UFL expressions, so use ufl.sqrt, ufl.ln and the like, and not NumPy's)"
            ) from error

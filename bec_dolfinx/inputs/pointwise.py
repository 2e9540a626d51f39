"""UFL expressions without derivatives, evaluated on arrays of points."""

import operator
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.corealg.traversal import unique_post_traversal

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError

# A UFL expression, or a number.
Expr = Any
# For each symbol, its values at the points, or one number for all.
Values = Mapping[Expr, Array | float]

_BLOCK = 16_384

SYMBOLS = ufl.FunctionSpace(
    ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,))),
    basix.ufl.element("Lagrange", "interval", 2),
)


@cache
def symbol(name: str, index: int = 0) -> Expr:
    """The one placeholder of this name."""
    return ufl.Coefficient(SYMBOLS)


def _power(a: Any, b: Any) -> Any:
    """A root and products are several times faster than a general power."""
    if isinstance(b, float) and b in (1.5, 2.5):
        return np.sqrt(a) * (a if b == 1.5 else a * a)
    return a**b


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"Sum": operator.add, "Product": operator.mul, "Division": operator.truediv},
    **{"Power": _power, "Abs": np.abs, "Ln": np.log},
    **{name.title(): getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "atan2")},
    **{
        name.title(): getattr(np, name) for name in ("sinh", "cosh", "tanh", "asin", "acos", "atan")
    },
    **{name.upper(): getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{
        "AndCondition": np.logical_and,
        "OrCondition": np.logical_or,
        "NotCondition": np.logical_not,
    },
    **{"Conditional": np.where, "MinValue": np.minimum, "MaxValue": np.maximum},
    "Erf": lambda a: import_module("scipy.special").erf(a),
}
_UNCHANGED = ("Variable", "Conj", "Real")


def evaluate(expressions: tuple[Expr, ...], values: Values, count: int) -> list[Array]:
    """Each expression at `count` points.

    Raises:
        InputError: If one holds an operation that is not known here.
    """
    results = [np.empty(count) for _ in expressions]
    with np.errstate(all="ignore"):
        variables, function = prepared(expressions, values)
        arrays: list[Any] = [values[key] for key in variables]
        for block in blocks(count):
            function([array[block] for array in arrays], [result[block] for result in results])
    return results


def prepared(
    expressions: tuple[Expr, ...], values: Values
) -> tuple[list[Expr], Callable[[list[Any], Any], None]]:
    """The symbols whose values are arrays, and a function that evaluates for other such arrays.

    It takes one for each of these symbols, and one to write each expression into.
    """
    symbols = _parsed(expressions)[0]
    numbers = tuple(None if isinstance(v := values[key], np.ndarray) else v for key in symbols)
    program = _program(expressions, numbers)

    def function(arrays: list[Any], results: Any) -> None:
        known = list(arrays)
        for operation, operands in program.steps:
            known.append(operation(*[known[i] if type(i) is int else i for i in operands]))
        for result, (factor, index) in zip(results, program.results, strict=True):
            np.multiply(1.0 if index is None else known[index], factor, out=result)

    return [key for key, number in zip(symbols, numbers, strict=True) if number is None], function


def blocks(count: int) -> list[slice]:
    """So many points, cut into runs whose intermediate arrays stay in the cache."""
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]


# A number, times the array with this index unless that is None.
_Value = tuple[Any, int | None]


class _Program:
    """Operations on arrays. Numbers are gathered into factors, so that few of them cost one.

    Attributes:
        steps: Each operation, with its operands: numbers, or the indices of earlier arrays.
    """

    def __init__(self, arrays: int) -> None:
        self.steps: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []
        self.results: list[_Value] = []
        self._arrays, self._known = arrays, dict[Any, int]()

    def apply(self, name: str, operands: list[_Value]) -> _Value:
        """The result of an operation, with a step only if no factor can stand for it."""
        (a, x), (b, y) = operands[0], operands[-1]
        if name in _UNCHANGED:
            return a, x
        if (name == "Product" and 0 in (a, b)) or (name == "Division" and a == 0):
            return np.float64(0), None
        if all(index is None for _, index in operands):
            return _OPERATIONS[name](*(number for number, _ in operands)), None
        if name == "Product" or (name == "Division" and y is None):
            return _OPERATIONS[name](a, b), self._product(x, y)
        if name == "Sum" and (found := self._sum(*operands)):
            return found
        if name == "Power" and y is None and (b in (1, 2) or a > 0):
            return a**b, self._power(x, b)
        return np.float64(1), self._step(name, *map(self._operand, operands))

    def _product(self, x: int | None, y: int | None) -> int | None:
        if x is None or y is None:
            return y if x is None else x
        return self._step("Product", *sorted((x, y)))

    def _sum(self, first: _Value, second: _Value) -> _Value | None:
        """a x + b y as a (x + b y / a); None if that cannot be written."""
        (a, x), (b, y) = first, second
        if x is None or (y is not None and (a == 0 or y < x)):
            (a, x), (b, y) = second, first
        if b == 0 or x == y:
            return a + b, x
        if a and np.isfinite(b / a):
            return a, self._step("Sum", x, self._operand((b / a, y)))
        return None

    def _power(self, x: int | None, exponent: Any) -> int | None:
        if exponent == 1:
            return x
        return self._product(x, x) if exponent == 2 else self._step("Power", x, exponent)

    def _operand(self, value: _Value) -> Any:
        factor, index = value
        if index is None:
            return factor
        return index if factor == 1 else self._step("Product", index, factor)

    def _step(self, name: str, *operands: Any) -> int:
        key = (name, *((type(each), each) for each in operands))
        if key not in self._known:
            self._known[key] = self._arrays + len(self.steps)
            self.steps.append((_OPERATIONS[name], operands))
        return self._known[key]


@lru_cache(maxsize=256)
def _program(expressions: tuple[Expr, ...], numbers: tuple[float | None, ...]) -> _Program:
    """The program for these values of the symbols, where None stands for an array."""
    places = iter(range(len(numbers)))
    known: list[_Value] = [
        (np.float64(1), next(places)) if v is None else (np.float64(v), None) for v in numbers
    ]
    _, constants, operations, outputs = _parsed(expressions)
    known += [(np.float64(number), None) for number in constants]
    program = _Program(numbers.count(None))
    for name, operands in operations:
        known.append(program.apply(name, [known[index] for index in operands]))
    program.results = [known[index] for index in outputs]
    return program


@lru_cache(maxsize=256)
def _parsed(expressions: tuple[Expr, ...]) -> tuple[list[Expr], list[float], list[Any], list[int]]:
    """The symbols, the constants, the operations on all that goes before, and which are wanted."""
    order = dict.fromkeys(node for each in expressions for node in unique_post_traversal(each))
    symbols = [node for node in order if isinstance(node, ufl.Coefficient)]
    constants = [n for n in order if n._ufl_is_terminal_ and not isinstance(n, ufl.Coefficient)]
    others = [node for node in order if not node._ufl_is_terminal_]
    place = {node: index for index, node in enumerate([*symbols, *constants, *others])}
    steps = []
    for node in others:
        if (name := type(node).__name__) not in (*_OPERATIONS, *_UNCHANGED):
            raise InputError(
                f"a term uses UFL's {name}, which cannot be evaluated point by point: write it "
                "with arithmetic, powers, elementary functions and conditionals of scalars"
            )
        steps.append((name, [place[operand] for operand in node.ufl_operands]))
    numbers = [0.0 if isinstance(node, ufl.classes.Label) else float(node) for node in constants]
    return symbols, numbers, steps, [place[each] for each in expressions]

"""UFL expressions without derivatives, evaluated on arrays of points."""

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
import ufl
from ufl.corealg.traversal import unique_post_traversal

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.term import Expr

# For each symbol, its values at the points, or one number for all.
Values = Mapping[Expr, Array | float]

# Points at a time, so that intermediate arrays stay in the cache.
_BLOCK = 16_384


def _sum(a: Any, b: Any) -> Any:
    return b if isinstance(a, float) and a == 0 else a if isinstance(b, float) and b == 0 else a + b


def _product(a: Any, b: Any) -> Any:
    if isinstance(b, float):
        a, b = b, a
    return (b if a == 1 else 0.0 if a == 0 else a * b) if isinstance(a, float) else a * b


def _power(a: Any, b: Any) -> Any:
    """A root and products are several times faster than a general power."""
    if isinstance(b, float) and b in (1.5, 2.5):
        return np.sqrt(a) * (a if b == 1.5 else a * a)
    return a**b


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"Sum": _sum, "Product": _product, "Power": _power, "Abs": np.abs, "Ln": np.log},
    "Division": lambda a, b: _product(a, np.divide(1.0, b)) if isinstance(b, float) else a / b,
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
    **dict.fromkeys(("Variable", "Conj", "Real"), lambda a, *_: a),
    "Erf": lambda a: import_module("scipy.special").erf(a),
}


def evaluate(expressions: tuple[Expr, ...], values: Values, count: int) -> list[Array]:
    """Each expression at `count` points.

    Raises:
        InputError: If one holds an operation that is not known here.
    """
    nodes, steps, outputs = _program(expressions)
    given = [values[node] if isinstance(node, ufl.Coefficient) else node for node in nodes]
    given = [v if isinstance(v, np.ndarray) else np.float64(v) for v in given]
    results = [np.empty(count) for _ in outputs]
    with np.errstate(all="ignore"):
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            known = [v[block] if isinstance(v, np.ndarray) else v for v in given]
            for operation, operands in steps:
                known.append(operation(*[known[index] for index in operands]))
            for result, index in zip(results, outputs, strict=True):
                result[block] = known[index]
    return results


@lru_cache(maxsize=256)
def _program(expressions: tuple[Expr, ...]) -> tuple[list[Any], list[Any], list[int]]:
    """The inputs, the operations on earlier results, and which results are wanted."""
    order = dict.fromkeys(node for each in expressions for node in unique_post_traversal(each))
    inputs = [node for node in order if node._ufl_is_terminal_]
    others = [node for node in order if not node._ufl_is_terminal_]
    place = {node: index for index, node in enumerate([*inputs, *others])}
    steps = []
    for node in others:
        if (name := type(node).__name__) not in _OPERATIONS:
            raise InputError(
                f"a term uses UFL's {name}, which cannot be evaluated point by point: write it "
                "with arithmetic, powers, elementary functions and conditionals of scalars"
            )
        steps.append((_OPERATIONS[name], [place[operand] for operand in node.ufl_operands]))
    inputs = [0.0 if isinstance(node, ufl.classes.Label) else node for node in inputs]
    numbers = [node if isinstance(node, ufl.Coefficient) else float(node) for node in inputs]
    return numbers, steps, [place[each] for each in expressions]

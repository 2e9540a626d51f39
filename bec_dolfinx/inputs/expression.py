"""Formulas in x, y, z, r and rho, parsed into a list of whitelisted NumPy operations."""

import difflib
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from typing import Any, NamedTuple, NoReturn

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.encodings import TO_ASCII
from bec_dolfinx.inputs.formula import tables_of

MAX_LENGTH = 10_000  # characters: room for a few hundred Gaussian spots
MAX_NESTING = 100  # beyond any real formula, and well inside Python's recursion limit
BLOCK = 16_384  # points at a time, so that intermediate arrays stay in the cache
_MAX_SQUARED_POWER = 16  # up to here, products beat pow() and lose only a few last bits
_QUOTED = 20  # characters of the formula that a message shows

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{f: getattr(np, f) for f in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh")},
    **{f: getattr(np, f) for f in ("cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign")},
    **{f: lambda a, f=f: getattr(import_module("scipy.special"), f)(a) for f in ("erf", "erfc")},
    **{f: lambda a, f=f: getattr(import_module("scipy.special"), f)(a) for f in ("j0", "j1")},
    **{"floor": np.floor, "min": np.minimum, "max": np.maximum, "where": np.where},
    **{"sech": lambda a: 1 / np.cosh(a), "step": lambda a: np.heaviside(a, 0.5)},
}
_ARITY = {"atan2": 2, "min": 2, "max": 2, "where": 3}
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
_OPERATIONS: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not},
    **{"negate": np.negative, "square": np.square, "radius": np.sqrt, **_COMPARISONS, **_FUNCTIONS},
}
# Operations that can be sharp or singular where an argument is zero or extreme.
_SHARP = {"exp", "tanh", "erf", "erfc", "abs", "sign", "step", "sqrt", "radius", "cosh", "sech"}
_SHARP |= {"atan", "atan2", "log", "log10"}
_PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_PRECEDENCE["^"] = 8
_NOT, _SIGN = 3, 7  # the precedence of the prefix operators
_AXES = ("x", "y", "z")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_SYNONYMS = {"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or", "ln": "log"}
_SYNONYMS |= {"heaviside": "step", "minimum": "min", "maximum": "max"}
_SYNONYMS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")}
_TYPESET = {0x2013: "-", 0xD7: "*", 0xB7: "*", 0x22C5: "*", 0x2264: "<=", 0x2265: ">="}
_TYPESET |= {0x3C0: " pi ", 0x3C1: " rho "} | TO_ASCII
_SUPERSCRIPT = "[\u2070\u00b9\u00b2\u00b3\u2074-\u2079\u207b]+"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = rf"(?:(?:np|numpy|math)\.)?([A-Za-z_]\w*)|{_NUMBER}|\*\*|[<>=!]=|&&|\|\||\S"


RESERVED = {*_AXES, "r", "rho", "t", *_CONSTANTS, *_OPERATIONS, *_SYNONYMS, "np", "numpy", "math"}
RESERVED -= {"negate", "square", "radius"}


class _Operation(NamedTuple):
    """One operation on earlier steps. `marks` are the steps that locate its sharp places."""

    name: str
    args: tuple[int, ...] = ()
    value: float = 0.0
    marks: tuple[int, ...] = ()
    table: Any = None


class _FormulaParser:
    """Turns text into steps by precedence climbing. A method returns its result's index."""

    def __init__(self, text: str, dim: int, variable: str = "", timed: bool = False) -> None:
        self.tables = tables_of(text)
        self.timed = timed  # whether t may stand beside the coordinates
        self.variable = variable  # which then takes the place of the coordinates
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"the expression {text!r:.40} is not a formula; write one like x^2/2")
        if len(text) > MAX_LENGTH:
            size = f"{len(text)} characters, over the limit of {MAX_LENGTH}"
            raise InputError(f"the expression has {size}; use a table or a Python function")
        text = re.sub(_SUPERSCRIPT, lambda m: f"^({unicodedata.normalize('NFKC', m[0])})", text)
        self.text, self.dim, self.at = " ".join(text.translate(_TYPESET).split()), dim, 0
        found = list(re.finditer(_TOKEN, self.text))
        self.tokens = [_SYNONYMS.get(m[1] or m[0], m[1] or m[0]) for m in found] + [""]
        self.starts = [m.start() for m in found] + [len(self.text)]
        self.steps: list[_Operation] = []
        self.known: dict[_Operation, int] = {}
        self.result = self.formula(0, 0)
        self.expect("")

    def fail(self, problem: str, back: int = 0) -> NoReturn:
        rest = self.text[self.starts[self.at - back] :][:_QUOTED]
        place = f"at {rest!r}" if rest else f"after {self.text[-_QUOTED:]!r}"
        raise InputError(f"in the expression, {place}: {problem}")

    def take(self, token: str) -> bool:
        found = self.tokens[self.at] == token
        self.at += found
        return found

    def expect(self, token: str) -> None:
        found = self.tokens[self.at]
        if self.take(token):
            return
        if found in ("", ")"):
            self.fail("the parentheses do not match; close each ( with one )")
        if found == ",":
            self.fail("a comma only separates arguments; write decimals with a point, as in 0.5")
        self.fail(f"{found!r:.40} is not an operator; use + - * / ^ < >, and write 2*x for 2x")

    def formula(self, least: int, depth: int) -> int:
        if depth > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep; simplify it")
        left, compared = self.operand(depth + 1), None
        while (rank := _PRECEDENCE.get(name := self.tokens[self.at], 0)) > least:
            self.at += 1
            right = self.formula(_SIGN if name == "^" else rank, depth + 1)
            if name in _COMPARISONS and compared is not None:
                left = self.apply("and", left, self.apply(name, compared, right))
            else:
                left = self.power(left, right) if name == "^" else self.apply(name, left, right)
            compared = right if name in _COMPARISONS else None
        return left

    def operand(self, depth: int) -> int:
        if self.take("+"):
            return self.formula(_SIGN, depth)
        if self.take("-"):
            return self.apply("negate", self.formula(_SIGN, depth))
        if self.take("not"):
            return self.apply("not", self.formula(_NOT, depth))
        if self.take("("):
            inner = self.formula(0, depth)
            self.expect(")")
            return inner
        token = self.tokens[self.at]
        if not re.match(rf"{_NUMBER}|[A-Za-z_]", token) or token in _PRECEDENCE:
            self.fail("a number, a name or ( must come here; see that nothing is left out")
        self.at += 1
        if token in _FUNCTIONS:
            return self.call(token, depth)
        return self.number(float(token)) if re.match(_NUMBER, token) else self.name(token)

    def call(self, name: str, depth: int) -> int:
        if not self.take("("):
            self.fail(f"{name} is a function; write {name}(...)", back=1)
        args = [self.formula(0, depth)]
        while self.take(","):
            args.append(self.formula(0, depth))
        self.expect(")")
        if name in ("min", "max") and len(args) > 1:
            return reduce(lambda a, b: self.apply(name, a, b), args)
        if len(args) != (arity := _ARITY.get(name, 1)):
            self.fail(f"{name} got {len(args)} argument(s); give it {arity}", back=1)
        return self.apply(name, *args)

    def name(self, name: str) -> int:
        if name in _CONSTANTS:
            return self.number(_CONSTANTS[name])
        if self.variable and name != self.variable:
            self.fail(
                f"the name {name!r:.40} is unknown; use {self.variable}, numbers, pi and e", 1
            )
        if table := self.tables.get(name):
            if len(table.axes) > self.dim:
                self.fail(f"the table {name} has {len(table.axes)} axes, and the gas {self.dim}", 1)
            return self.add(_Operation("table", tuple(map(self.name, table.axes)), table=table))
        if self.variable or name in _AXES[: self.dim] or (name == "t" and self.timed):
            return self.add(_Operation(name))
        if name == "t":
            self.fail(
                "only a parameter of the model, in evolve, may depend on the time t; leave t out", 1
            )
        if name in _AXES:
            axes = ", ".join(_AXES[: self.dim])
            self.fail(f"{name} does not exist in {self.dim}d; use {axes} or raise the dimension", 1)
        if name in ("r", "rho"):
            if self.dim == 1:
                return self.apply("abs", self.name("x"))
            squares = [self.apply("square", self.name(a)) for a in _AXES[: self.dim]]
            squares = squares if name == "r" else squares[:2]
            return self.apply("radius", reduce(lambda a, b: self.apply("+", a, b), squares))
        names = [*_AXES, "r", "rho", *_CONSTANTS, *_FUNCTIONS, "heaviside"]
        near = difflib.get_close_matches(name.lower(), names, n=1)
        mend = "use a number, x, y, z, r, rho, pi or e, or give the name a value with --set"
        mend = f"did you mean {near[0]}?" if near else mend
        self.fail(f"the name {name!r:.40} is unknown; {mend}", back=1)

    def power(self, base: int, exponent: int) -> int:
        n = self.steps[exponent].value  # zero unless the exponent is a number
        if not (n.is_integer() and 1 <= n <= _MAX_SQUARED_POWER):
            return self.apply("^", base, exponent)
        if n == 1:
            return base
        root = self.steps[base]
        square = root.args[0] if root.name == "radius" else self.apply("square", base)
        even = self.power(square, self.number(n // 2))
        return self.apply("*", even, base) if n % 2 else even

    def apply(self, name: str, *args: int) -> int:
        if all(self.steps[a].name == "number" for a in args):
            with np.errstate(all="ignore"):
                return self.number(float(_OPERATIONS[name](*(self.steps[a].value for a in args))))
        return self.add(_Operation(name, args, marks=self.marks(name, args)))

    def marks(self, name: str, args: tuple[int, ...]) -> tuple[int, ...]:
        if name in _COMPARISONS or name in ("min", "max"):
            return (self.apply("-", *args),)
        if name == "floor":  # sin(pi a) vanishes at each jump
            return (self.apply("sin", self.apply("*", self.number(np.pi), *args)),)
        if name == "^":
            exponent = self.steps[args[1]]
            whole = exponent.name == "number" and exponent.value.is_integer()
            return () if whole and exponent.value >= 0 else args
        return args[1:] if name == "/" else args if name in _SHARP else ()

    def number(self, value: float) -> int:
        return self.add(_Operation("number", value=value))

    def add(self, step: _Operation) -> int:
        if step not in self.known:  # a repeated part is computed once
            self.known[step] = len(self.steps)
            self.steps.append(step)
        return self.known[step]


@dataclass(frozen=True)
class _Postfix:
    """The value of one step, as a function of position."""

    steps: tuple[_Operation, ...] = field(repr=False)
    result: int
    dim: int

    def last_uses(self) -> dict[int, int]:
        """Maps each step that the result needs to the last step that reads it."""
        last = {self.result: -1}
        for index in range(self.result, -1, -1):
            for arg in self.steps[index].args if index in last else ():
                last.setdefault(arg, index)
        return last

    def __call__(self, points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or len(points) != self.dim:
            raise InputError(f"the points have shape {points.shape}; give ({self.dim}, n)")
        last = self.last_uses()
        out = np.empty(points.shape[1])
        with np.errstate(all="ignore"):
            for start in range(0, len(out), BLOCK):
                out[start : start + BLOCK] = self.run(points[:, start : start + BLOCK], last)
        return out

    def run(self, points: Array, last: dict[int, int]) -> Any:
        live: dict[int, Any] = {}
        for index in sorted(last):
            name, args, value, _, table = self.steps[index]
            if table:
                live[index] = table(np.array([live[a] for a in args]))
            elif args:
                live[index] = np.asarray(_OPERATIONS[name](*(live[a] for a in args)), dtype=float)
            else:
                live[index] = (
                    value
                    if name == "number"
                    else points[_AXES.index(name) if name in _AXES else -1]
                )
            for spent in {a for a in args if last[a] == index}:
                del live[spent]
        return live[self.result]


@dataclass(frozen=True)
class Expression:
    """A formula such as ``x^2/2 + 4*exp(-r^2)``, callable on points of shape (dim, n).

    Raises:
        InputError: If the text is not a formula in this dimension.
    """

    text: str
    dim: int
    _program: _Postfix = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.dim, int | np.integer) or self.dim not in (1, 2, 3):
            raise InputError(f"an expression cannot have dimension {self.dim!r}; give 1, 2 or 3")
        parsed = _FormulaParser(self.text, self.dim)
        object.__setattr__(self, "_program", _Postfix(tuple(parsed.steps), parsed.result, self.dim))

    def __call__(self, points: Array) -> Array:
        """Returns a new array of n values, which may hold inf or nan."""
        return self._program(points)

    @property
    def is_constant(self) -> bool:
        """Whether the formula names no coordinate."""
        return self._program.steps[self._program.result].name == "number"

    def features(self) -> list[PointFunction]:
        """Returns the parts whose zeros or extrema mark where it may be narrow or not smooth."""
        steps = self._program.steps
        marks = {mark for index in self._program.last_uses() for mark in steps[index].marks}
        return [_Postfix(steps, m, self.dim) for m in sorted(marks) if steps[m].name != "number"]


def in_one_variable(text: str, variable: str) -> PointFunction:
    """Returns a formula in one variable, as a function of an array of shape (1, n)."""
    parsed = _FormulaParser(text, 1, variable)
    return _Postfix(tuple(parsed.steps), parsed.result, 1)


def steps_in(text: str, variable: str) -> dict[int, _Operation]:
    """Returns the steps that a formula in one variable needs, by index, with its result last."""
    parsed = _FormulaParser(text, 1, variable)
    needed = _Postfix(tuple(parsed.steps), parsed.result, 1).last_uses()
    return {index: parsed.steps[index] for index in sorted(needed)}


class InTime(NamedTuple):
    """A formula that may hold t.

    Attributes:
        whole: It, as a function of (x, ..., t).
        features: The `Expression.features` that hold only t, as functions of t.
        factors: The same for its largest parts that hold only t.
    """

    whole: PointFunction
    features: list[PointFunction]
    factors: list[PointFunction]


def in_time(text: str, dim: int) -> InTime:
    """Returns a formula in position and time."""
    parsed = _FormulaParser(text, dim, timed=True)
    steps = tuple(parsed.steps)
    names: list[set[str]] = []
    for step in steps:
        names.append({step.name}.union(*(names[a] for a in step.args)) & {"t", *_AXES})
    whole = _Postfix(steps, parsed.result, dim + 1)
    needed = whole.last_uses()
    marks = {mark for index in needed for mark in steps[index].marks}
    parts = {
        parsed.result,
        *(a for index in needed if names[index] != {"t"} for a in steps[index].args),
    }

    def of_time(indices: set[int]) -> list[PointFunction]:
        return [_Postfix(steps, index, 1) for index in sorted(indices) if names[index] == {"t"}]

    return InTime(whole, of_time(marks), of_time(parts))


def constant(text: str) -> float:
    """Returns the value of a number, or of a formula such as ``sqrt(8)`` that has no coordinate."""
    if re.fullmatch(rf"\s*{_NUMBER}[-\u2013]{_NUMBER}\s*", text):
        raise InputError(f"{text!r:.40} could be a range or a difference")
    parsed = _FormulaParser(text, len(_AXES))
    if parsed.steps[parsed.result].name != "number":
        raise InputError(f"{text!r:.40} depends on position")
    return parsed.steps[parsed.result].value


def dimension_of(text: str) -> int | None:
    """Returns the least dimension that has the formula's x, y and z; None if it names none."""
    tokens = _FormulaParser(text, len(_AXES)).tokens
    tokens += [axis for table in tables_of(text).values() for axis in table.axes]
    return max((n for n, axis in enumerate(_AXES, 1) if axis in tokens), default=None)

"""The functions that a factor of a term applies to its covariate. docs/saving.md defines each.

Each computes its columns, and writes them as `labels` for a reader, as Python `codes` for a formula
and as the entries of a saved repair. One of a single column also writes its `sql`. A text is in
parentheses if an operator could bind to it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy

from gofkit._numerics.arrays import Array

Saved: TypeAlias = list[dict[str, Any]]


def literal(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def sql_number(number: float) -> str:
    """With an exponent, or SQL would compute with 0.1 as a decimal, and with 1 as an integer."""
    return literal(number) + "e0" * ("e" not in literal(number))


def sql_case(branches: Iterable[tuple[str, str]], otherwise: str) -> str:
    whens = " ".join(f"WHEN {condition} THEN {value}" for condition, value in branches)
    return f"CASE {whens} ELSE {otherwise} END" if whens else otherwise


def sql_pieces(x: str, starts: Array, coefficients: Array) -> str:
    """A polynomial in x less each start, from there on. The first also serves below its start."""
    pieces = []
    for start, (highest, *others) in zip(starts, coefficients, strict=True):
        piece = sql_number(highest) if highest else ""
        for own in others:
            piece = sql_number(own) + f" + ({x} + {sql_number(-start)}) * ({piece})" * bool(piece)
        pieces.append(piece)
    conditions = (f"{x} < {sql_number(start)}" for start in starts[1:])
    return f"({sql_case(zip(conditions, pieces, strict=False), pieces[-1])})"


def _call(function: str, x: str) -> str:
    return f"{function}{x}" if x[0] == "(" and x[-1] == ")" else f"{function}({x})"


@dataclass(frozen=True)
class Add:
    value: float

    def __call__(self, x: Array) -> Array:
        return x + self.value

    def labels(self, x: str) -> list[str]:
        return [f"({x} {'-' if self.value < 0 else '+'} {abs(self.value):.10g})"]

    def codes(self, x: str) -> list[str]:
        # A float, since a narrow integer could overflow.
        return [f"({x} {'-' if self.value < 0 else '+'} {abs(self.value)!r})"]

    def sql(self, x: str) -> str:
        return f"({x} + {sql_number(self.value)})"

    def saved(self) -> Saved:
        return [{"function": "add", "value": self.value}]


@dataclass(frozen=True)
class Square:
    def __call__(self, x: Array) -> Array:
        return np.square(x, dtype=np.float64)

    def labels(self, x: str) -> list[str]:
        return [f"{x}^2"]

    def codes(self, x: str) -> list[str]:
        return [f"({x}**2.0)"]

    def sql(self, x: str) -> str:
        return f"POWER({x}, 2)"

    def saved(self) -> Saved:
        return [{"function": "square"}]


@dataclass(frozen=True)
class Log:
    def __call__(self, x: Array) -> Array:
        return np.log(x)

    def labels(self, x: str) -> list[str]:
        return [_call("log", x)]

    def codes(self, x: str) -> list[str]:
        return [_call("np.log", x)]

    def sql(self, x: str) -> str:
        return f"LN({x})"

    def saved(self) -> Saved:
        return [{"function": "log"}]


@dataclass(frozen=True)
class Within:
    """Whether x is above `low` and at most `high`, either of which may be infinite."""

    low: float
    high: float

    def __call__(self, x: Array) -> Array:
        return (x > self.low) & (x <= self.high)

    def labels(self, x: str) -> list[str]:
        if math.isinf(self.high):
            return [f"{x} > {self.low:.12g}"]
        above = f"{self.low:.12g} < " if math.isfinite(self.low) else ""
        return [f"{above}{x} <= {self.high:.12g}"]

    def comparisons(self, x: str) -> list[str]:
        ends = {">": self.low, "<=": self.high}
        return [f"{x} {sign} {literal(end)}" for sign, end in ends.items() if math.isfinite(end)]

    def codes(self, x: str) -> list[str]:
        return [f"({' * '.join(['1', *(f'({part})' for part in self.comparisons(x))])})"]

    def sql(self, x: str) -> str:
        ends = {"<=": self.low, ">": self.high}.items()
        outside = (f"{x} {sign} {sql_number(end)}" for sign, end in ends if math.isfinite(end))
        return sql_case(((condition, "0") for condition in outside), "1")

    def saved(self) -> Saved:
        above, at_most = (end if math.isfinite(end) else None for end in (self.low, self.high))
        return [{"function": "within", "above": above, "at_most": at_most}]


@dataclass(frozen=True)
class Equals:
    """An indicator of each of the `values`, which stand for these `levels` of the user's.

    `is_category` says that they are all levels but the reference.
    """

    values: tuple[float, ...]
    tolerances: tuple[float, ...]
    levels: tuple[object, ...]
    is_category: bool = False

    def __call__(self, x: Array) -> Array:
        values = np.array(self.values)[:, None]
        if not any(self.tolerances):
            return np.asarray(x == values)
        return np.asarray(abs(x - values) <= np.array(self.tolerances)[:, None])

    @property
    def shown(self) -> list[str]:
        return [f"{level:.7g}" if isinstance(level, float) else str(level) for level in self.levels]

    def labels(self, x: str) -> list[str]:
        return [f"{x}[{level}]" for level in self.shown]

    def comparisons(self, x: str) -> list[str]:
        """One for each level. An interval or a date has no literal, and goes by its text."""
        return [
            f"{x} == {level!r}"
            if isinstance(level, str | int | float)
            else f"{x}.astype(object).map(str) == {str(level)!r}"
            for level in self.levels
        ]

    def codes(self, x: str) -> list[str]:
        return [f"(1 * ({comparison}))" for comparison in self.comparisons(x)]

    def sql(self, x: str) -> str:
        (value,), (tolerance,) = self.values, self.tolerances
        return sql_case([(f"ABS({x} + {sql_number(-value)}) <= {sql_number(tolerance)}", "1")], "0")

    def saved(self) -> Saved:
        pairs = zip(self.values, self.tolerances, strict=True)
        return [{"function": "equals", "value": float(v), "tolerance": float(t)} for v, t in pairs]


@dataclass(frozen=True)
class Curves(ABC):
    """A piecewise polynomial for each row of `values`, which goes on straight beyond the knots."""

    knots: tuple[float, ...]
    values: tuple[tuple[float, ...], ...]

    @abstractmethod
    def _between_knots(self, values: Array) -> Any:
        """As scipy's PPoly, with a column of `values` for each curve."""

    @cached_property
    def _curve(self) -> Any:
        """With a straight piece at each end, which scipy extends for ever."""
        inner = self._between_knots(np.transpose(self.values))
        ends, width = inner.x[[0, -1]], np.ptp(inner.x)
        lines = np.zeros((len(inner.c), 2, len(self.values)))
        lines[-2:] = inner(ends, 1), inner(ends)
        lines[-1, 0] -= width * lines[-2, 0]
        pieces = np.concatenate([lines[:, :1], inner.c, lines[:, 1:]], axis=1)
        return scipy.interpolate.PPoly(pieces, np.r_[ends[0] - width, inner.x, ends[1] + width])

    def __call__(self, x: Array) -> Array:
        return np.asarray(self._curve(x).T)

    def sql(self, x: str) -> str:
        return sql_pieces(x, self._curve.x[:-1], self._curve.c[:, :, 0].T)


@dataclass(frozen=True)
class Spline(Curves):
    """The natural cubic splines that have the `values` at the knots.

    `is_even` says that patsy would choose these knots by itself.
    """

    is_even: bool = False

    def _between_knots(self, values: Array) -> Any:
        return scipy.interpolate.CubicSpline(self.knots, values, bc_type="natural")

    def labels(self, x: str) -> list[str]:
        span = f"(natural spline from {self.knots[0]:.8g} to {self.knots[-1]:.8g})"
        return [f"bend at {x} = {self.knots[np.argmax(own)]:.8g} {span}" for own in self.values]

    def formula(self, x: str, *, with_line: bool, by_df: bool) -> str:
        """All columns as patsy's spline. `by_df` leaves the places of even knots to patsy."""
        count = len(self.knots)
        # Each column of patsy's plain spline is 1 at one knot. Zeros at both ends remove its line.
        ends = [[int(j == end) for j in range(count)] for end in (0, count - 1)]
        constraints = "'center'" if with_line else str(ends).replace(" ", "")
        if by_df and self.is_even:
            return f"cr({x}, df={count - (1 if with_line else 2)}, constraints={constraints})"
        digits = (5 if with_line else 10) - math.ceil(math.log10(np.diff(self.knots).min() * count))
        low, *inner, high = (f"{round(knot, digits):.12g}" for knot in self.knots)
        places = f"knots=[{', '.join(inner)}], lower_bound={low}, upper_bound={high}"
        return f"cr({x}, {places}, constraints={constraints})"

    def codes(self, x: str) -> list[str]:
        whole = self.formula(x, with_line=False, by_df=False)
        return [f"np.asarray({whole})[:, {j}]" for j in range(len(self.values))]

    def saved(self) -> Saved:
        spline = {"function": "natural_spline", "knots": list(self.knots)}
        return [{**spline, "values": list(values)} for values in self.values]


@dataclass(frozen=True)
class Ramp(Curves):
    """The integrals of slopes that have the `values` at the knots, and are linear between them."""

    def _between_knots(self, values: Array) -> Any:
        changes = np.diff(values, axis=0) / np.diff(self.knots)[:, None]
        return scipy.interpolate.PPoly([changes, values[:-1]], self.knots).antiderivative()

    def labels(self, x: str) -> list[str]:
        return [f"slope at {x} = {self.knots[np.argmax(own)]:.8g}" for own in self.values]

    def codes(self, _: str) -> list[str]:
        """A formula has no such function."""
        return []

    def saved(self) -> Saved:
        knots = list(self.knots)
        return [{"function": "ramp", "knots": knots, "slopes": list(own)} for own in self.values]


Function: TypeAlias = Add | Square | Log | Within | Equals | Spline | Ramp


def read_function(saved: Mapping[str, Any]) -> Function:
    """It raises KeyError, TypeError or ValueError if the entry is damaged."""

    def numbers(key: str) -> tuple[float, ...]:
        return tuple(map(float, saved[key]))

    match saved["function"]:
        case "add":
            return Add(float(saved["value"]))
        case "square":
            return Square()
        case "log":
            return Log()
        case "within":
            low = -math.inf if saved["above"] is None else float(saved["above"])
            return Within(low, math.inf if saved["at_most"] is None else float(saved["at_most"]))
        case "equals":
            return Equals((float(saved["value"]),), (float(saved["tolerance"]),), (saved["value"],))
        case "natural_spline":
            return Spline(numbers("knots"), (numbers("values"),))
        case "ramp":
            return Ramp(numbers("knots"), (numbers("slopes"),))
    raise ValueError(f"it has the unknown function {saved['function']!r}")

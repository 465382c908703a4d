"""Functions of one covariate, each with its columns, its name and its spelling in a formula."""

import itertools
import keyword
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gofkit.toolkit import Array
from gofkit_builtin.repairs import splines


def spelt(name: str) -> str:
    plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"Q({name!r})"


def equals(name: str, label: object) -> str:
    """The test for one level. An interval or a date has no literal, and goes by its text."""
    if isinstance(label, str | int | float):
        return f"{spelt(name)} == {label!r}"
    return f"{spelt(name)}.astype(object).map(str) == {str(label)!r}"


def indicators(name: str, labels: Sequence[object]) -> str:
    """A column for each of these levels, whatever else the formula has."""
    each = [f"I(1 * ({equals(name, label)}))" for label in labels]
    return each[0] if len(each) == 1 else f"({' + '.join(each)})"


def shown(label: object) -> str:
    return f"{label:.7g}" if isinstance(label, float) else str(label)


@dataclass(frozen=True)
class Power:
    """`centre` keeps the digits of a variable such as a year, and does not change the model."""

    name: str
    power: int = 1
    centre: float = 0.0
    # Whole numbers may be stored so narrowly that their square overflows.
    whole: bool = False

    def __call__(self, x: Array) -> Array:
        return x - self.centre if self.power == 1 else np.square(x - self.centre)

    @property
    def labels(self) -> list[str]:
        base = f"({self.name} - {self.centre:.10g})" if self.centre else self.name
        return [base if self.power == 1 else f"{base}^2"]

    @property
    def code(self) -> str:
        base = f"({spelt(self.name)} - {self.centre!r})" if self.centre else spelt(self.name)
        return spelt(self.name) if self.power == 1 else f"I({base}**{'2.0' if self.whole else 2})"


@dataclass(frozen=True)
class Log:
    name: str
    shift: float = 0.0

    def __call__(self, x: Array) -> Array:
        return np.log(x + self.shift)

    @property
    def labels(self) -> list[str]:
        return [f"log({self.name} + {self.shift:.4g})" if self.shift else f"log({self.name})"]

    @property
    def code(self) -> str:
        return f"np.log({spelt(self.name)}" + (f" + {self.shift!r})" if self.shift else ")")


@dataclass(frozen=True)
class Above:
    name: str
    cut: float

    def __call__(self, x: Array) -> Array:
        return x > self.cut

    @property
    def labels(self) -> list[str]:
        return [f"{self.name} > {self.cut:.12g}"]

    @property
    def code(self) -> str:
        return f"I(1 * ({spelt(self.name)} > {self.cut!r}))"


@dataclass(frozen=True)
class Within:
    """Above `low` and at most `high`, either of which may be infinite."""

    name: str
    low: float
    high: float

    def __call__(self, x: Array) -> Array:
        return (x > self.low) & (x <= self.high)

    @property
    def labels(self) -> list[str]:
        if math.isinf(self.high):
            return [f"{self.name} > {self.low:.12g}"]
        above = f"{self.low:.12g} < " if math.isfinite(self.low) else ""
        return [f"{above}{self.name} <= {self.high:.12g}"]

    @property
    def code(self) -> str:
        ends = {">": self.low, "<=": self.high}.items()
        tests = (f"({spelt(self.name)} {sign} {end!r})" for sign, end in ends if math.isfinite(end))
        return f"I({' * '.join(['1', *tests])})"


@dataclass(frozen=True)
class Levels:
    """Indicators of some `values` of a category or number, which stand for these `originals`.

    A fraction matches within the rounding of float32.
    """

    name: str
    values: tuple[float, ...]
    originals: tuple[object, ...]

    def __call__(self, x: Array) -> Array:
        values = np.array(self.values)[:, None]
        if not any(value % 1 for value in self.values):
            return np.asarray(x == values)
        return np.asarray(abs(x - values) <= np.where(values % 1, 2e-7 * abs(values), 0))

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{shown(original)}]" for original in self.originals]

    @property
    def code(self) -> str:
        return indicators(self.name, self.originals)


@dataclass(frozen=True)
class Category(Levels):
    """All levels but the reference. In a formula, that is the first."""

    @property
    def code(self) -> str:
        return f"C({spelt(self.name)})"


@dataclass(frozen=True, eq=False)
class Spline:
    of: Power | Log
    knots: Array

    @property
    def name(self) -> str:
        return self.of.name

    def __call__(self, x: Array) -> Array:
        return splines.nonlinear_part(self.of(x), self.knots).T

    @property
    def labels(self) -> list[str]:
        low, high = self.knots[[0, -1]]
        span = f"(natural spline from {low:.8g} to {high:.8g})"
        return [f"bend at {self.of.labels[0]} = {knot:.8g} {span}" for knot in self.knots[1:-1]]

    @property
    def code(self) -> str:
        return splines.formula(self.of.code, self.knots)


Factor = Power | Log | Above | Within | Levels | Spline


@dataclass(frozen=True)
class Products:
    """Columns to add: each member is one factor, or the product of several."""

    members: tuple[tuple[Factor, ...], ...]

    def __call__(self, index: Array, values: Mapping[str, Array]) -> Array:
        rows = []
        for member in self.members:
            made, *others = (np.atleast_2d(factor(values[factor.name])) for factor in member)
            for other in others:
                made = (made[:, None] * other).reshape(-1, len(index))
            rows.append(made)
        return np.concatenate(rows, dtype=np.float64).T

    @property
    def labels(self) -> list[str]:
        return [
            ":".join(parts)
            for member in self.members
            for parts in itertools.product(*(factor.labels for factor in member))
        ]

    @property
    def code(self) -> str:
        return " + ".join(":".join(factor.code for factor in member) for member in self.members)

    @property
    def column_codes(self) -> list[str]:
        return [
            ":".join(parts)
            for member in self.members
            for parts in itertools.product(*map(_column_codes, member))
        ]


def _column_codes(factor: Factor) -> list[str]:
    if isinstance(factor, Levels):
        return [indicators(factor.name, [original]) for original in factor.originals]
    if isinstance(factor, Spline):
        return [f"np.asarray({factor.code})[:, {j}]" for j in range(len(factor.labels))]
    return [factor.code]

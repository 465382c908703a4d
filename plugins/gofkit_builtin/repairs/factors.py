"""Functions of one covariate.

Each has its columns and their `labels`, its `code` in a formula, and for a saved repair the
`functions` that make each column. An indicator also has a `test`, which a person would write in
place of its code.
"""

import itertools
import keyword
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gofkit.toolkit import Array
from gofkit_builtin.repairs import splines

# For each column, the functions that are applied to the covariate in turn.
Functions: TypeAlias = list[list[dict[str, Any]]]
# The rounding of float32, with room to spare.
_SINGLE_PRECISION = 2e-7
# More levels than this are written as one category, and not one by one.
_MOST_LISTED = 3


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


def literal(number: float) -> str:
    return repr(number).removesuffix(".0")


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

    @property
    def functions(self) -> Functions:
        centred = [{"function": "add", "value": -self.centre}] * bool(self.centre)
        return [centred + [{"function": "square"}] * (self.power == 2)]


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

    @property
    def functions(self) -> Functions:
        return [
            [*[{"function": "add", "value": self.shift}] * bool(self.shift), {"function": "log"}]
        ]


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
    def test(self) -> list[str]:
        return [f"{spelt(self.name)} > {literal(self.cut)}"]

    @property
    def code(self) -> str:
        return f"I(1 * ({self.test[0]}))"

    @property
    def functions(self) -> Functions:
        return Within(self.name, self.cut, math.inf).functions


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
    def test(self) -> list[str]:
        ends = {">": self.low, "<=": self.high}.items()
        return [f"{spelt(self.name)} {sign} {literal(x)}" for sign, x in ends if math.isfinite(x)]

    @property
    def code(self) -> str:
        return f"I({' * '.join(['1', *(f'({part})' for part in self.test)])})"

    @property
    def functions(self) -> Functions:
        above, at_most = (end if math.isfinite(end) else None for end in (self.low, self.high))
        return [[{"function": "within", "above": above, "at_most": at_most}]]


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
        return np.asarray(abs(x - values) <= _tolerance(values))

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{shown(original)}]" for original in self.originals]

    @property
    def code(self) -> str:
        return indicators(self.name, self.originals)

    @property
    def test(self) -> list[str]:
        return [equals(self.name, *self.originals)] if len(self.originals) == 1 else []

    @property
    def functions(self) -> Functions:
        pairs = zip(self.values, _tolerance(np.array(self.values)).tolist(), strict=True)
        return [[{"function": "equals", "value": v, "tolerance": t}] for v, t in pairs]


def _tolerance(values: Array) -> Array:
    return np.where(values % 1, _SINGLE_PRECISION * abs(values), 0)


@dataclass(frozen=True)
class Category(Levels):
    """All levels but the reference. In a formula, that is the first."""

    @property
    def code(self) -> str:
        return f"C({spelt(self.name)})"

    @property
    def test(self) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class Spline:
    """What a natural spline adds to a line. `is_even` says that patsy would choose these knots."""

    of: Power | Log
    knots: Array
    is_even: bool = False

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

    @property
    def functions(self) -> Functions:
        return [[*self.of.functions[0], bend] for bend in splines.written_bends(self.knots)]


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
    def spellings(self) -> list[str]:
        """As a person would write it; then in forms whose columns depend less on the model."""
        written = (
            " + ".join(_written(member, by_df) for member in self.members)
            for by_df in (True, False)
        )
        codes = " + ".join(":".join(factor.code for factor in member) for member in self.members)
        return list(dict.fromkeys([*written, *self._with_lowest_merged(), codes]))

    def _with_lowest_merged(self) -> list[str]:
        """A model that has some function of a number can do with one level less of its category."""
        only = self.members[0][0]
        if self.members != ((only,),) or not isinstance(only, Category):
            return []
        second = only.originals[0]
        is_number = isinstance(second, int | float)
        return [f"C(np.maximum({spelt(only.name)}, {second!r}))"] if is_number else []

    def as_data(self) -> list[list[dict[str, Any]]]:
        return [
            [{"of": f.name, "apply": own} for f, own in zip(member, functions, strict=True)]
            for member in self.members
            for functions in itertools.product(*(factor.functions for factor in member))
        ]

    @property
    def column_codes(self) -> list[str]:
        return [
            ":".join(parts)
            for member in self.members
            for parts in itertools.product(*map(_column_codes, member))
        ]


def written_factors(member: Sequence[Factor]) -> list[str]:
    """The factors of a product, with all of its conditions as one."""
    tests = [test for factor in member for test in getattr(factor, "test", ())]
    condition = tests[0] if len(tests) == 1 else " & ".join(f"({test})" for test in tests)
    others = [factor.code for factor in member if not getattr(factor, "test", ())]
    return [f"I({condition})"] * bool(tests) + others


def _written(member: Sequence[Factor], by_df: bool) -> str:
    only = member[0] if len(member) == 1 else None
    if isinstance(only, Spline):
        return splines.whole_formula(only.of.code, only.knots, by_df and only.is_even)
    if type(only) is Levels and len(only.originals) > 1:
        name, listed = spelt(only.name), list(only.originals)
        if len(listed) > _MOST_LISTED and all(isinstance(x, str | int | float) for x in listed):
            return f"C(np.where(np.isin({name}, {listed}), {name}, 'other'))"
        return " + ".join(f"I({equals(only.name, label)})" for label in listed)
    return ":".join(written_factors(member))


def _column_codes(factor: Factor) -> list[str]:
    if isinstance(factor, Levels):
        return [indicators(factor.name, [original]) for original in factor.originals]
    if isinstance(factor, Spline):
        return [f"np.asarray({factor.code})[:, {j}]" for j in range(len(factor.labels))]
    return [factor.code]

"""What the repairs know of a covariate: its main effect, its levels, its knots and its logs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Candidate, Covariate, SingleScores
from gofkit_builtin.repairs.factors import (
    Category,
    Factor,
    Levels,
    Log,
    Power,
    Products,
    Within,
    shown,
)
from gofkit_builtin.repairs.quantiles import Quantiles
from gofkit_builtin.trials import unless_single

# The most levels of a category that get indicators unless the scan asks for more.
_MOST_LEVELS = 31
# A candidate with more columns is slow to fit, and is tried only if the scan asks for it.
MOST_COLUMNS = 40
# A log is tried if the greatest value is more than so many times the least. By judgement.
_LEAST_RATIO = 1.1
# Harrell's five knots; and nine, for a wiggle that those cannot follow.
_KNOT_LEVELS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])
_FINE_KNOT_LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
# The best of all cuts lowers the deviance more by chance than a fitted coefficient does, so it is
# penalised as two. Set on the real data sets that studies.real_fits lists as SEEN.
CUT_AS_COEFFICIENTS = 2
# How hard a term is to read, on the scale of Candidate.opacity.
PLAIN, INVOLVED, OBSCURE = 3, 4, 5


@dataclass(frozen=True)
class Number:
    """What the shapes of a numeric covariate are built from."""

    distinct: int
    # Round knots near quantiles, and five with equally many distinct values between them.
    knots: Array
    fine_knots: Array
    even_knots: Array
    logs: list[Log]
    # Three and four even knots, for the first of the logs.
    knots_of_log: list[Array]
    # Values such as -999, and the range that holds all the others.
    codes: Array
    uncoded: Within

    @classmethod
    def of(cls, name: str, quantiles: Quantiles) -> "Number":
        even = quantiles.evenly(5)
        # Over a narrow range, such as of years, a log is only a square with huge coefficients.
        logs = [Log(name)] if 0 < _LEAST_RATIO * even[0] < even[-1] else []
        if even[0] == 0:  # The shift is near one of the variable's own values.
            zeros = quantiles.share_of_least
            shifts = quantiles.at(zeros + (1 - zeros) * np.array([1e-9, 0.1, 0.5])).tolist()
            logs = [Log(name, x) for x in sorted({float(f"{x:.1g}") for x in shifts if x > 0})]
        of_log = [quantiles.evenly(count, log) for log in logs[:1] for count in (3, 4)]
        knots, fine = (_round_knots(quantiles.at(at)) for at in (_KNOT_LEVELS, _FINE_KNOT_LEVELS))
        codes, (least, most) = quantiles.codes()
        low = between(codes[codes < least].max(), least) if (codes < least).any() else -math.inf
        high = between(most, codes[codes > most].min()) if (codes > most).any() else math.inf
        uncoded = Within(name, float(low), float(high))
        return cls(quantiles.distinct, knots, fine, even, logs, of_log, codes, uncoded)


@dataclass(frozen=True)
class Variable:
    """`main` is its main effect, and `lacking` holds that if the model does not."""

    covariate: Covariate
    main: Factor
    lacking: tuple[tuple[Factor], ...]
    # An indicator for each level, the rarer first.
    cells: tuple[Levels, ...]
    number: Number | None
    # On holdout rows the main effect comes along whether or not the model has it.
    on_top: bool = False
    # Indicators of values such as -999, unless the model has them.
    codes: Levels | None = None

    @property
    def name(self) -> str:
        return self.covariate.name


def variables_at(sample: Sample, places: list[int]) -> dict[int, Variable]:
    """The covariates at these places."""
    known = sample.cached(_no_variables_yet, of_covariates=True)
    for j in set(places) - set(known):
        known[j] = _variable(sample.covariates[j], unless_single(sample))
    found = {j: known[j] for j in places}
    if not sample.training:
        return {j: replace(v, on_top=True) for j, v in found.items()}
    absent = _not_absorbed(
        sample, [v.main for v in found.values() if v.name not in sample.in_design]
    )
    coded = _not_absorbed(sample, [v.codes for v in found.values() if v.codes])
    return {
        j: replace(
            v, lacking=v.lacking * (v.name in absent), codes=v.codes if v.name in coded else None
        )
        for j, v in found.items()
    }


def _no_variables_yet(_: Sample) -> dict[int, Variable]:
    """Each step of a full repair asks for the same few covariates, so they are kept here."""
    return {}


def _not_absorbed(sample: Sample, factors: list[Factor]) -> set[str]:
    if not factors:
        return set()
    values = {covariate.name: covariate.values for covariate in sample.covariates}
    each = Products(tuple((factor,) for factor in factors))

    def columns(rows: slice) -> Array:
        return each(sample.p[rows], {f.name: values[f.name][rows] for f in factors})

    starts = np.cumsum([0, *(len(factor.labels) for factor in factors[:-1])])
    left = np.maximum.reduceat(SingleScores(sample, columns).unabsorbed, starts)
    return {factor.name for factor, share in zip(factors, left, strict=True) if share > 1e-10}


def _variable(covariate: Covariate, trials: Array | None) -> Variable:
    name, x, number = covariate.name, covariate.values, None
    main: Factor
    if covariate.levels is None:
        number = Number.of(name, Quantiles(x, trials))
        low, high = number.even_knots[[0, -1]].tolist()
        centre = between(low, high) if min(abs(low), abs(high)) > 30 * (high - low) else 0.0
        # The square of 12 overflows the narrowest integers.
        whole = max(-low, high) > 11 and all((part == part.round()).all() for part in (x[:100], x))
        main = Power(name, 1, centre, whole)
        if not covariate.categorical:
            codes = levels_of(covariate, number.codes) if len(number.codes) else None
            if codes:  # A knot at a code would leave the spline almost no shape among the rest.
                kept = number.uncoded(x)
                rest = Number.of(name, Quantiles(x[kept], None if trials is None else trials[kept]))
                number = replace(
                    number, knots=rest.knots, fine_knots=rest.fine_knots, even_knots=rest.even_knots
                )
            return Variable(covariate, main, ((main,),), (), number, codes=codes)
    values = np.unique(x)
    sizes = np.bincount(values.searchsorted(x), trials)
    common = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_LEVELS])
    if covariate.levels is not None:
        main = levels_of(covariate, values[common])
        if len(common) == len(values):
            main = Category(name, main.values[1:], main.originals[1:])
    rarer_first = common[np.argsort(sizes[common], kind="stable")]
    cells = tuple(levels_of(covariate, values[[j]]) for j in rarer_first)
    return Variable(covariate, main, ((main,),), cells, number)


def levels_of(covariate: Covariate, values: Array) -> Levels:
    """The indicators of these values."""
    plain = tuple(values.tolist())
    originals = (covariate.labels[v] if covariate.labels else _plain(v) for v in plain)
    return Levels(covariate.name, plain, tuple(originals))


def _plain(value: float) -> float:
    return int(value) if value % 1 == 0 else value


def between(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of this range."""
    middle, reach = (low + high) / 2, (high - low) / 4
    first = -math.floor(math.log10(max(abs(low), abs(high)))) - 1
    near = (round(middle, digits) for digits in range(first, first + 18))
    return next((value for value in near if abs(value - middle) <= reach), middle)


def _round_knots(knots: Array) -> Array:
    """Each moves by at most an eighth of the way to its nearest neighbour."""
    if len(knots) < 2:
        return knots
    gaps = np.diff(knots)
    reach = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 4
    ranges = zip((knots - reach).tolist(), (knots + reach).tolist(), strict=True)
    return np.array([between(low, high) + 0.0 for low, high in ranges])  # No -0.


class _WhenRead(Sequence[str]):
    """Spellings that are made on first use. A map needs none, and a formula only a few."""

    def __init__(self, spell: Callable[[], list[str]]) -> None:
        self._spell = spell

    @cached_property
    def _texts(self) -> list[str]:
        return self._spell()

    def __getitem__(self, place: Any) -> Any:
        return self._texts[place]

    def __len__(self) -> int:
        return len(self._texts)


def adding(term: str, change: str, opacity: int, *members: tuple[Factor, ...]) -> Candidate:
    columns = Products(members)
    return Candidate(
        "covariate",
        change,
        term=term,
        columns=columns,
        reads=list(dict.fromkeys(factor.name for member in members for factor in member)),
        names=columns.labels,
        formula=_WhenRead(lambda: columns.spellings),
        column_formulas=_WhenRead(lambda: columns.column_codes),
        opacity=opacity,
    )


def first_spelt(candidate: Candidate, terms: str) -> Candidate:
    """With a shorter spelling, which is tried before its own."""
    return replace(candidate, formula=_WhenRead(lambda: [terms, *(candidate.formula or ())]))


def adding_shape(
    v: Variable, term: str, change: str, opacity: int, *members: tuple[Factor, ...]
) -> Candidate:
    """A function of one number. It is 0 at that number's codes, whose squares would spoil a fit."""
    if v.codes and v.number:
        change = f"{change}, and {codes_in_words(v.codes)}"
        members = ((v.codes,), *((v.number.uncoded, *member) for member in members))
    return adding(term, change, opacity, *v.lacking, *members)


def codes_in_words(codes: Levels) -> str:
    values = " and ".join(map(shown, codes.originals))
    if len(codes.originals) > 1:
        return f"indicators of {codes.name} = {values} (they look like codes)"
    return f"an indicator of {codes.name} = {values} (it looks like a code)"


def as_rivals(sample: Sample, count: int) -> int:
    """The best of so many indicators gains 2 log(count) by chance, and must pay for all of that.

    On training rows a penalty has the log of the rivals only once.
    """
    return count * count if sample.training else count

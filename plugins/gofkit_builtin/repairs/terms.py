"""Repairs that add a term in the user's own covariates."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from gofkit import NotApplicable, Sample
from gofkit.toolkit import Array, Candidate, Covariate, Scores, row_blocks
from gofkit_builtin.repairs.factors import (
    Above,
    Category,
    Factor,
    Levels,
    Log,
    Power,
    Products,
    Spline,
    shown,
)
from gofkit_builtin.repairs.quantiles import Quantiles
from gofkit_builtin.repairs.steps import StepSearch
from gofkit_builtin.trials import unless_single

# So many covariates get shapes, and so many get interactions. Those that follow the predictions
# most closely go first. These limit the time of a search, as do the next two.
_MOST_SHAPED, _MOST_PAIRED = 60, 20
# The most levels of a category that get indicators, and the most cells of an interaction that do.
_MOST_LEVELS, _MOST_CELLS = 31, 150
# Harrell's five knots.
_KNOT_LEVELS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])
# The best of all cuts lowers the deviance more by chance than a fitted coefficient does, so it is
# penalised as two. Set on the real data sets that studies.real_fits lists as SEEN.
_CUT_AS_COEFFICIENTS = 2


@dataclass(frozen=True)
class _Number:
    """What the shapes of a numeric covariate are built from."""

    distinct: int
    # Knots at quantiles; and by their number, knots with equally many distinct values between.
    knots: Array
    even_knots: dict[int, Array]
    logs: list[Log]

    @classmethod
    def of(cls, name: str, quantiles: Quantiles) -> "_Number":
        even = {count: quantiles.evenly(count) for count in (3, 4, 5)}
        lowest = even[3][0]
        logs = [Log(name)] if lowest > 0 else []
        if lowest == 0:  # The shift is one of the variable's own values, so units do not matter.
            zeros = quantiles.share_of_least
            shifts = quantiles.at(zeros + (1 - zeros) * np.array([1e-9, 0.1, 0.5]))
            logs = [Log(name, shift) for shift in shifts.tolist() if shift > 0]
        return cls(quantiles.distinct, quantiles.at(_KNOT_LEVELS), even, logs)


@dataclass(frozen=True)
class _Variable:
    """`main` is its main effect, and `lacking` holds that if the model does not."""

    covariate: Covariate
    main: Factor
    lacking: tuple[tuple[Factor], ...]
    # An indicator for each level, the rarer first.
    cells: tuple[Levels, ...]
    number: _Number | None
    # On holdout rows the main effect comes along whether or not the model has it.
    on_top: bool = False

    @property
    def name(self) -> str:
        return self.covariate.name


def candidates(sample: Sample) -> Iterator[Candidate]:
    try:
        variables = _variables(sample)
    except NotApplicable:
        return
    order = _by_strength(sample, variables)
    shaped = [variables[j] for j in sorted(order[:_MOST_SHAPED])]
    pairs = list(combinations([variables[j] for j in sorted(order[:_MOST_PAIRED])], 2))
    numbers = [(v, v.number) for v in shaped if v.number and v.number.distinct > 2]
    widest = max(min(sample.events, sample.n - sample.events) // 5, 4)
    forms = [
        [c for v in variables for c in _main_effects(v)],
        [c for v, number in numbers for c in _logs(v, number)],
        [_square(v) for v, _ in numbers],
        [c for v, number in numbers for c in _splines(v, number)],
        [c for pair in pairs for c in _interactions(*pair) if len(c.names) <= widest + 2],
        [c for pair in pairs for c in _cells(*pair)],
    ]
    for alike in forms:
        yield from (replace(candidate, rivals=len(alike)) for candidate in alike)
    yield from _steps(sample, [v for v, _ in numbers])


def _variables(sample: Sample) -> list[_Variable]:
    found = [_variable(covariate, unless_single(sample)) for covariate in sample.covariates]
    if not sample.training:
        return [replace(v, on_top=True) for v in found]
    lacking = _not_absorbed(sample, [v for v in found if v.name not in sample.in_design])
    return [v if v.name in lacking else replace(v, lacking=()) for v in found]


def _main_columns(
    sample: Sample, variables: list[_Variable]
) -> tuple[Callable[[slice | Array], Array], Array]:
    """The plain effects for a block of rows, and the column at which each variable starts."""
    mains = Products(tuple((v.main,) for v in variables))

    def columns(rows: slice | Array) -> Array:
        return mains(sample.p[rows], {v.name: v.covariate.values[rows] for v in variables})

    return columns, np.cumsum([0, *(len(v.main.labels) for v in variables[:-1])])


def _not_absorbed(sample: Sample, variables: list[_Variable]) -> set[str]:
    if not variables:
        return set()
    columns, starts = _main_columns(sample, variables)
    left = np.maximum.reduceat(Scores(sample, columns).unabsorbed, starts)
    return {v.name for v, share in zip(variables, left, strict=True) if share > 1e-10}


def _variable(covariate: Covariate, trials: Array | None) -> _Variable:
    name, x, number = covariate.name, covariate.values, None
    main: Factor
    if covariate.levels is None:
        number = _Number.of(name, Quantiles(x, trials))
        low, high = number.even_knots[3][[0, -1]].tolist()
        centre = _between(low, high) if min(abs(low), abs(high)) > 30 * (high - low) else 0.0
        # The square of 12 overflows the narrowest integers.
        whole = max(-low, high) > 11 and all((part == part.round()).all() for part in (x[:100], x))
        main = Power(name, 1, centre, whole)
        if not covariate.categorical:
            return _Variable(covariate, main, ((main,),), (), number)
    values = np.unique(x)
    originals = [covariate.labels[v] if covariate.labels else _plain(v) for v in values.tolist()]
    sizes = np.bincount(values.searchsorted(x), trials)
    common = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_LEVELS])
    if covariate.levels is not None:
        kind = Category if len(common) == len(values) else Levels
        rest = common[1:] if len(common) == len(values) else common
        main = kind(name, tuple(values[rest].tolist()), tuple(originals[j] for j in rest))
    rarer_first = common[np.argsort(sizes[common], kind="stable")]
    cells = tuple(Levels(name, (values[j].item(),), (originals[j],)) for j in rarer_first)
    return _Variable(covariate, main, ((main,),), cells, number)


def _plain(value: float) -> float:
    return int(value) if value % 1 == 0 else value


def _between(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of this range."""
    middle, reach = (low + high) / 2, (high - low) / 4
    first = -math.floor(math.log10(max(abs(low), abs(high)))) - 1
    near = (round(middle, digits) for digits in range(first, first + 18))
    return next((value for value in near if abs(value - middle) <= reach), middle)


def _by_strength(sample: Sample, variables: list[_Variable]) -> list[int]:
    """The variables by their falling correlation with the linear predictor, if they are many."""
    if len(variables) <= _MOST_PAIRED:
        return list(range(len(variables)))
    columns, starts = _main_columns(sample, variables)
    # Weighted sums of 1 and eta, and of their products with each column; and of its square.
    sums, with_columns, squares = np.zeros(2), np.zeros((2, 1)), np.zeros(1)
    for rows in row_blocks(len(sample), len(variables)):
        part, mains = sample.block(rows), columns(rows)
        weights = np.array([part.variance, part.variance * part.linear_predictor])
        sums, with_columns = sums + weights.sum(axis=1), with_columns + weights @ mains
        squares = squares + weights[0] @ mains**2
    mean, cross = with_columns / sums[0]
    covariance, variance = cross - mean * sums[1] / sums[0], squares / sums[0] - mean**2
    explained = np.add.reduceat(covariance**2 / np.maximum(variance, 1e-300), starts)
    return list(np.argsort(-explained.round(9), kind="stable").tolist())


def _adding(term: str, change: str, complexity: int, *members: tuple[Factor, ...]) -> Candidate:
    columns = Products(members)
    return Candidate(
        "covariate",
        change,
        term=term,
        columns=columns,
        reads=list(dict.fromkeys(factor.name for member in members for factor in member)),
        names=columns.labels,
        formula=columns.code,
        opacity=complexity,
    )


def _with(*variables: _Variable) -> str:
    lacking = [variable.name for variable in variables if variable.lacking and not variable.on_top]
    return f", with {' and '.join(lacking)} as well" if lacking else ""


def _main_effects(v: _Variable) -> Iterator[Candidate]:
    if v.lacking:
        yield _adding(v.name, f"Add {v.name}", 1 + (len(v.main.labels) > 1), *v.lacking)
    if len(v.cells) > 2:
        for cell in v.cells if v.lacking or isinstance(v.main, Power) else ():
            change = f"Add an indicator of {v.name} = {shown(cell.originals[0])}"
            yield _adding(cell.labels[0], change, 1 + isinstance(v.main, Power), (cell,))
    if len(v.cells) > 3 and isinstance(v.main, Power):
        # The line stands in for one of the indicators.
        rest = sorted(v.cells, key=lambda cell: cell.values)[1 if v.lacking else 2 :]
        change = f"Treat {v.name} as a category"
        yield _adding(f"C({v.name})", change, 3, *((cell,) for cell in rest))


def _logs(v: _Variable, number: _Number) -> Iterator[Candidate]:
    for log in number.logs:
        yield _adding(log.labels[0], f"Add {log.labels[0]}{_with(v)}", 2, *v.lacking, (log,))


def _square(v: _Variable) -> Candidate:
    assert isinstance(v.main, Power)
    term = f"{v.name}^2"
    return _adding(term, f"Add {term}{_with(v)}", 2, *v.lacking, (replace(v.main, power=2),))


def _splines(v: _Variable, number: _Number) -> Iterator[Candidate]:
    if v.covariate.categorical:
        return
    even = number.even_knots
    forms: list[tuple[Factor, ...]] = [
        (Spline(Power(v.name), knots),) for knots in (number.knots, even[5]) if len(knots) > 2
    ]
    lowest, middle, highest = even[5][[0, 2, -1]]
    if highest - middle > 4 * (middle - lowest):  # A long tail calls for a log scale.
        forms += [(log, Spline(log, log(even[k]))) for log in number.logs[:1] for k in (3, 4)]
    for form in forms:
        of = form[0].labels[0] if len(form) > 1 else v.name
        members = [(factor,) for factor in form]
        yield _adding(f"spline({of})", f"Add a spline of {of}", 4, *v.lacking, *members)


def _interactions(a: _Variable, b: _Variable) -> Iterator[Candidate]:
    term, whole = f"{a.name}:{b.name}", (a.main, b.main)
    complexity = 2 if len(a.main.labels) == len(b.main.labels) == 1 else 3
    change = f"Add the interaction {term}{_with(a, b)}"
    yield _adding(term, change, complexity, *a.lacking, *b.lacking, whole)


def _cells(a: _Variable, b: _Variable) -> Iterator[Candidate]:
    """One level by one level, or by a number. Of two levels, either says the same."""
    if max(len(a.cells), len(b.cells)) <= 2 or len(a.cells) * len(b.cells) > _MOST_CELLS:
        return
    sides = [v.cells[:1] if len(v.cells) == 2 else v.cells or (v.main,) for v in (a, b)]
    for pair in product(*sides):
        where = " and ".join(
            f"{f.name} = {shown(f.originals[0])}" for f in pair if isinstance(f, Levels)
        )
        sloped = [f.name for f in pair if not isinstance(f, Levels)]
        what = f"a slope of {sloped[0]} for" if sloped else "an indicator of"
        mains: list[tuple[Factor, ...]] = []
        for factor, v in zip(pair, (a, b), strict=True) if sloped else ():
            # A slope within one level needs that level's own intercept, or its zero would matter.
            as_line = len(v.cells) > 2 and isinstance(v.main, Power)
            mains += [(factor,)] * bool(v.lacking or as_line)
        term = ":".join(f.labels[0] if isinstance(f, Levels) else f.name for f in pair)
        yield _adding(term, f"Add {what} {where}", 2, *mains, pair)


def _steps(sample: Sample, numbers: list[_Variable]) -> Iterator[Candidate]:
    if not numbers:
        return
    steps = StepSearch(sample)
    for v in numbers:
        if sides := steps.best_cut(v.covariate.values):
            step = Above(v.name, _between(*sides))
            candidate = _adding(step.labels[0], f"Add a step at {step.labels[0]}", 3, (step,))
            yield replace(candidate, df=_CUT_AS_COEFFICIENTS, rivals=2 * len(numbers))

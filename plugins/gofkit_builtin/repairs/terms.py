"""Repairs that add a term in the user's own covariates."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from gofkit import NotApplicable, Sample
from gofkit.toolkit import Candidate
from gofkit_builtin.repairs import scanned
from gofkit_builtin.repairs.categories import few_values_as_category
from gofkit_builtin.repairs.factors import Above, Factor, Levels, Power, Spline, shown
from gofkit_builtin.repairs.steps import StepSearch
from gofkit_builtin.repairs.variables import (
    CUT_AS_COEFFICIENTS,
    MOST_COLUMNS,
    Number,
    Variable,
    adding,
    adding_shape,
    codes_in_words,
    variables_at,
)
from gofkit_builtin.scan.evidence import Lead, evidence_of

# So many covariates get shapes, and so many pairs get interactions: those the scan finds worst.
# These limit the time of a search, as does the next.
_MOST_SHAPED, _MOST_PAIRS = 8, 15
# The most cells of an interaction that get an indicator each.
_MOST_CELLS = 30


def candidates(sample: Sample) -> Iterator[Candidate]:
    try:
        count, leads = len(sample.covariates), evidence_of(sample).leads
    except NotApplicable:
        return
    alone, paired = _worst(leads, count, 1, _MOST_SHAPED), _worst(leads, count, 2, _MOST_PAIRS)
    tried = scanned.worth_trying(leads)
    needed = set[int]().union(*alone, *paired, *(lead.term.places for lead in tried))
    variables = variables_at(sample, sorted(needed))
    shaped = [variables[j] for (j,) in alone]
    pairs = [(variables[i], variables[j]) for i, j in paired]
    numbers = [(v, v.number) for v in shaped if v.number and v.number.distinct > 2]
    widest = min(max(min(sample.events, sample.n - sample.events) // 5, 4) + 2, MOST_COLUMNS)
    # A penalty allows for the candidates that the scan has passed over, too.
    per_shaped, per_pair = count / max(len(shaped), 1), math.comb(count, 2) / max(len(pairs), 1)
    yield from _alike((c for v in shaped for c in _main_effects(sample, v)), per_shaped)
    yield from _alike((c for v, number in numbers for c in _logs(v, number)), per_shaped)
    yield from _alike((_square(v) for v, _ in numbers), per_shaped)
    yield from _alike((c for v, number in numbers for c in _splines(v, number)), per_shaped)
    interactions = (c for pair in pairs for c in _interactions(*pair) if len(c.names) <= widest)
    yield from _alike(interactions, per_pair)
    both = (_both(a, b) for a, b in pairs if a.lacking and b.lacking)
    yield from _alike((c for c in both if len(c.names) <= widest), per_pair)
    yield from _alike((c for pair in pairs for c in _cells(*pair)), per_pair)
    yield from _steps(sample, [v for v, _ in numbers], round(2 * len(numbers) * per_shaped))
    yield from scanned.candidates(sample, tried, variables)


def _worst(leads: Sequence[Lead], count: int, size: int, most: int) -> list[tuple[int, ...]]:
    """The places of all sets of `size` covariates; or of the `most` that the scan finds worst."""
    if math.comb(count, size) <= most:
        return list(combinations(range(count), size))
    promising = scanned.rivalling_the_best(leads, 4)
    found = (tuple(sorted(x.term.places)) for x in promising if len(x.term.places) == size)
    return sorted(list(dict.fromkeys(found))[:most])


def _alike(found: Iterable[Candidate], stands_for: float) -> list[Candidate]:
    """Candidates of one form, each of which stands for so many."""
    alike = list(found)
    return [replace(candidate, rivals=round(len(alike) * stands_for)) for candidate in alike]


def _with(*variables: Variable) -> str:
    lacking = [variable.name for variable in variables if variable.lacking and not variable.on_top]
    return f", with {' and '.join(lacking)} as well" if lacking else ""


def _main_effects(sample: Sample, v: Variable) -> Iterator[Candidate]:
    if v.lacking:
        yield adding(v.name, f"Add {v.name}", 1 + (len(v.main.labels) > 1), *v.lacking)
    if v.codes:
        change = f"Add {codes_in_words(v.codes)}{_with(v)}"
        yield adding(" + ".join(v.codes.labels), change, 1, *v.lacking, (v.codes,))
    if len(v.cells) > 2:
        for cell in v.cells if v.lacking or isinstance(v.main, Power) else ():
            change = f"Add an indicator of {v.name} = {shown(cell.originals[0])}"
            yield adding(cell.labels[0], change, 1 + isinstance(v.main, Power), (cell,))
    yield from few_values_as_category(sample, v)


def _logs(v: Variable, number: Number) -> Iterator[Candidate]:
    for log in number.logs:
        yield adding_shape(v, log.labels[0], f"Add {log.labels[0]}{_with(v)}", 2, (log,))


def _square(v: Variable) -> Candidate:
    assert isinstance(v.main, Power)
    term = f"{v.name}^2"
    return adding_shape(v, term, f"Add {term}{_with(v)}", 2, (replace(v.main, power=2),))


def _splines(v: Variable, number: Number) -> Iterator[Candidate]:
    if v.covariate.categorical:
        return
    forms: list[tuple[Factor, ...]] = [
        (Spline(Power(v.name), knots, knots is number.even_knots),)
        for knots in (number.knots, number.even_knots)
        if len(knots) > 2
    ]
    lowest, middle, highest = np.quantile(number.even_knots, [0, 0.5, 1])
    if highest - middle > 4 * (middle - lowest):  # A long tail calls for a log scale.
        forms += [
            (log, Spline(log, knots, True))
            for log in number.logs[:1]
            for knots in number.knots_of_log
        ]
    for form in forms:
        of = form[0].labels[0] if len(form) > 1 else v.name
        members = [(factor,) for factor in form]
        yield adding_shape(v, f"spline({of})", f"Add a spline of {of}", 4, *members)


def _interactions(a: Variable, b: Variable) -> Iterator[Candidate]:
    term, whole = f"{a.name}:{b.name}", (a.main, b.main)
    opacity = 2 if len(a.main.labels) == len(b.main.labels) == 1 else 3
    change = f"Add the interaction {term}{_with(a, b)}"
    yield adding(term, change, opacity, *a.lacking, *b.lacking, whole)


def _both(a: Variable, b: Variable) -> Candidate:
    """Without it, an interaction would win only for the two main effects that come with it."""
    return adding(f"{a.name} + {b.name}", f"Add {a.name} and {b.name}", 1, *a.lacking, *b.lacking)


def _cells(a: Variable, b: Variable) -> Iterator[Candidate]:
    """One level by one level, or by a number. Of two levels, either says the same."""
    sides = [v.cells[:1] if len(v.cells) == 2 else v.cells or (v.main,) for v in (a, b)]
    if not 1 < len(sides[0]) * len(sides[1]) <= _MOST_CELLS:
        return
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
        names = [f.labels[0] if isinstance(f, Levels) else f.name for f in pair]
        yield adding(":".join(names), f"Add {what} {where}", 2, *mains, pair)
        if len(mains) == 2:  # As in `_both`.
            change = f"Add {sloped[0]} and an indicator of {where}"
            yield adding(" + ".join(names), change, 1, *mains)


def _steps(sample: Sample, numbers: list[Variable], rivals: int) -> Iterator[Candidate]:
    if not numbers:
        return
    steps = StepSearch(sample)
    for v in numbers:
        if (cut := steps.best_cut(v.covariate.values)) is not None:
            step = Above(v.name, cut)
            candidate = adding(step.labels[0], f"Add a step at {step.labels[0]}", 3, (step,))
            yield replace(candidate, df=CUT_AS_COEFFICIENTS, rivals=rivals)

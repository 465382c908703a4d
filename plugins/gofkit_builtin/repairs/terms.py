"""Repairs that add a usual term in the covariates that the scan's histograms single out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from gofkit import NotApplicable, Sample
from gofkit.toolkit import Candidate
from gofkit_builtin.repairs import scanned
from gofkit_builtin.repairs.categories import few_values_as_category
from gofkit_builtin.repairs.numbers import Number
from gofkit_builtin.repairs.scales import INVOLVED, MAIN_EFFECT, MOST_COLUMNS, PLAIN, SIMPLE
from gofkit_builtin.repairs.variables import Variable, adding, adding_curve, variables_at
from gofkit_builtin.scan.evidence import evidence_of
from gofkit_builtin.scan.factors import BinnedTerm

# At most so many covariates get curves, and so many pairs get interactions. These limit the time
# of a search, as does the next.
_MOST_SINGLES, _MOST_PAIRS = 8, 15
# The most cells of an interaction that get an indicator each.
_MOST_CELLS = 30


def candidates(sample: Sample) -> Iterator[Candidate]:
    try:
        count, leads = len(sample.covariates), evidence_of(sample).leads
    except NotApplicable:
        return
    alone, paired = _worst(leads, 1)[:_MOST_SINGLES], _worst(leads, 2)
    paired += [tuple(sorted(a + b)) for a, b in combinations(alone[:4], 2)]
    paired = list(dict.fromkeys(paired))[:_MOST_PAIRS]
    tried = scanned.worth_trying(leads)
    variables = variables_at(sample, set[int]().union(*alone, *paired, *(t.places for t in tried)))
    singles = [variables[j] for (j,) in sorted(alone)]
    pairs = [(variables[i], variables[j]) for i, j in sorted(paired)]
    numbers = [(v, v.number) for v in singles if v.number and v.number.distinct > 2]
    widest = min(max(min(sample.events, sample.n - sample.events) // 5, 4) + 2, MOST_COLUMNS)
    # A penalty allows for the candidates that the scan has passed over, too.
    # The only pair of two covariates must not pay less than either of them does alone.
    per_single = count / max(len(singles), 1)
    per_pair = max(math.comb(count, 2), count) / max(len(pairs), 1)
    yield from _alike((c for v in singles for c in _main_effects(sample, v)), per_single)
    for curves in (_logs, _square, _splines):
        yield from _alike((c for v, n in numbers for c in curves(sample, v, n)), per_single)
    for joint in (_interaction, _both):
        found = (c for a, b in pairs for c in joint(sample, a, b) if len(c.names) <= widest)
        yield from _alike(found, per_pair)
    yield from _alike((c for a, b in pairs for c in _cells(a, b)), per_pair)
    yield from scanned.candidates(sample, tried, variables)


def _worst(leads: Sequence[BinnedTerm], size: int) -> list[tuple[int, ...]]:
    """The places of the sets of so many covariates that the scan finds wrong, the worst first."""
    promising = scanned.rivalling_the_best(leads, 4)
    return list(dict.fromkeys(tuple(sorted(t.places)) for t in promising if len(t.places) == size))


def _alike(found: Iterable[Candidate], stands_for: float) -> list[Candidate]:
    """Candidates of one form, each of which stands for so many."""
    alike = list(found)
    return [replace(candidate, rivals=round(len(alike) * stands_for)) for candidate in alike]


def _with(sample: Sample, *variables: Variable) -> str:
    """In a map, main effects always come along, which is not worth saying."""
    lacking = [v.name for v in variables if v.lacking and sample.training]
    return f", with {' and '.join(lacking)} as well" if lacking else ""


def _main_effects(sample: Sample, v: Variable) -> Iterator[Candidate]:
    if v.lacking:
        opacity = SIMPLE if len(v.main_effect.names) > 1 else MAIN_EFFECT
        yield adding(v.name, f"Add {v.name}", opacity, v.main_effect)
    if v.codes:
        change = f"Add {v.codes_in_words}{_with(sample, v)}"
        yield adding(" + ".join(v.codes.names), change, MAIN_EFFECT, *v.lacking, v.codes)
    if len(v.cells) > 2 and (v.lacking or v.number):
        opacity = SIMPLE if v.number else MAIN_EFFECT
        for cell in v.cells:
            yield adding(cell.names[0], f"Add an indicator of {cell.words}", opacity, cell)
    yield from few_values_as_category(sample, v)


def _logs(sample: Sample, v: Variable, number: Number) -> Iterator[Candidate]:
    for log in number.logs:
        yield adding_curve(v, log.names[0], f"Add {log.names[0]}{_with(sample, v)}", SIMPLE, log)


def _square(sample: Sample, v: Variable, number: Number) -> Iterator[Candidate]:
    name = f"{v.name}^2"
    yield adding_curve(v, name, f"Add {name}{_with(sample, v)}", SIMPLE, number.line.square)


def _splines(_: Sample, v: Variable, number: Number) -> Iterator[Candidate]:
    if v.cells:
        return
    forms = [
        (v.name, [v.term.spline(knots, is_even=knots is number.even_knots)])
        for knots in (number.knots, number.even_knots)
        if len(knots) > 2
    ]
    lowest, middle, highest = np.quantile(number.even_knots, [0, 0.5, 1])
    if highest - middle > 4 * (middle - lowest):  # A long tail calls for a log scale.
        forms += [
            (log.names[0], [log, log.spline(knots, is_even=True)])
            for log in number.logs[:1]
            for knots in number.knots_of_log
        ]
    for of, terms in forms:
        yield adding_curve(v, f"spline({of})", f"Add a spline of {of}", INVOLVED, *terms)


def _interaction(sample: Sample, a: Variable, b: Variable) -> Iterator[Candidate]:
    name, term = f"{a.name}:{b.name}", a.main_effect * b.main_effect
    change = f"Add the interaction {name}{_with(sample, a, b)}"
    opacity = SIMPLE if len(term.names) == 1 else PLAIN
    yield adding(name, change, opacity, *a.lacking, *b.lacking, term)


def _both(_: Sample, a: Variable, b: Variable) -> Iterator[Candidate]:
    """Without it, an interaction would win only for the two main effects that come with it."""
    if a.lacking and b.lacking:
        name, change = f"{a.name} + {b.name}", f"Add {a.name} and {b.name}"
        yield adding(name, change, MAIN_EFFECT, a.main_effect, b.main_effect)


def _cells(a: Variable, b: Variable) -> Iterator[Candidate]:
    """One level by one level, or by a number. Of two levels, either says the same."""
    sides = [v.cells[:1] if len(v.cells) == 2 else v.cells or [v.main_effect] for v in (a, b)]
    if not 1 < len(sides[0]) * len(sides[1]) <= _MOST_CELLS:
        return
    for of_a, of_b in product(*sides):
        term = of_a * of_b
        if a.cells and b.cells:
            yield adding(term.names[0], f"Add an indicator of {term.words}", SIMPLE, term)
            continue
        (cell, grouping), line = ((of_a, a), b) if a.cells else ((of_b, b), a)
        # A slope within one level needs that level's own intercept, or its zero would matter.
        lower_orders = [cell] * bool(grouping.lacking or grouping.number) + line.lacking
        names = [own.names[0] if v.cells else v.name for own, v in ((of_a, a), (of_b, b))]
        change = f"Add a slope of {line.name} for {cell.words}"
        yield adding(":".join(names), change, SIMPLE, *lower_orders, term)
        if len(lower_orders) == 2:  # As in `_both`.
            change = f"Add {line.name} and an indicator of {cell.words}"
            yield adding(" + ".join(names), change, MAIN_EFFECT, *lower_orders)

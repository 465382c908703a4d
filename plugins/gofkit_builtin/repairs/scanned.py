"""Repairs that add the very terms that the scan has found: its leads."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from gofkit import Sample
from gofkit.toolkit import Candidate, Term
from gofkit_builtin.repairs import categories, scales
from gofkit_builtin.repairs.scales import INVOLVED, MOST_COLUMNS, OBSCURE, PLAIN
from gofkit_builtin.repairs.variables import Variable, adding, adding_curve, indicator_rivals
from gofkit_builtin.scan.boxes import Box, as_step, pruned
from gofkit_builtin.scan.cuts import best_step, sharpened
from gofkit_builtin.scan.factors import BinnedFactor, BinnedTerm

# So many of the scan's terms become candidates, if their merit is above the second number. A lesser
# one could not overcome its penalty.
_TRIED, _LEAST_MERIT = 8, -10.0
# The scan's merit can fall this far short of a repair's net gain, as it pays for a wider search.
_SLACK = 25
# A lead that is slow to try needs this share of the merit of a better one. By judgement.
_SHARE_OF_BETTER = 0.85
# A step with a smaller chi-square cannot overcome its penalty.
_FAINTEST_STEP = 6


class _Effect(NamedTuple):
    """One variable's part in an interaction, and what the model lacks of that part on its own."""

    name: str
    term: Term
    lacking: list[Term]


def rivalling_the_best(leads: Sequence[BinnedTerm], ratio: float) -> list[BinnedTerm]:
    """Beside a gross misfit, the terms with a small fraction of its merit are not worth a fit.

    An effect for each of many levels may be of no use as a repair, so it sets no standard.
    """
    best = max((lead.merit for lead in leads if lead.df == 1), default=0.0)
    return [lead for lead in leads if lead.merit > best / ratio - _SLACK]


def worth_trying(leads: Sequence[BinnedTerm]) -> list[BinnedTerm]:
    """The best of the scan's terms, no two of one form on the same covariates."""
    distinct: dict[object, BinnedTerm] = {}
    for lead in rivalling_the_best(leads, 2):
        is_beaten = any(_beats(own, lead) for own in distinct.values())
        if lead.merit > _LEAST_MERIT and len(distinct) < _TRIED and not is_beaten:
            # Any function of one covariate leads to the same candidates.
            kinds = {(f.place, f.kind) for f in lead.factors if len(lead.factors) > 1}
            distinct.setdefault((lead.places, lead.is_box, frozenset(kinds)), lead)
    return list(distinct.values())


def _beats(better: BinnedTerm, lead: BinnedTerm) -> bool:
    """Boxes and many levels are slow. A box that is far behind a curve only stands for that."""
    is_far_behind = lead.merit + _SLACK < _SHARE_OF_BETTER * better.merit
    if lead.is_box:
        return is_far_behind and better.factors[0].kind == "shape" and better.places <= lead.places
    has_its_levels = better.df > 1 and better.places < lead.places
    return lead.df > MOST_COLUMNS and (is_far_behind or has_its_levels)


def candidates(
    sample: Sample, leads: Sequence[BinnedTerm], variables: Mapping[int, Variable]
) -> list[Candidate]:
    """Those of the leads, and the best step in each of the `variables` that has a clear one.

    Wide ones are slow to fit, and often stand for each other. So only the first that reads one
    covariate is kept, and the first that reads more.
    """
    distinct: dict[object, Candidate] = {}  # Several boxes may be pruned to one.
    of_leads = [candidate for lead in leads for candidate in _of_lead(sample, lead, variables)]
    for candidate in [*of_leads, *_steps(sample, leads, variables)]:
        distinct.setdefault(candidate.columns, candidate)
    found = list(distinct.values())
    wide = sorted(filter(_is_wide, found), key=lambda candidate: candidate.opacity)
    of_one = [candidate for candidate in wide if len(candidate.reads) == 1]
    of_several = [candidate for candidate in wide if len(candidate.reads) > 1]
    return [candidate for candidate in found if candidate not in of_one[1:] + of_several[1:]]


def _is_wide(candidate: Candidate) -> bool:
    return len(candidate.names) > MOST_COLUMNS


def _of_lead(
    sample: Sample, lead: BinnedTerm, variables: Mapping[int, Variable]
) -> list[Candidate]:
    """Each pays for the choice of its covariates, and of any box."""
    rivals = math.comb(len(sample.covariates), len(lead.factors))
    if lead.conditions:
        rivals = indicator_rivals(sample, round(math.exp(lead.cost)))
    if lead.is_box:
        return [_indicator(sample, lead, rivals)]
    if len(lead.factors) == 1:
        found = _of_one_covariate(sample, variables[lead.factors[0].place])
    else:
        found = _interactions(sample, lead, variables)
    return [replace(candidate, rivals=candidate.rivals * rivals) for candidate in found]


def _steps(
    sample: Sample, leads: Sequence[BinnedTerm], variables: Mapping[int, Variable]
) -> Iterator[Candidate]:
    required = max([_FAINTEST_STEP, *(lead.merit / 4 for lead in leads if lead.df == 1)])
    for place, v in variables.items():
        if v.number and v.number.distinct > 2 and not v.bins.gaps:
            upper_side, statistic = best_step(sample, place)
            if statistic > required:
                yield _step(sample, upper_side)


def _step(sample: Sample, upper_side: Box) -> Candidate:
    term = sharpened(sample, upper_side).term
    candidate = adding(term.names[0], f"Add a step at {term.words}", PLAIN, term)
    return replace(candidate, df=scales.CUT_AS_COEFFICIENTS, rivals=2 * len(sample.covariates))


def _indicator(sample: Sample, lead: BinnedTerm, rivals: int) -> Candidate:
    box = pruned(sample, lead.conditions, may_mirror=True)
    if sides := as_step(sample, box):  # Either side makes the same model.
        return _step(sample, sides[1])
    term, opacity = sharpened(sample, box).term, (PLAIN, INVOLVED, OBSCURE)[len(box) - 1]
    candidate = adding(term.names[0], f"Add an indicator of {term.words}", opacity, term)
    return replace(candidate, rivals=rivals)


def _of_one_covariate(sample: Sample, v: Variable) -> Iterator[Candidate]:
    """What it may need beyond the usual candidates: more knots, or more levels."""
    if v.number and len(v.number.fine_knots) > max(len(v.number.knots), 2):
        spline = v.term.spline(v.number.fine_knots)
        curve = adding_curve(v, f"spline({v.name})", f"Add a spline of {v.name}", OBSCURE, spline)
        yield replace(curve, df=scales.CUT_AS_COEFFICIENTS)  # Knots far out act much like cuts.
    yield from categories.level_effects(sample, v)


def _interactions(
    sample: Sample, lead: BinnedTerm, variables: Mapping[int, Variable]
) -> Iterator[Candidate]:
    """The lead's product of lines; and of logs, where the scan has preferred ranks to values."""
    if lead.statistic < lead.df:  # It is slow to fit, and cannot pay for its levels.
        return
    factors = sorted((f for f in lead.factors if f.kind != "condition"), key=lambda f: f.place)
    plain, logged = [], []
    for factor in factors:
        v = variables[factor.place]
        if (effect := _effect(sample, factor, v)) is None:
            return
        if factor.kind == "levels":
            # A product may owe all its gain to this main effect, which is far easier to read.
            yield from filter(_is_wide, categories.as_category(sample, v))
        logs = v.number.logs if factor.by_rank and v.number else []
        plain.append(effect)
        logged.append(_Effect(logs[0].names[0], logs[0], logs[:1]) if logs else effect)
    where = sharpened(sample, lead.conditions, factors).term if lead.conditions else None
    opacity = INVOLVED if len(lead.factors) > 2 else PLAIN
    for effects in [plain] if logged == plain else [plain, logged]:
        candidate = _with_lower_orders(effects, where, opacity)
        yield replace(candidate, opacity=OBSCURE) if _is_wide(candidate) else candidate


def _effect(sample: Sample, factor: BinnedFactor, v: Variable) -> _Effect | None:
    """None if the factor has an effect for each level, and a model could not."""
    if factor.kind != "levels":
        return _Effect(v.name, v.main_effect, v.lacking)
    levels = categories.all_levels(sample, v)
    if levels is None or categories.lone_values(sample, v).any():
        return None
    return _Effect(categories.category_name(v), levels, categories.lacking_levels(sample, v))


def _with_lower_orders(effects: Sequence[_Effect], where: Term | None, opacity: int) -> Candidate:
    """The product of the effects, within the box `where`. With them, no variable's zero matters."""
    name = ":".join(effect.name for effect in effects)
    change = f"Add the interaction {name}" + " with its lower orders" * (len(effects) > 2)
    if where:
        change = f"Add a separate effect of {name} where {where.words}"
        name = f"{where.names[0]}:{name}"
    products = [
        math.prod((effect.term for effect in subset), start=where or Term())
        for size in range(0 if where else 2, len(effects) + 1)
        for subset in combinations(effects, size)
    ]
    main_effects = [term for effect in effects for term in effect.lacking]
    return adding(name, change, opacity, *main_effects, *products)

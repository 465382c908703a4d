"""Repairs that add the very terms that the scan has found."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Candidate
from gofkit_builtin.repairs.categories import (
    all_levels,
    as_category,
    effect_name,
    lacking_part,
    level_effects,
    lone_values,
)
from gofkit_builtin.repairs.factors import (
    Factor,
    Power,
    Spline,
    Within,
    shown,
    written_factors,
)
from gofkit_builtin.repairs.steps import slack_for_rounding
from gofkit_builtin.repairs.variables import (
    CUT_AS_COEFFICIENTS,
    INVOLVED,
    MOST_COLUMNS,
    OBSCURE,
    PLAIN,
    Variable,
    adding,
    adding_shape,
    as_rivals,
    first_spelt,
    levels_of,
)
from gofkit_builtin.scan.binning import bin_covariates, gaps_by_name
from gofkit_builtin.scan.boxes import Box, inside, sharpen
from gofkit_builtin.scan.evidence import Lead
from gofkit_builtin.scan.histograms import column
from gofkit_builtin.scan.residuals import residuals_of

# So many of the scan's terms become candidates, if their merit is above the second number. A lesser
# one could not overcome its penalty.
_TRIED, _LEAST_MERIT = 8, -8.0
# The scan's merit can fall this far short of a repair's net gain, as it pays for a wider search.
_SLACK = 25
# A condition is idle if it changes its box's score and variance by less than this share. By
# judgement.
_IDLE = 0.05

# The covariates by their places.
Variables = Mapping[int, Variable]


def rivalling_the_best(leads: Sequence[Lead], ratio: float) -> list[Lead]:
    """Beside a gross misfit, the terms with a small fraction of its merit are not worth a fit."""
    return [lead for lead in leads if lead.term.merit > leads[0].term.merit / ratio - _SLACK]


def worth_trying(leads: Sequence[Lead]) -> list[Lead]:
    """The best of the scan's terms, no two of one form on the same covariates."""
    distinct: dict[object, Lead] = {}
    for lead in rivalling_the_best(leads, 2):
        if lead.term.merit > _LEAST_MERIT and len(distinct) < _TRIED:
            term = lead.term
            # Any function of one covariate leads to the same candidates.
            kinds = {(f.place, f.kind) for f in term.factors if len(term.factors) > 1}
            distinct.setdefault((term.places, term.is_box, frozenset(kinds)), lead)
    return list(distinct.values())


def candidates(sample: Sample, leads: Sequence[Lead], variables: Variables) -> list[Candidate]:
    """Wide ones are slow to fit, and often stand for each other.

    So only the first that reads one covariate is kept, and the first that reads more.
    """
    found = list(_all_candidates(sample, leads, variables))
    wide = sorted((c for c in found if _is_wide(c)), key=lambda c: c.opacity)
    of_one = [c for c in wide if len(c.reads) == 1]
    of_several = [c for c in wide if len(c.reads) > 1]
    return [c for c in found if c not in of_one[1:] + of_several[1:]]


def _is_wide(candidate: Candidate) -> bool:
    return len(candidate.names) > MOST_COLUMNS


def _all_candidates(
    sample: Sample, leads: Sequence[Lead], variables: Variables
) -> Iterator[Candidate]:
    for lead in (lead for lead in leads if not _is_plain_step(sample, lead)):
        box = _sharpened(sample, lead)
        if lead.term.is_box:
            found = _indicator(sample, _without_idle_conditions(sample, box))
        elif len(lead.term.factors) > 1:
            # A wide term is slow to fit, and with less than this it cannot pay for its levels.
            if lead.term.statistic < lead.term.df:
                continue
            found = _products(sample, lead, box, variables)
        else:
            found = _own_effects(sample, variables[lead.term.factors[0].place])
        # The penalty allows for the choice of the covariates, and of any box.
        rivals = math.comb(len(sample.covariates), len(lead.term.factors))
        if box:
            rivals = as_rivals(sample, round(math.exp(lead.term.cost)))
        yield from (replace(c, rivals=c.rivals * rivals) for c in found)


def _sharpened(sample: Sample, lead: Lead) -> Box:
    """The best cuts are those for the whole term, so its other factors weight the residuals."""
    residuals = residuals_of(sample)
    others = [factor for factor in lead.term.factors if factor.kind != "condition"]
    if others and lead.box:
        z = column(others, sample.cached(bin_covariates, of_covariates=True), slice(None))
        residuals = replace(
            residuals, score=residuals.score * z, variance=residuals.variance * z**2
        )
    return sharpen(sample, residuals, lead.box, slack_for_rounding(lead.term.statistic)).box


def _without_idle_conditions(sample: Sample, box: Box) -> Box:
    """A condition such as age > 20 may hold in nearly all rows, and then only clutters the term."""
    residuals = residuals_of(sample)

    def sums(ranges: Box) -> Array:
        rows = inside(sample, ranges)
        return np.array([residuals.score @ rows, residuals.variance @ rows])

    whole = sums(box)
    for own in box:
        others = tuple(other for other in box if other is not own)
        if others and np.allclose(sums(others), whole, rtol=_IDLE, atol=0):
            box = others
    return box


def _is_plain_step(sample: Sample, lead: Lead) -> bool:
    """`steps` proposes these, from all cuts."""
    if len(lead.term.factors) > 1 or not lead.term.is_box:
        return False
    (own,) = lead.box
    has_gaps = sample.covariates[own.place].name in gaps_by_name(sample)
    return math.isinf(own.high - own.low) and not has_gaps


def _conditions(sample: Sample, box: Box) -> tuple[tuple[Factor, ...], str]:
    """The factors whose product marks the box, and the box in words."""
    factors: list[Factor] = []
    words, members = [], inside(sample, box)
    for own in box:
        covariate = sample.covariates[own.place]
        x = covariate.values[members]
        if covariate.levels is not None or (len(x) and x.min() == x.max()):
            level = levels_of(covariate, np.array([int(own.high)]) if covariate.levels else x[:1])
            factors.append(level)
            words.append(f"{covariate.name} = {shown(level.originals[0])}")
        else:
            factors.append(Within(covariate.name, own.low, own.high))
            words.append(factors[-1].labels[0])
        if covariate.name in gaps_by_name(sample):  # Their filler may be in the range.
            gaps = next(c for c in sample.covariates if c.gaps_of == covariate.name)
            factors.append(levels_of(gaps, np.array([0])))
    return tuple(factors), " and ".join(words)


def _indicator(sample: Sample, box: Box) -> Iterator[Candidate]:
    factors, where = _conditions(sample, box)
    term = ":".join(label for factor in factors for label in factor.labels)
    yield adding(
        term, f"Add an indicator of {where}", (PLAIN, INVOLVED, OBSCURE)[len(box) - 1], factors
    )


def _products(sample: Sample, lead: Lead, box: Box, variables: Variables) -> Iterator[Candidate]:
    """The product with all its lower orders, so that no covariate's zero matters."""
    conditions, where = _conditions(sample, box)
    others = sorted((f for f in lead.term.factors if f.kind != "condition"), key=lambda f: f.place)
    involved = [variables[factor.place] for factor in others]
    plain: list[Factor] = []
    logged: list[Factor] = []
    for factor, v in zip(others, involved, strict=True):
        effect = v.main
        if factor.kind == "levels":
            if (every := all_levels(sample, v)) is None or len(lone_values(sample, v)):
                return
            effect = every
            # A product may owe all its gain to this main effect, which is far easier to read.
            if (alone := as_category(sample, every, v)) and _is_wide(alone):
                yield alone
        plain.append(effect)
        logged.append(v.number.logs[0] if factor.by_rank and v.number and v.number.logs else effect)
    for effects in [plain] if logged == plain else [plain, logged]:
        subsets = [s for size in range(len(effects) + 1) for s in combinations(effects, size)]
        mains = [
            m for e, v in zip(effects, involved, strict=True) for m in lacking_part(sample, e, v)
        ]
        products = [(*conditions, *s) for s in subsets if conditions or len(s) > 1]
        names = ":".join(map(effect_name, effects, involved))
        change = f"Add the interaction {names}"
        if len(effects) > 2:
            change += " with its lower orders"
        if conditions:
            change = f"Add a separate effect of {names} where {where}"
        term = ":".join([*(label for factor in conditions for label in factor.labels), names])
        opacity = INVOLVED if len(lead.term.factors) > 2 else PLAIN
        candidate = adding(term, change, opacity, *mains, *products)
        if _is_wide(candidate):
            candidate = replace(candidate, opacity=OBSCURE)
        is_single = len(mains) + len(products) == 1
        crossed = "*".join(written_factors([*conditions, *effects]))
        yield candidate if is_single else first_spelt(candidate, crossed)


def _own_effects(sample: Sample, v: Variable) -> Iterator[Candidate]:
    """What one covariate may need beyond the usual candidates: more knots, or more levels."""
    if v.number and len(v.number.fine_knots) > max(len(v.number.knots), 2):
        spline = Spline(Power(v.name), v.number.fine_knots)
        candidate = adding_shape(
            v, f"spline({v.name})", f"Add a spline of {v.name}", OBSCURE, (spline,)
        )
        yield replace(candidate, df=CUT_AS_COEFFICIENTS)  # Knots far out act much like cuts.
    yield from level_effects(sample, v)

"""Segments: the distinct boxes in which the predictions are most surely wrong.

They are picked one by one from the scan's boxes. Each must be wrong as it stands, and still wrong
once those before it are allowed for.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, SingleScores, measure_segment
from gofkit_builtin.scan.boxes import BoxScores, members_of, mirrors_the_rest, pruned
from gofkit_builtin.scan.cuts import Sharpened, sharpened
from gofkit_builtin.scan.evidence import cost_at, evidence_of, log_tail
from gofkit_builtin.scan.factors import BinnedTerm, factors_of
from gofkit_builtin.scan.residuals import residuals_of

# The boxes that are considered, and the most that are listed.
_CONSIDERED, _LISTED = 48, 10
# A box repeats those above it if they leave less than this share of its chi-square. By judgement.
_NEW_SHARE = 0.5
# The standard errors by which events must differ from the expected for a reader to see it.
_VISIBLE = 3.0
_LEVEL = 0.05


class _Picked(NamedTuple):
    """A box, and the scan's evidence for the lead that it was made from.

    `z` is the lead's statistic under the null, and `partial_z` allows for the boxes before it.
    """

    box: Sharpened
    lead: BinnedTerm
    cost: float
    z: float
    partial_z: float


def find_segments(sample: Sample) -> Sequence[Mapping[str, Any]]:
    """Those that are significant, the worst first; or else the worst alone."""
    leads = _distinct_boxes(sample)
    picked = [own for own in _pick(sample, leads) if own.box.members.any()]
    if not residuals_of(sample).of_own_fit:  # A fit's level forces the other rows to err in turn.
        picked += [*_other_of_two_levels(sample, picked), *_all_levels_but_one(sample, leads)]
    z = _z_under_the_null(sample, [own.box.members for own in picked])
    log_bounds = list(map(_log_bound, picked, z))
    segments = []
    for j in np.argsort(log_bounds, kind="stable"):
        pvalue = -math.expm1(-math.exp(log_bounds[j]))
        segments.append(measure_segment(sample, picked[j].box.term, pvalue, _critical_z(picked[j])))
    return [own for own in segments if own["pvalue_adjusted"] <= _LEVEL] or segments[:1]


def _distinct_boxes(sample: Sample) -> list[BinnedTerm]:
    distinct: dict[object, BinnedTerm] = {}
    for lead in evidence_of(sample).leads:
        if lead.is_box and len(distinct) < _CONSIDERED:
            distinct.setdefault(tuple((c.place, c.bins) for c in lead.conditions), lead)
    return [lead for lead in distinct.values() if not mirrors_the_rest(sample, lead.conditions)]


def _pick(sample: Sample, leads: list[BinnedTerm]) -> Iterator[_Picked]:
    members = [members_of(sample, lead.conditions) for lead in leads]
    z, scores = _z_under_the_null(sample, members), BoxScores.of(sample, members)
    covariates, is_unused = factors_of(sample), np.ones(len(leads), dtype=bool)
    costs = np.array([cost_at(own, lead, covariates) for own, lead in zip(z, leads, strict=True)])
    listed: list[Array] = []
    while len(listed) < _LISTED:
        partial_z, variance_left = _given(scores, above := BoxScores.of(sample, listed))
        keeps_its_error = (z * partial_z > 0) & (partial_z**2 >= _NEW_SHARE * scores.z**2)
        is_new = is_unused & keeps_its_error & (variance_left > 1 - _NEW_SHARE)
        log_pvalues = [log_tail(statistic, 1) for statistic in np.minimum(z**2, partial_z**2)]
        log_bounds = np.where(is_new, log_pvalues + costs, np.inf)
        # A large box can be significant with a slight error, if the fit absorbs most of it. So the
        # plain error decides among the significant ones, and after the first it must be visible.
        is_visible = abs(scores.plain_z) > (_VISIBLE if listed else 0)
        is_significant = (log_bounds <= math.log(_LEVEL)) & is_visible
        if is_significant.any():
            j = np.where(is_significant, scores.plain_z**2 - 2 * costs, -np.inf).round(5).argmax()
        elif is_new.any() and not listed:
            j = log_bounds.round(6).argmin()
        else:
            return
        box = sharpened(sample, pruned(sample, leads[j].conditions))
        is_unused[j] = False
        # Without its lesser conditions, it may be one that is listed already.
        if _given(BoxScores.of(sample, [box.members]), above)[1] > 1 - _NEW_SHARE:
            yield _Picked(box, leads[j], costs[j], z[j], partial_z[j])
            listed.append(box.members)


def _other_of_two_levels(sample: Sample, picked: Sequence[_Picked]) -> Iterator[_Picked]:
    """Where it errs the other way."""
    for own in picked:
        condition, *others = own.lead.conditions
        if not others and len(sample.covariate_bins[condition.place].tops) == 2:
            other = 1 - condition.bins[0]
            box = sharpened(sample, (replace(condition, bins=(other, other + 1)),))
            (z,) = _z_under_the_null(sample, [box.members])
            if z * own.z < 0:
                yield own._replace(box=box, z=z)


def _all_levels_but_one(sample: Sample, leads: Sequence[BinnedTerm]) -> Iterator[_Picked]:
    """If most levels have drifted alike, the search sees only that the last one differs."""
    for lead in [lead for lead in leads if len(lead.factors) == 1][:1]:
        bins = sample.covariate_bins[lead.factors[0].place]
        if bins.covariate.levels is None or len(bins) < 3:
            return
        level = sharpened(sample, lead.conditions)
        own_z, z = _z_under_the_null(sample, [level.members, ~level.members])
        (differs,) = BoxScores.of(sample, [level.members]).z
        if z * differs < 0 and abs(z) > abs(own_z):
            others = Sharpened(level.term.plus(-1).square, ~level.members, 1)
            yield _Picked(others, lead, lead.cost, z, -differs)


def _given(boxes: BoxScores, listed: BoxScores) -> tuple[Array, Array]:
    """Each box's z after its regression on the listed ones, and the share of its variance left."""
    correlations = boxes.directions @ listed.directions.T
    slopes = correlations @ np.linalg.pinv(listed.directions @ listed.directions.T, 1e-6)
    variance_left = np.maximum(1 - (slopes * correlations).sum(axis=1), 1e-3)
    return (boxes.z - slopes @ listed.z) / np.sqrt(variance_left), variance_left


def _z_under_the_null(sample: Sample, members: Sequence[Array]) -> Array:
    if not members:
        return np.empty(0)
    scores = SingleScores(sample, lambda rows: np.array([own[rows] for own in members]).T)
    return scores.self_normalised()


def _log_bound(picked: _Picked, z: float) -> float:
    """The log of a segment's p-value over its share of the level. `z` is that of its final box.

    That box claims no more than the scan's own did, or else it pays for all the cuts that were
    tried, ten times over. Nor does it claim more than the boxes before it have left.
    """
    as_scanned = log_tail(min(z**2, picked.z**2), 1)
    with_its_cuts = log_tail(z**2, 1) + math.log(10 * picked.box.tried)
    return picked.cost + max(min(as_scanned, with_its_cuts), log_tail(picked.partial_z**2, 1))


def _critical_z(picked: _Picked) -> float:
    """With it, the intervals of all boxes that the scan could have picked cover together."""
    return float(-scipy.special.ndtri(_LEVEL / 2 * math.exp(-picked.cost)))

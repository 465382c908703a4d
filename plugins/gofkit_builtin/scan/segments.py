"""Segments: the distinct boxes in which the predictions are most surely wrong."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, SingleScores
from gofkit_builtin.scan.boxes import Box, inside, sharpen
from gofkit_builtin.scan.evidence import evidence_of, log_tail
from gofkit_builtin.scan.queries import query
from gofkit_builtin.scan.residuals import Residuals, residuals_of

# The boxes that are considered, and the most that are listed.
_CONSIDERED, _LISTED = 48, 10
# A box repeats those above it if they leave less than this share of its chi-square. By judgement.
_NEW_SHARE = 0.5
# A condition is dropped if the box keeps this share of its chi-square without it. By judgement.
_KEPT_SHARE = 0.85
# The standard errors by which events must differ from the expected for a reader to see it.
_VISIBLE = 3.0
# A round cut is preferred to the best one, if its chi-square is within this of that one's.
_AS_GOOD = 2.0
# On training rows a segment holds at most this share of the trials; or half, with one condition.
_MOST_OF_TRAINING = 0.75
_LEVEL = 0.05


class _Found(NamedTuple):
    """`statistic` and `cost` are those of the scan's box, which became `box` out of `tried`."""

    box: Box
    statistic: float
    beyond_others: float
    cost: float
    tried: int


class _Directions(NamedTuple):
    """For each box: its unit vector after the fit, and its z statistic after and before that."""

    vectors: Array
    z: Array
    plain_z: Array


def find_segments(sample: Sample) -> list[dict[str, Any]]:
    """Those that are significant, the worst first; or else the worst alone."""
    costs: dict[Box, float] = {}
    for lead in evidence_of(sample).leads:
        if lead.term.is_box and len(costs) < _CONSIDERED:
            costs.setdefault(lead.box, lead.term.cost)
    boxes = [box for box in costs if not _mirrors_the_rest(sample, box)]
    found = list(_forward_selection(sample, boxes, np.array([costs[box] for box in boxes])))
    if not found:
        return []
    scores = _own_scores(sample, [segment.box for segment in found])
    ranked = sorted(
        (_log_bound(f, z**2), j) for j, (f, z) in enumerate(zip(found, scores, strict=True))
    )
    segments = [
        _described(sample, found[j].box, -math.expm1(-math.exp(bound))) for bound, j in ranked
    ]
    return [s for s in segments if s["pvalue_adjusted"] <= _LEVEL] or segments[:1]


def _mirrors_the_rest(sample: Sample, box: Box) -> bool:
    """Once a fit has set the level, a large box has just the opposite error of the other rows."""
    if not residuals_of(sample).of_own_fit:
        return False
    share = sample.trials @ inside(sample, box) / sample.n
    return bool(share > (_MOST_OF_TRAINING if len(box) > 1 else 0.5 + 1e-9))


class _Chosen:
    """The span of the boxes that were chosen so far, kept orthonormal by Gram-Schmidt."""

    def __init__(self, rows: int) -> None:
        self._basis, self._z = np.empty((0, rows)), np.empty(0)

    def __len__(self) -> int:
        return len(self._z)

    def beyond(self, boxes: _Directions) -> tuple[Array, Array]:
        """Each box's z statistic given the chosen ones, and the share of its variance left."""
        overlap = boxes.vectors @ self._basis.T
        left = np.maximum(1 - (overlap**2).sum(axis=1), 1e-3)
        return (boxes.z - overlap @ self._z) / np.sqrt(left), left

    def add(self, box: _Directions) -> None:
        z, left = self.beyond(box)
        rest = box.vectors - box.vectors @ self._basis.T @ self._basis
        self._basis, self._z = np.vstack([self._basis, rest / np.sqrt(left)]), np.append(self._z, z)


def _forward_selection(sample: Sample, boxes: list[Box], costs: Array) -> Iterator[_Found]:
    """Each box must be wrong as it stands, and still wrong once those before it are allowed for."""
    if not boxes:
        return
    residuals, own = residuals_of(sample), _own_scores(sample, boxes)
    offered, chosen = _directions(sample, residuals, boxes), _Chosen(len(residuals.some))
    while len(chosen) < _LISTED:
        beyond, left = chosen.beyond(offered)
        keeps_its_error = (own * beyond > 0) & (beyond**2 >= _NEW_SHARE * offered.z**2)
        is_new = keeps_its_error & (left > 1 - _NEW_SHARE)
        statistic = np.minimum(own**2, beyond**2)
        bounds = np.where(is_new, [log_tail(value, 1) for value in statistic] + costs, np.inf)
        # A large box can be significant with a slight error, if the fit absorbs most of it. So the
        # plain error decides among the significant ones, and after the first it must be visible.
        is_visible = abs(offered.plain_z) > (_VISIBLE if chosen else 0)
        is_significant = (bounds <= math.log(_LEVEL)) & is_visible
        if is_significant.any():
            merit = offered.plain_z**2 - 2 * costs
            j = int(np.where(is_significant, merit, -np.inf).round(5).argmax())
        elif not chosen and is_new.any():
            j = int(bounds.round(6).argmin())
        else:
            return
        box, tried = sharpen(sample, residuals, _pruned(sample, residuals, boxes[j]), _AS_GOOD)
        yield _Found(box, own[j] ** 2, beyond[j] ** 2, costs[j], tried)
        chosen.add(_directions(sample, residuals, [box]))
        own[j] = 0  # So that it is not chosen again.


def _pruned(sample: Sample, residuals: Residuals, box: Box) -> Box:
    """The box without the conditions that add little, however significant they are."""
    required = _KEPT_SHARE * _directions(sample, residuals, [box]).z[0] ** 2
    while len(box) > 1:
        shorter = [b for b in combinations(box, len(box) - 1) if not _mirrors_the_rest(sample, b)]
        statistics = _directions(sample, residuals, shorter).z ** 2
        if not (statistics >= required).any():
            break
        box = shorter[int(statistics.round(5).argmax())]
    return box


def _own_scores(sample: Sample, boxes: Sequence[Box]) -> Array:
    """The z statistic of each box under the sample's null."""

    def columns(rows: slice) -> Array:
        return np.array([inside(sample, box, rows) for box in boxes]).T

    return SingleScores(sample, columns).self_normalised()


def _directions(sample: Sample, residuals: Residuals, boxes: Sequence[Box]) -> _Directions:
    root = np.sqrt(residuals.weight)
    span = residuals.span / np.maximum(root, 1e-300)[:, None]
    directions, (plain, left) = np.empty((len(boxes), len(root))), np.empty((2, len(boxes)))
    for j, box in enumerate(boxes):
        members = inside(sample, box)
        whole = members[residuals.some] * root
        rest = whole - span @ (whole @ span)
        left[j] = (rest @ rest + 1e-300) / (whole @ whole + 1e-300)
        directions[j] = rest / math.sqrt(rest @ rest + 1e-300)
        plain[j] = residuals.score @ members / math.sqrt(residuals.variance @ members + 1e-300)
    return _Directions(directions, plain / np.sqrt(left.clip(1e-3)), plain)


def _log_bound(found: _Found, statistic: float) -> float:
    """The sharpened box claims no more than the scan's own did, or else pays for its cuts."""
    as_scanned = log_tail(min(statistic, found.statistic), 1)
    sharpened = log_tail(statistic, 1) + math.log(10 * found.tried)
    return found.cost + max(min(as_scanned, sharpened), log_tail(found.beyond_others, 1))


def _described(sample: Sample, box: Box, pvalue: float) -> dict[str, Any]:
    members = inside(sample, box)
    trials = sample.trials[members]
    observed, expected = float(sample.y @ members), float(sample.p[members] @ trials)
    # Sampling weights give the rates, and are then scaled to the number of rows.
    is_weighted = not sample.independent and bool((sample.trials % 1).any())
    n = len(trials) if is_weighted else round(trials.sum())
    scale = n / max(trials.sum(), 1e-300)
    return {
        "segment": query(sample, box),
        "n": n,
        "events": observed * scale if is_weighted else round(observed),
        "expected": expected * scale,
        "observed_over_expected": observed / expected if expected else math.inf,
        "pvalue_adjusted": pvalue,
    }

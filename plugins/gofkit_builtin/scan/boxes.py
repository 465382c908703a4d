"""Boxes: the rows that meet a condition on each of a few covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, row_blocks
from gofkit_builtin.scan.factors import BinnedFactor, factors_of
from gofkit_builtin.scan.histograms import inside
from gofkit_builtin.scan.residuals import residuals_of

# A condition is dropped if the box keeps this share of its chi-square without it. By judgement.
_KEPT_SHARE = 0.9
# On training rows a box holds at most this share of the trials; or half, with one condition.
_MOST_OF_TRAINING = 0.75

Box: TypeAlias = tuple[BinnedFactor, ...]


class BoxScores(NamedTuple):
    """The search's estimates for some boxes. They rank the boxes, and give no p-value.

    `z` allows for the fit, and `plain_z` does not. The products of the rows of `directions` are
    the correlations of the `z`.
    """

    z: Array
    plain_z: Array
    directions: Array

    @classmethod
    def of(cls, sample: Sample, members: Sequence[Array]) -> "BoxScores":
        residuals = residuals_of(sample)
        root = np.sqrt(residuals.weight)
        span = residuals.span / np.maximum(root, 1e-300)[:, None]
        before_fit = np.reshape([own[residuals.some] for own in members], (-1, len(root))) * root
        after_fit = before_fit - before_fit @ span @ span.T
        before, after = (np.linalg.norm(x, axis=1) + 1e-150 for x in (before_fit, after_fit))
        score, variance = np.zeros((2, len(members)))
        for rows in row_blocks(len(sample), len(members)) if members else ():
            block = np.array([own[rows] for own in members], float)
            score += block @ residuals.score[rows]
            variance += block @ residuals.variance[rows]
        plain_z = score / np.sqrt(variance + 1e-300)
        # The floor keeps rounding from making much of a box that the fit has all but absorbed.
        return cls(plain_z / np.maximum(after / before, 0.03), plain_z, after_fit / after[:, None])


def members_of(sample: Sample, box: Box) -> Array:
    return inside(box, factors_of(sample))


def mirrors_the_rest(sample: Sample, box: Box) -> bool:
    """Once a fit has set the level, a large box has just the opposite error of the other rows."""
    if not residuals_of(sample).of_own_fit:
        return False
    share = sample.trials @ members_of(sample, box) / sample.trials.sum()
    return bool(share > (_MOST_OF_TRAINING if len(box) > 1 else 0.5 + 1e-9))


def as_step(sample: Sample, box: Box) -> tuple[Box, Box] | None:
    """If the box is one side of one cut: the side below that cut, and the side above."""
    bins, (start, stop) = sample.covariate_bins[box[0].place], box[0].bins
    count = len(bins.tops)
    if len(box) > 1 or bins.covariate.levels or bins.gaps or (start > 0) == (stop < count):
        return None
    cut = start or stop
    return (replace(box[0], bins=(0, cut)),), (replace(box[0], bins=(cut, count)),)


def pruned(sample: Sample, box: Box, *, may_mirror: bool = False) -> Box:
    """The box without the cuts and conditions that add little, however significant they are.

    A repair `may_mirror` the rest of the rows, as both sides of a box make the same model.
    """

    def chi_squares(boxes: Sequence[Box]) -> Array:
        return BoxScores.of(sample, [members_of(sample, own) for own in boxes]).z ** 2

    required = _KEPT_SHARE * chi_squares([box])[0]
    while simpler := [
        own for own in _simpler(sample, box) if may_mirror or not mirrors_the_rest(sample, own)
    ]:
        statistics = chi_squares(simpler)
        if statistics.max() < required:
            break
        box = simpler[int(statistics.round(5).argmax())]
    return box


def _simpler(sample: Sample, box: Box) -> Iterator[Box]:
    """The box without one of its conditions, or without one end of a band."""
    simpler = list(combinations(box, len(box) - 1)) if len(box) > 1 else []
    for j, condition in enumerate(box):
        bins, (start, stop) = sample.covariate_bins[condition.place], condition.bins
        if not bins.covariate.levels and start > 0 and stop < len(bins.tops):
            sides = (0, stop), (start, len(bins.tops))
            simpler += [(*box[:j], replace(condition, bins=side), *box[j + 1 :]) for side in sides]
    for own in simpler:
        # A fit that has set the level makes both sides of a step equally wrong.
        yield from (residuals_of(sample).of_own_fit and as_step(sample, own)) or [own]

"""The columns whose scores the overall test reads, and their split into independent blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gofkit import NotApplicable, Sample
from gofkit.toolkit import Array, Scores, tie_width, weighted_moments
from gofkit_builtin.covariate.terms import Terms, quadratic_terms

LEVEL, SLOPE, BEND, TWIST = 0, 1, 2, 3
_SMOOTH = 4
_MOST_BINS, _MOST_TERMS = 20, 100
# Powers are taken of values clipped at this many standard deviations, so that a few outlying
# rows cannot carry a score and spoil its normality.
_CLIP = 3.0
# A direction joins a block only if this share of it is new. What is left of the others is an
# artefact of clipping or binning, which would cost degrees of freedom and bring no signal.
_NEW_SHARE = 0.2


@dataclass(frozen=True)
class Shapes:
    """The level, slope, bend and twist of the index; its bins; and terms in the covariates."""

    index: Array
    bin_of_row: Array
    bin_count: int
    terms: Terms | None
    note: str

    @classmethod
    def of(cls, sample: Sample) -> "Shapes":
        eta, weights = sample.linear_predictor, sample.variance
        mean, deviation = weighted_moments(eta, weights)
        index = (eta - mean) / deviation if deviation > 1e-10 else np.zeros(len(sample))
        # Each bin and each term needs some variance behind it before its score is normal.
        information = float(weights.sum())
        count = int(np.clip(information / 2, 1, _MOST_BINS))
        terms, note = None, ""
        if sample.has_covariates:
            most = int(np.clip(information / 2, 3, _MOST_TERMS))
            try:
                terms = quadratic_terms(sample, most, weights, linear=True, clip=_CLIP)
                note = terms.note
            except NotApplicable as reason:
                note = f"No covariate was examined. {reason}"
        return cls(index, _bins_of_equal_variance(sample, count), count, terms, note)

    @property
    def bins(self) -> range:
        return range(_SMOOTH, _SMOOTH + self.bin_count)

    @property
    def term_columns(self) -> range:
        return range(self.bins.stop, self.bins.stop + (len(self.terms.names) if self.terms else 0))

    def columns(self, rows: slice) -> Array:
        index = self.index[rows]
        clipped = np.clip(index, -_CLIP, _CLIP)
        Z = np.zeros((len(index), self.term_columns.stop))
        Z[:, LEVEL], Z[:, SLOPE] = 1, index
        # Together these span Stukel's two half-parabolas, split at the centre of the sample.
        Z[:, BEND], Z[:, TWIST] = clipped * clipped, clipped * abs(clipped)
        Z[np.arange(len(index)), _SMOOTH + self.bin_of_row[rows].astype(np.intp)] = 1
        if self.terms:
            Z[:, self.bins.stop :] = self.terms.columns(rows)
        return Z

    def sums_over_sorted_rows(self, values: Array) -> Array:
        """values @ columns, for rows in ascending order and without covariates."""
        low, middle, high = self.index.searchsorted([-_CLIP, 0, _CLIP])
        below, above = (
            values[inside] @ self.index[inside] ** 2 + _CLIP**2 * values[beyond].sum()
            for inside, beyond in (np.s_[low:middle, :low], np.s_[middle:high, high:])
        )
        edges = self.bin_of_row.searchsorted(np.arange(self.bin_count + 1, dtype=np.uint8))
        bins = [values[start:stop].sum() for start, stop in pairwise(edges)]
        return np.array([sum(bins), values @ self.index, above + below, above - below, *bins])


def _bins_of_equal_variance(sample: Sample, count: int) -> Array:
    if (sample.p[1:] - sample.p[:-1] > 1e-12 * sample.p[1:]).all():  # Sorted and without ties.
        through = np.cumsum(sample.variance)
        through -= sample.variance / 2
        shares = (np.arange(1, count) + 1e-9) / count * sample.variance.sum()
        sizes = np.diff(through.searchsorted(shares), prepend=0, append=len(through))
        return np.repeat(np.arange(count, dtype=np.uint8), sizes)
    order = np.argsort(sample.p)
    p, variance = sample.p[order], sample.variance[order]
    starts = np.flatnonzero(np.append(True, np.diff(p) > tie_width(p[1:])))
    mass = np.add.reduceat(variance, starts)
    # The nudge keeps a level that sits exactly on a boundary on one side of it.
    middle = (np.cumsum(mass) - mass / 2) / mass.sum() * count - 1e-9
    bins = np.empty(len(p), dtype=np.uint8)
    bins[order] = np.repeat(middle.astype(np.uint8), np.diff(starts, append=len(p)))
    return bins


def free_line(scores: Scores) -> list[int]:
    """Which of level and slope the fit has left free. A remnant this small is only rounding."""
    return [column for column in (LEVEL, SLOPE) if scores.unabsorbed[column] > 1e-6]


class Blocks:
    """Takes from the scores, one after another, blocks of independent standard normals."""

    def __init__(self, information: Array) -> None:
        self._information = information
        self._taken = np.zeros((len(information), 0))

    def take(self, columns: Sequence[int], new_share: float = _NEW_SHARE) -> Array:
        """Loadings L on the scores, with L' information L = I, for what these columns add."""
        information = self._information
        live = [column for column in columns if information[column, column] > 0]
        scale = np.sqrt(information[live, live])
        values, vectors = np.linalg.eigh(information[np.ix_(live, live)] / np.outer(scale, scale))
        kept = values > 1e-8
        loadings = np.zeros((len(information), int(kept.sum())))
        loadings[live] = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
        overlap = self._taken.T @ information @ loadings
        shares, rotation = np.linalg.eigh(np.eye(loadings.shape[1]) - overlap.T @ overlap)
        new = shares > new_share
        block: Array = (loadings - self._taken @ overlap) @ (
            rotation[:, new] / np.sqrt(shares[new])
        )
        self._taken = np.hstack([self._taken, block])
        return block

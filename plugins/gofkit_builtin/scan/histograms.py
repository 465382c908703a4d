"""Sums of the residuals in each bin of some covariates, weighted by a term."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from gofkit.toolkit import Array, row_blocks
from gofkit_builtin.scan.factors import BinnedFactor, Factors
from gofkit_builtin.scan.residuals import Residuals, chi_square, share_left

# The entries of one sparse matrix. Each is slow to set up, so they are large.
_ENTRIES = 1 << 17
# The span of a shift and slope has so many columns. A wider one is too slow to copy for each term.
_NARROW = 2
# The columns of a histogram. Those of the fit's span follow.
SCORE, VARIANCE, WEIGHT, SPAN = range(4)


def column(
    factors: Sequence[BinnedFactor], covariates: Sequence[Factors], rows: slice | Array
) -> Array:
    """Some rows of the product of the factors."""
    first, *others = (f.values.take(covariates[f.place].bins.codes[rows]) for f in factors)
    for values in others:
        first *= values
    return first


def inside(conditions: Sequence[BinnedFactor], covariates: Sequence[Factors]) -> Array:
    """Whether each row meets all the conditions."""
    members = np.ones(len(covariates[0].bins.codes), dtype=bool)
    for condition in conditions:
        codes, (start, stop) = covariates[condition.place].bins.codes, condition.bins
        members &= (codes >= start) & (codes < stop)
    return members


def statistic_of(sums: Array) -> Array:
    """The chi-square of each row of a histogram, or of sums of its rows."""
    left = share_left(sums[:, WEIGHT], sums[:, SPAN:])
    return chi_square(sums[:, SCORE], sums[:, VARIANCE], left)


class Histograms:
    """The bins of the covariates `among` are laid end to end, and each is a row of a histogram.

    In a large sample, the columns from WEIGHT on are summed only over a subsample.
    """

    def __init__(
        self, among: Sequence[Factors], every: Sequence[Factors], residuals: Residuals
    ) -> None:
        self._width, self._every, self._residuals = len(among), every, residuals
        self._starts = np.cumsum([0, *map(len, among)])
        shape = len(among[0].bins.codes), len(among)
        self._codes = np.empty(shape, np.min_scalar_type(self._starts[-1]))
        for rows in row_blocks(*shape):
            block = np.array([covariate.bins.codes[rows] for covariate in among], self._codes.dtype)
            self._codes[rows] = block.T + self._starts[:-1].astype(self._codes.dtype)

    def of(self, parent: Sequence[BinnedFactor]) -> Array:
        """For each bin, the sums that give the score of the parent's factors and its variance."""
        is_inside = inside([f for f in parent if f.kind == "condition"], self._every)
        slopes, residuals = [f for f in parent if f.kind != "condition"], self._residuals
        sums = np.zeros((self._starts[-1], SPAN + residuals.span.shape[1]))

        def values(rows: Array) -> Array:
            return column(slopes, self._every, rows) if slopes else np.ones(1)

        members, step = np.flatnonzero(is_inside), _ENTRIES // max(self._width, 4) + 1
        for rows in (members[start : start + step] for start in range(0, len(members), step)):
            z = values(rows)
            of_all = [residuals.score.take(rows) * z, residuals.variance.take(rows) * z**2]
            sums[:, :WEIGHT] += self._by_bin(rows, of_all)
        kept = np.flatnonzero(is_kept := is_inside.take(residuals.some))
        z = values(rows := residuals.some.take(kept))
        of_some = [residuals.weight.take(kept) * z**2]
        if residuals.span.shape[1] > _NARROW:  # The matrix picks its rows without a copy.
            sums[:, SPAN:] = self._summing(rows, np.append(0, is_kept.cumsum()), z) @ residuals.span
        else:
            of_some += list(residuals.span.take(kept, axis=0).T * z)
        sums[:, WEIGHT : WEIGHT + len(of_some)] = self._by_bin(rows, of_some)
        return sums

    def _by_bin(self, rows: Array, summands: list[Array]) -> Array:
        if self._width > 1:
            matrix = self._summing(rows, np.arange(len(rows) + 1), np.ones(1))
            return np.asarray(matrix @ np.column_stack(summands))
        bins = self._codes.ravel().take(rows).astype(np.intp)
        return np.array([np.bincount(bins, own, self._starts[-1]) for own in summands]).T

    def _summing(self, rows: Array, starts: Array, z: Array) -> Any:
        """A matrix with z in each row's bins. `starts` counts the rows before a column."""
        bins = self._codes.take(rows, axis=0).ravel().astype(np.int32)
        entries = z.repeat(len(bins) // max(len(z), 1))
        first = (starts * self._width).astype(np.int32)
        return scipy.sparse.csc_array((entries, bins, first), (self._starts[-1], len(starts) - 1))

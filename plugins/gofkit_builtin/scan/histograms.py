"""Sums of the residuals in each bin of some covariates, weighted by a term."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from gofkit.toolkit import Array, row_blocks
from gofkit_builtin.scan.factors import Factors
from gofkit_builtin.scan.residuals import Residuals, chi_square, share_left
from gofkit_builtin.scan.terms import BinnedFactor

# The entries of one sparse matrix. Each is slow to set up, so they are large.
_ENTRIES = 1 << 17
# A span of more columns is too slow to copy for each term.
_NARROW = 24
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


class Summands(NamedTuple):
    """Some columns of a histogram, for each of some `rows`, or of all if that is None.

    A term multiplies each column, and those that are `variances` twice.
    """

    rows: Array | None
    columns: Array
    variances: slice | None


def summands_of(residuals: Residuals) -> list[Summands]:
    """In a large sample, the columns from WEIGHT on are known only on a subsample."""
    of_all, of_some = [residuals.score, residuals.variance], [residuals.weight, residuals.span]
    some, wide = residuals.some if residuals.is_subsampled else None, []
    if residuals.span.shape[1] > _NARROW:
        wide = [Summands(some, np.ascontiguousarray(of_some.pop()), None)]
    if some is None:
        return [Summands(None, np.column_stack([*of_all, *of_some]), slice(VARIANCE, SPAN)), *wide]
    return [
        Summands(None, np.column_stack(of_all), slice(VARIANCE, None)),
        Summands(some, np.column_stack(of_some), slice(1)),
        *wide,
    ]


class Histograms:
    """The bins of the covariates `among` are laid end to end, and each is a row of a histogram."""

    def __init__(
        self, among: Sequence[Factors], every: Sequence[Factors], summands: Sequence[Summands]
    ) -> None:
        self._width, self._every, self._summands = len(among), every, summands
        self._starts = np.cumsum([0, *map(len, among)])
        shape = len(among[0].bins.codes), len(among)
        self._codes = np.empty(shape, np.min_scalar_type(self._starts[-1]))
        for rows in row_blocks(*shape):
            block = np.array([covariate.bins.codes[rows] for covariate in among], self._codes.dtype)
            self._codes[rows] = block.T + self._starts[:-1].astype(self._codes.dtype)

    def of(self, parent: Sequence[BinnedFactor]) -> Array:
        """For each bin, the sums that give the score of the parent's factors and its variance."""
        is_inside = inside([f for f in parent if f.kind == "condition"], self._every)
        slopes, sums = [factor for factor in parent if factor.kind != "condition"], []
        for some, columns, variances in self._summands:
            kept = (is_inside if some is None else is_inside[some]).nonzero()[0]
            rows = kept if some is None else some[kept]
            z = column(slopes, self._every, rows)[:, None] if slopes else None
            if variances is None:
                starts = np.bincount(kept + 1, minlength=len(columns) + 1).cumsum()
                sums.append(self._summing(rows, starts, z) @ columns)
                continue
            values = columns.take(kept, axis=0)
            if z is not None:
                values *= z
                values[:, variances] *= z
            sums.append(self._by_bin(rows, values))
        return np.concatenate(sums, axis=1)

    def _by_bin(self, rows: Array, values: Array) -> Array:
        totals, step = np.zeros((self._starts[-1], values.shape[1])), _ENTRIES // self._width + 1
        for block in (slice(start, start + step) for start in range(0, len(rows), step)):
            totals += self._summing(rows[block], np.arange(len(rows[block]) + 1)) @ values[block]
        return totals

    def _summing(self, rows: Array, starts: Array, z: Array | None = None) -> Any:
        """A matrix with z, or 1, in each row's bins. `starts` counts the rows before a column."""
        bins = self._codes.take(rows, axis=0).ravel().astype(np.int32)
        entries = np.ones(len(bins)) if z is None else z.repeat(self._width)
        first = (starts * self._width).astype(np.int32)
        return scipy.sparse.csc_array((entries, bins, first), (self._starts[-1], len(starts) - 1))

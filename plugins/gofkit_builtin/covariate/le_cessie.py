"""le Cessie and van Houwelingen (1995): residuals smoothed over the covariate space."""

from collections.abc import Iterator

import numpy as np

from gofkit import NotApplicable, Result, Sample
from gofkit.toolkit import Array, Resampler, Scores, chi2_result, weighted_moments
from gofkit_builtin.family import Family

_TILE = 256
# A factor with more levels is compared row by row, not by its indicators.
_FEW_LEVELS = 32
# So many rows stand for the kernel in the tail for sparse data.
_LANDMARKS = 40

TESTS = Family("covariate", needs=["design", "covariates"], supports=["counts"])


class _Distances:
    """Tiles of the distance matrix, as |a|^2 + |b|^2 - 2ab in one product."""

    def __init__(self, sample: Sample) -> None:
        columns, self._factors = [np.zeros((len(sample), 0))], []
        for item in sample.covariates:
            if item.levels is None:
                mean, deviation = weighted_moments(item.values, sample.trials)
                columns.append((item.values[:, None] - mean) / (deviation * np.sqrt(2)))
                continue
            levels = np.unique(item.values)
            weight = len(levels) / (len(levels) - 1)
            if len(levels) > _FEW_LEVELS:
                self._factors.append((item.values, weight))
            else:
                columns.append((item.values[:, None] == levels) * np.sqrt(weight / 2))
        points = np.hstack(columns)
        # Less its rounding error, so that equal rows are at a distance of exactly 0.
        squares, ones = (points**2).sum(axis=1) * (1 - 1e-14), np.ones(len(points))
        self._left = np.column_stack([points, squares, ones])
        self._right = np.column_stack([-2 * points, ones, squares])

    def between(self, rows: slice | Array, others: slice | Array) -> Array:
        squared = self._left[rows] @ self._right[others].T
        for codes, weight in self._factors:
            squared += (codes[rows, None] != codes[others]) * weight
        return np.asarray(squared)

    def from_diagonal(self, start: int) -> Iterator[tuple[slice, slice, Array]]:
        rows = slice(start, start + _TILE)
        for first in range(start, len(self._left), _TILE):
            others = slice(first, first + _TILE)
            squared = self.between(rows, others)
            if first == start:
                np.fill_diagonal(squared, 0)
            yield rows, others, np.sqrt(squared.clip(0, out=squared), out=squared)


def _allow_for_sparse_data(
    result: Result, sample: Sample, distances: _Distances, bandwidth: float
) -> Result:
    """By Nystrom's method, the kernel to a few rows gives a sum of squares like the statistic."""
    order = np.argsort(sample.p)
    mass = np.cumsum(sample.variance[order])
    # A row may be chosen twice, as its copies would be if it were repeated.
    chosen = order[mass.searchsorted(mass[-1] * (np.arange(_LANDMARKS) + 0.5) / _LANDMARKS)]
    kernel = (1 - np.sqrt(distances.between(slice(None), chosen).clip(0)) / bandwidth).clip(0)
    values, vectors = np.linalg.eigh(kernel[chosen])
    kept = values > 1e-3 * values[-1]
    loadings = vectors[:, kept] / np.sqrt(values[kept])
    return Scores(sample, kernel).allow_for_sparse_data(result, loadings)


@TESTS.add(
    "Residuals that are alike among rows with like covariates",
    citation="le Cessie and van Houwelingen (1995)",
    cost="quadratic",
    limit=20_000,
)
def le_cessie(sample: Sample, *, resampler: Resampler) -> Result:
    """Test whether rows with similar covariates have similar residuals.

    Parameters
    ----------
    max_rows : int or None, default 20000
        The test is skipped on more rows than this. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is an error that varies smoothly with
    the covariates.

    Statistic. The squared distance between two rows is a sum over the covariates.
    A number adds half the square of its standardised difference. A category with L
    levels adds L / (L - 1) if the rows differ in it. With h the mean distance, the
    sum over all pairs of rows i and j is::

        Q = sum((y_i - p_i) (y_j - p_j) max(0, 1 - distance_ij / h))

    Null distribution. Q is scaled to match a chi-square in its null mean M and
    variance W. So the reported statistic is 2 Q M / W, with 2 M^2 / W degrees of
    freedom. On training rows M and W allow for the fit, and on holdout rows
    nothing was fitted.

    Limits. The power fades with many covariates, as all rows are then about
    equally far apart. The time grows with the square of the number of rows.

    References
    ----------
    le Cessie and van Houwelingen (1995). Biometrics 51, 600-614.
    """
    trials, variance, span = sample.trials, sample.variance, sample.fitted_span()
    distances, starts = _Distances(sample), range(0, len(sample), _TILE)
    bandwidth = sum(
        (1 + (rows != others)) * (trials[rows] @ tile @ trials[others])
        for start in resampler.counting(starts)
        for rows, others, tile in distances.from_diagonal(start)
    )
    bandwidth = float(bandwidth / sample.n**2)

    # With A = sqrt(V) K sqrt(V), the null moments are those of M = (I - QQ') A (I - QQ').
    deviation = np.sqrt(variance)[:, None]
    vectors = np.column_stack([sample.residual, span * deviation])
    smoothed, squared_norm = np.zeros_like(vectors), 0.0
    for start in resampler.counting(starts):
        for rows, others, tile in distances.from_diagonal(start):
            kernel = np.subtract(bandwidth, tile, out=tile).clip(0, out=tile)
            smoothed[rows] += kernel @ vectors[others]
            if rows != others:
                smoothed[others] += kernel.T @ vectors[rows]
            squares = variance[rows] @ np.square(kernel, out=kernel) @ variance[others]
            squared_norm += (1 + (rows != others)) * squares / bandwidth**2
    smoothed /= bandwidth
    statistic = sample.residual @ smoothed[:, 0]
    outer = smoothed[:, 1:] * deviation
    inner = span.T @ outer
    diagonal = variance + (span * (span @ inner - 2 * outer)).sum(axis=1)
    squared_norm += (inner**2).sum() - 2 * (outer**2).sum()

    mean = diagonal.sum()
    spread = diagonal**2 @ ((1 - 6 * variance / trials) / variance) + 2 * squared_norm
    if mean <= 1e-9 * variance.sum() or spread <= 0:
        raise NotApplicable("The fit absorbs all that the kernel can see.")
    result = chi2_result(2 * statistic * mean / spread, 2 * mean**2 / spread, bandwidth=bandwidth)
    return _allow_for_sparse_data(result, sample, distances, bandwidth)

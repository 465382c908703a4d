"""le Cessie and van Houwelingen (1995): residuals smoothed over the covariate space."""

from collections.abc import Iterator

import numpy as np

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, chi2_result, weighted_moments

_BLOCK_CELLS = 1 << 16


def _distances(sample: Sample) -> Iterator[tuple[slice, Array]]:
    """Blocks of rows of the distance matrix."""
    numeric = [item.values for item in sample.covariates if item.levels is None]
    factors = [item.values for item in sample.covariates if item.levels is not None]
    points = np.array(numeric).reshape(-1, len(sample))
    mean, deviation = weighted_moments(points.T, sample.trials)
    points = (points - mean[:, None]) / (deviation[:, None] * np.sqrt(2))
    levels = [len(np.unique(codes)) for codes in factors]
    step = max(_BLOCK_CELLS // len(sample), 8)
    for start in range(0, len(sample), step):
        rows = slice(start, start + step)
        squared = np.zeros((len(sample.p[rows]), len(sample)))
        difference = np.empty_like(squared)
        for column in points:
            np.subtract(column[rows, None], column, out=difference)
            squared += np.square(difference, out=difference)
        for codes, count in zip(factors, levels, strict=True):
            squared += (codes[rows, None] != codes) * (count / (count - 1))
        yield rows, np.sqrt(squared, out=squared)


def le_cessie(sample: Sample) -> Result:
    trials, variance, span = sample.trials, sample.variance, sample.fitted_span()
    bandwidth = (
        sum(trials[rows] @ block @ trials for rows, block in _distances(sample)) / sample.n**2
    )

    # With A = sqrt(V) K sqrt(V), the null moments are those of M = (I - QQ') A (I - QQ').
    deviation = np.sqrt(variance)[:, None]
    vectors = np.column_stack([sample.residual, span * deviation])
    smoothed, squared_norm = np.empty_like(vectors), 0.0
    for rows, block in _distances(sample):
        block /= -bandwidth
        block += 1
        kernel = np.maximum(block, 0, out=block)
        smoothed[rows] = kernel @ vectors
        squared_norm += variance[rows] @ np.square(kernel, out=kernel) @ variance
    statistic = sample.residual @ smoothed[:, 0]
    outer = smoothed[:, 1:] * deviation
    inner = span.T @ outer
    diagonal = variance + (span * (span @ inner - 2 * outer)).sum(axis=1)
    squared_norm += (inner**2).sum() - 2 * (outer**2).sum()

    mean = diagonal.sum()
    spread = diagonal**2 @ ((1 - 6 * variance / trials) / variance) + 2 * squared_norm
    if mean <= 1e-9 * variance.sum() or spread <= 0:
        raise NotApplicable("The fit absorbs all that the kernel can see.")
    return chi2_result(2 * statistic * mean / spread, 2 * mean**2 / spread, bandwidth=bandwidth)


TESTS = [
    GofTest(
        "le_cessie",
        le_cessie,
        family="covariate",
        purpose="Residuals that are alike among rows with like covariates",
        citation="le Cessie and van Houwelingen (1995)",
        needs=["design", "covariates"],
        supports=["counts"],
        cost="quadratic",
        limit=20_000,
    )
]

"""The overall test's p-value where a few outcomes can carry a score, and normality fails."""

from collections.abc import Callable

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Scores, binomial_tail
from gofkit_builtin.overall.shapes import Shapes

# So many rows are drawn for each direction, within these bounds. By judgement.
_CELLS_PER_DIRECTION, _CELLS = 10, (200, 600)


def finite_pvalue(
    shapes: Shapes,
    scores: Scores,
    basis: Array,
    statistic: Callable[[Array], Array],
    threshold: float,
) -> float:
    """The tail of a statistic of `scores.score @ basis`, for independent binomial outcomes."""
    sample = shapes.sample
    row, trials, leverage = _distinct_rows(sample, shapes, scores, basis)
    variance = trials * (sample.variance / sample.trials)[row]
    most = int(np.clip(_CELLS_PER_DIRECTION * basis.shape[1], *_CELLS))
    is_subsampled = len(row) > most
    if is_subsampled:
        chosen, chance = _subsample(variance, np.minimum(leverage, threshold), most)
        row, trials = row[chosen], np.round(trials[chosen] / chance)
    loadings = np.empty((len(row), basis.shape[1]))
    for rows, block in scores.blocks():
        inside = (row >= rows.start) & (row < rows.stop)
        loadings[inside] = block[row[inside] - rows.start] @ basis
    loadings /= np.sqrt(sample.variance[row])[:, None]
    variance = trials * (sample.variance / sample.trials)[row]
    if is_subsampled or sample.training:
        # Restore the unit covariance that all rows of the fit give.
        values, vectors = np.linalg.eigh((loadings.T * variance) @ loadings)
        loadings = loadings @ (vectors / np.sqrt(np.maximum(values, 1e-3))) @ vectors.T
    return binomial_tail(statistic, threshold, trials, sample.p[row], loadings, sample.events)


def _distinct_rows(
    sample: Sample, shapes: Shapes, scores: Scores, basis: Array
) -> tuple[Array, Array, Array]:
    """One row of each kind in a canonical order, the kind's trials, and one outcome's leverage."""
    mark, leverage = np.empty((2, len(sample)))
    mixer = np.sqrt(np.arange(2, shapes.term_columns.stop + 2)) % 1 + 0.5
    for rows, block in scores.blocks():
        mark[rows] = shapes.columns(rows) @ mixer
        leverage[rows] = ((block @ basis) ** 2).sum(axis=1) / sample.variance[rows]
    keys = np.round([mark, shapes.index(slice(None))], 6)
    order = np.lexsort(keys)
    order = order[(sample.p[order] > 0) & (sample.p[order] < 1)]
    starts = np.flatnonzero(np.append(True, np.diff(keys[:, order]).any(axis=0)))
    return order[starts], np.add.reduceat(sample.trials[order], starts), leverage[order[starts]]


def _subsample(variance: Array, leverage: Array, most: int) -> tuple[Array, Array]:
    """A systematic sample that favours rows of high leverage, with their inclusion chances."""
    spread, kurtosis = variance * leverage, variance * leverage**2
    worth = spread / spread.sum() + kurtosis / kurtosis.sum()
    scale = most / worth.sum()
    for _ in range(4):
        sure = scale * worth >= 1
        scale = (most - sure.sum()) / max(worth[~sure].sum(), 1e-300)
    chance = np.minimum(scale * worth, 1)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.4321), prepend=0))
    return chosen, chance[chosen]

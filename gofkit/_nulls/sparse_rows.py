"""The tail of a statistic of scores, where a few outcomes can carry one and normality fails."""

from collections.abc import Callable

import numpy as np

from gofkit._nulls.base import Blocks, Null
from gofkit._numerics.arrays import Array
from gofkit._numerics.finite import binomial_tail

# So many rows are drawn for each direction, within these bounds. By judgement.
_CELLS_PER_DIRECTION, _CELLS = 10, (200, 600)


def excess_kurtosis(null: Null, blocks: Blocks) -> float:
    """Summed over directions of variance 1, were the outcomes Poisson. `blocks` yields those."""
    total = 0.0
    for rows, directions in blocks():
        trials = null.sampled_trials(rows)
        leverage = np.einsum("ij,ij->i", directions, directions) * trials.inflation
        total += leverage**2 @ ((1 - 2 * trials.chance) ** 2 / trials.variance)
    return total


def rows_tail(
    null: Null,
    blocks: Blocks,
    keys: Array,
    statistic: Callable[[Array], Array],
    threshold: float,
    design_effect: float,
) -> float:
    """The chance that `statistic` of directions of variance 1 reaches the threshold.

    Rows with equal `keys` are alike. A `design_effect` above 1 makes the outcomes come in clumps of
    that size, which are so many times as rare.
    """
    law = null.sampled_trials(slice(None))
    leverage, width = np.empty(len(law.chance)), 0
    for rows, block in blocks():
        leverage[rows], width = (block**2).sum(axis=1), block.shape[1]
    scale = law.inflation / law.variance  # From a standardised residual's square to an outcome's.
    if np.ptp(law.inflation):
        keys = np.vstack([np.log(law.inflation), law.chance, keys])
    row, trials = _distinct_rows(np.round(keys, 6), law.number, law.chance)
    unit_variance, leverage = law.variance / law.number, (leverage * scale)[row]
    most = int(np.clip(_CELLS_PER_DIRECTION * width, *_CELLS))
    if is_subsampled := len(row) > most:
        variance = trials * unit_variance[row]
        chosen, chance = _subsample(variance, np.minimum(leverage, threshold), most)
        row, trials = row[chosen], np.round(trials[chosen] / chance)
    loadings = np.empty((len(row), width))
    for rows, block in blocks():
        inside = (row >= rows.start) & (row < rows.stop)
        loadings[inside] = block[row[inside] - rows.start]
    loadings *= np.sqrt(scale[row])[:, None]
    p, variance = law.chance[row], trials * unit_variance[row]
    if design_effect > 1:
        trials, p = _in_clumps(trials, p, design_effect)
        variance = trials * p * (1 - p)
    if is_subsampled or null.training or design_effect > 1:
        # Restore the unit covariance that all rows of the fit give.
        values, vectors = np.linalg.eigh((loadings.T * variance * design_effect) @ loadings)
        whitener = (vectors / np.sqrt(np.maximum(values, 1e-3) / design_effect)) @ vectors.T
        loadings = loadings @ whitener
    return binomial_tail(statistic, threshold, trials, p, loadings, null.rows.counted[1])


def _distinct_rows(keys: Array, trials: Array, chance: Array) -> tuple[Array, Array]:
    """One row of each kind in a canonical order, and the kind's trials."""
    order = np.lexsort(keys)
    order = order[(chance[order] > 0) & (chance[order] < 1)]
    starts = np.flatnonzero(np.append(True, np.diff(keys[:, order]).any(axis=0)))
    return order[starts], np.add.reduceat(trials[order], starts)


def _in_clumps(trials: Array, p: Array, size: float) -> tuple[Array, Array]:
    """Fewer trials, in which the rarer outcome is expected so many times less often."""
    fewer = np.ceil(trials / size)
    rarer = np.minimum(p, 1 - p) * trials / (size * fewer)
    return fewer, np.where(p > 0.5, 1 - rarer, rarer)


def _subsample(variance: Array, leverage: Array, most: int) -> tuple[Array, Array]:
    """A systematic sample that favours rows of high leverage, with their inclusion chances."""
    spread, kurtosis = variance * leverage, variance * leverage**2
    importance = spread / spread.sum() + kurtosis / kurtosis.sum()
    scale = most / importance.sum()
    for _ in range(4):
        sure = scale * importance >= 1
        scale = (most - sure.sum()) / max(importance[~sure].sum(), 1e-300)
    chance = np.minimum(scale * importance, 1)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.4321), prepend=0))
    return chosen, chance[chosen]

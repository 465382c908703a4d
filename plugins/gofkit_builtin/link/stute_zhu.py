"""Cumulative residuals along the predictions (Stute and Zhu 2002)."""

import math
from functools import partial
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from gofkit import Result, Sample
from gofkit.toolkit import Array, Resampler, tie_width
from gofkit_builtin.family import Family

Refit: TypeAlias = Literal["step", "newton"]
# The rows in ascending order, and the weight of the cumulative sum after each. Each column holds a
# run of them, so that all runs can be added up at once; the last is filled up with weights of 0.
Sweep: TypeAlias = tuple[Array, Array]
_LONGEST_RUN = 40

TESTS = Family("link", needs=["design"], supports=["counts"])


def sweep(position: Array, rows: Sample, tolerance: float | Array) -> Sweep:
    """Tied rows enter together: their weight falls on the last of them."""
    order = np.argsort(position)
    gap_needed = tolerance if isinstance(tolerance, float) else tolerance[order[1:]]
    ends = np.flatnonzero(np.append(np.diff(position[order]) > gap_needed, True))
    weights = np.zeros(len(order))
    weights[ends] = np.diff(np.cumsum(rows.trials[order])[ends], prepend=0)
    length = min(math.isqrt(len(order) // 4) + 1, _LONGEST_RUN)
    return _in_runs(order, length), _in_runs(weights / rows.n**2, length)


def _in_runs(values: Array, length: int) -> Array:
    padded = np.append(values, np.zeros(-len(values) % length, values.dtype))
    return np.ascontiguousarray(padded.reshape(-1, length).T)


def mean_square(sweeps: list[Sweep], residuals: Array, _: Array) -> Array:
    residuals, total = np.ascontiguousarray(residuals), np.zeros(residuals.shape[1])
    path = np.empty((*sweeps[0][0].shape, len(total)))
    ones = np.ones(len(path))
    for order, weights in sweeps:
        np.take(residuals, order, axis=0, out=path, mode="clip")
        sums = (ones @ path.reshape(len(path), -1)).reshape(path.shape[1:])
        path[0, 1:] += np.cumsum(sums[:-1], axis=0)
        for before, step in pairwise(path):
            step += before
        squares = np.square(path, out=path).reshape(-1, len(total))
        total += weights.ravel() @ squares
    return total / len(sweeps)


def _along_index(rows: Sample, fixed: Sweep, residuals: Array, p: Array) -> Array:
    if p.shape[1] == 1 and np.array_equal(p[:, 0], rows.p):
        return mean_square([fixed], residuals, p)
    refitted = zip(residuals.T, p.T, strict=True)
    each = (mean_square([sweep(q, rows, tie_width(q))], e[:, None], q) for e, q in refitted)
    return np.concatenate(list(each))


@TESTS.add(
    "Residuals that drift along the predictions; no bins",
    citation="Stute and Zhu (2002)",
    cost="resampling",
    limit=500_000,
)
def stute_zhu(
    sample: Sample, *, resampler: Resampler, replicates: int = 1000, refit: Refit = "step"
) -> Result:
    """Test whether the residuals drift along the predictions, without bins.

    Parameters
    ----------
    replicates : int, default 1000
        The number of redrawn samples.
    refit : {"step", "newton"}, default "step"
        On training rows, whether each redrawn sample takes one linear step from
        the fit, or is refitted in full.
    max_rows : int or None, default 500000
        The test is skipped on more rows than this. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is any smooth error of the calibration curve.

    Statistic. For each of the n rows, R is the sum of y - p over all rows whose
    prediction is no larger than its own. Tied rows thus enter together::

        T = sum(R^2) / n^2

    Null distribution. The null distribution is simulated by redrawing the outcomes
    from p. On holdout rows p stays fixed. On training rows each redrawn sample
    allows for the fit, as `refit` says.

    Limits. The test misses errors that cancel among rows with similar predictions.
    Its p-value cannot be below 1 / (replicates + 1).

    References
    ----------
    Stute and Zhu (2002). Scandinavian Journal of Statistics 29, 535-545.
    """
    rows = sample.pooled
    statistic = partial(_along_index, rows, sweep(rows.p, rows, tie_width(rows.p)))
    return resampler.bootstrap(sample, statistic, replicates, refit)

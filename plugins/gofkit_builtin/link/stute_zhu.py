"""Cumulative residuals along the predictions (Stute and Zhu 2002)."""

from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from gofkit import GofTest, Result, Sample
from gofkit.toolkit import Array, Resampler, tie_width

Refit: TypeAlias = Literal["step", "newton"]
# The rows in ascending order, and the weight of the cumulative sum after each.
Sweep: TypeAlias = tuple[Array, Array]


def sweep(position: Array, rows: Sample, tolerance: float | Array) -> Sweep:
    """Tied rows enter together: their weight falls on the last of them."""
    order = np.argsort(position)
    gap_needed = tolerance if isinstance(tolerance, float) else tolerance[order[1:]]
    ends = np.flatnonzero(np.append(np.diff(position[order]) > gap_needed, True))
    weights = np.zeros(len(order))
    weights[ends] = np.diff(np.cumsum(rows.trials[order])[ends], prepend=0)
    return order, weights / rows.n**2


def mean_square(sweeps: list[Sweep], residuals: Array, _: Array) -> Array:
    total = np.zeros(residuals.shape[1])
    path = np.empty(residuals.shape)
    # NumPy adds down a column one number at a time; as complex numbers, two go at once.
    pairs = path.view(np.complex128) if len(total) % 2 == 0 else path
    for order, weights in sweeps:
        np.take(residuals, order, axis=0, out=path, mode="clip")
        np.cumsum(pairs, axis=0, out=pairs)
        total += weights @ np.square(path, out=path)
    return total / len(sweeps)


def _along_index(rows: Sample, fixed: Sweep, residuals: Array, p: Array) -> Array:
    if p.shape[1] == 1 and np.array_equal(p[:, 0], rows.p):
        return mean_square([fixed], residuals, p)
    refitted = zip(residuals.T, p.T, strict=True)
    return np.concatenate(
        [mean_square([sweep(q, rows, tie_width(q))], e[:, None], q) for e, q in refitted]
    )


def stute_zhu(
    sample: Sample, *, resampler: Resampler, replicates: int = 1000, refit: Refit = "step"
) -> Result:
    rows = sample.pooled
    statistic = partial(_along_index, rows, sweep(rows.p, rows, tie_width(rows.p)))
    return resampler.bootstrap(sample, statistic, replicates, refit)


TESTS = [
    GofTest(
        "stute_zhu",
        stute_zhu,
        family="link",
        purpose="Residuals that drift along the predictions; no bins",
        citation="Stute and Zhu (2002)",
        needs=["design"],
        supports=["counts"],
        cost="resampling",
        limit=500_000,
    ),
]

"""Cumulative residuals along the index (Stute and Zhu) and along all directions (Escanciano)."""

from collections.abc import Iterator
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from gofkit import GofTest, Result, Sample
from gofkit.toolkit import Array, Resampler, require_size

Refit: TypeAlias = Literal["step", "newton"]
# The rows in ascending order, and the weight of the cumulative sum after each.
Sweep: TypeAlias = tuple[Array, Array]

_EXACT_LIMIT = 1000


def _sweep(position: Array, rows: Sample, tolerance: float | Array) -> Sweep:
    """Tied rows enter together: their weight falls on the last of them."""
    order = np.argsort(position)
    gap_needed = tolerance if isinstance(tolerance, float) else tolerance[order[1:]]
    ends = np.flatnonzero(np.append(np.diff(position[order]) > gap_needed, True))
    weights = np.zeros(len(order))
    weights[ends] = np.diff(np.cumsum(rows.trials[order])[ends], prepend=0)
    return order, weights / rows.n**2


def _mean_square(sweeps: list[Sweep], residuals: Array, _: Array) -> Array:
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
        return _mean_square([fixed], residuals, p)
    refitted = zip(residuals.T, p.T, strict=True)
    return np.concatenate(
        [_mean_square([_sweep(q, rows, 1e-12 * q)], e[:, None], q) for e, q in refitted]
    )


def stute_zhu(
    sample: Sample, *, resampler: Resampler, replicates: int = 1000, refit: Refit = "step"
) -> Result:
    rows = sample.pooled
    statistic = partial(_along_index, rows, _sweep(rows.p, rows, 1e-12 * rows.p))
    return resampler.bootstrap(sample, statistic, replicates, refit)


def _uniform_directions(width: int, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Each is uniform on the sphere; taken in orthogonal frames they cover it more evenly."""
    if width == 1:
        yield from (np.ones(1), -np.ones(1))
        return
    for start in range(0, count, width):
        frame, triangle = np.linalg.qr(rng.standard_normal((width, min(width, count - start))))
        yield from (frame * np.sign(triangle.diagonal())).T


def _exact_kernel(points: Array, trials: Array) -> Array:
    """The sum over l of A_ijl: the chance that a random direction puts i and j at or below l."""
    kernel = np.zeros((len(points), len(points)))
    for origin, weight in zip(points, trials, strict=True):
        arms = points - origin
        length = np.linalg.norm(arms, axis=1)
        at_origin = length == 0
        arms /= np.where(at_origin, 1, length)[:, None]
        cosine = arms @ arms.T
        # arccos would turn a rounding of 1e-16 at either end into an angle of 1e-8.
        cosine *= 1 + 1e-15
        chance = np.arccos(np.clip(-cosine, -1, 1, out=cosine), out=cosine)
        chance[at_origin] = chance[:, at_origin] = np.pi
        chance[np.ix_(at_origin, at_origin)] = 2 * np.pi
        kernel += weight * chance
    return np.asarray(kernel / (2 * np.pi * trials.sum() ** 2))


def _quadratic_form(kernel: Array, residuals: Array, _: Array) -> Array:
    return np.asarray((residuals * (kernel @ residuals)).sum(axis=0))


def projection(
    sample: Sample,
    *,
    rng: np.random.Generator,
    resampler: Resampler,
    directions: int | Literal["exact"] = 48,
    standardize: bool = True,
    replicates: int = 1000,
    refit: Refit = "step",
    max_rows: float = _EXACT_LIMIT,
) -> Result:
    if directions == "exact":
        require_size("projection", len(sample), max_rows)
    rows = sample.pooled
    points = rows.features(standardize)
    if directions == "exact":
        statistic = partial(_quadratic_form, _exact_kernel(points, rows.trials))
    else:
        positions = (points @ w for w in _uniform_directions(points.shape[1], directions, rng))
        sweeps = [_sweep(x, rows, 1e-13 * float(abs(x).max())) for x in positions]
        statistic = partial(_mean_square, sweeps)
    return resampler.bootstrap(sample, statistic, replicates, refit)


TESTS = [
    GofTest(
        "projection",
        projection,
        family="covariate",
        purpose="Misfit along any direction of the covariate space",
        citation="Escanciano (2006); Liu and others (2024)",
        needs=["design", "covariates"],
        supports=["counts"],
        cost="resampling",
        limit=20_000,
    ),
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

"""Cumulative residuals along all directions of the covariates (Escanciano 2006)."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from gofkit import Result, Sample
from gofkit.toolkit import Array, Resampler, require_size
from gofkit_builtin.covariate.standardised import coordinates
from gofkit_builtin.family import Family
from gofkit_builtin.link.stute_zhu import Refit, mean_square, sweep

_EXACT_LIMIT = 1000

TESTS = Family("covariate", needs=["design", "covariates"], supports=["counts"])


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


@TESTS.add(
    "Misfit along any direction of the covariate space",
    citation="Escanciano (2006); Liu and others (2024)",
    cost="resampling",
    limit=20_000,
)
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
    """Test whether the residuals drift along any direction of the covariates.

    Parameters
    ----------
    directions : int or "exact", default 48
        The number of random directions. With "exact" the mean is over all
        directions, and the time grows with the cube of the number of rows.
    standardize : bool, default True
        Whether the covariates are first scaled to a standard deviation of 1, so
        that their units do not matter.
    replicates : int, default 1000
        The number of redrawn samples.
    refit : {"step", "newton"}, default "step"
        On training rows, whether each redrawn sample takes one linear step from
        the fit, or is refitted in full.
    max_rows : int or None, default 20000
        The test is skipped on more rows than this. With exact directions the
        default is 1000. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is any error that depends on the
    covariates.

    Statistic. The covariates of the n rows are projected on a direction. For each
    row, R is the sum of y - p over all rows whose projection is no larger than its
    own::

        T = the mean over the directions of sum(R^2) / n^2

    Null distribution. The null distribution is simulated by redrawing the outcomes
    from p. On holdout rows p stays fixed. On training rows each redrawn sample
    allows for the fit, as `refit` says.

    Limits. The test is weak against rough errors, and against one wrong term among
    many covariates. The random directions depend on the seed `rng`. The p-value
    cannot be below 1 / (replicates + 1).

    References
    ----------
    Escanciano (2006). Econometric Theory 22, 1030-1051.

    Liu and others (2024). Statistics and Computing 34, 175.
    """
    if directions == "exact":
        require_size("projection", len(sample), max_rows)
    rows = sample.pooled
    points = coordinates(rows, standardize)(slice(None)).T
    if directions == "exact":
        statistic = partial(_quadratic_form, _exact_kernel(points, rows.trials))
    else:
        positions = (points @ w for w in _uniform_directions(points.shape[1], directions, rng))
        sweeps = [sweep(x, rows, 1e-13 * float(abs(x).max())) for x in positions]
        statistic = partial(mean_square, sweeps)
    return resampler.bootstrap(sample, statistic, replicates, refit)

"""The squared kernel calibration error (Widmann, Lindsten and Zachariah 2019)."""

from functools import partial

import numpy as np
import scipy

from gofkit import GofTest, InputError, Result, Sample
from gofkit.toolkit import Array, Resampler, weighted_moments


def _kernel_error(rows: Sample, band: Array, residuals: Array, _: Array) -> Array:
    # The recurrence s[i] = e[i] + decay[i] s[i - 1] is a bidiagonal system.
    running = scipy.linalg.lapack.dtbtrs(band, residuals, uplo="L", diag="U")[0]
    all_pairs = 2 * np.einsum("ij,ij->j", residuals, running) - np.einsum(
        "ij,ij->j", residuals, residuals
    )
    own_squares = (1 - 2 * rows.p) @ residuals + rows.variance.sum()
    return np.asarray((all_pairs - own_squares) / (rows.n * (rows.n - 1)))


def skce(
    sample: Sample, *, resampler: Resampler, bandwidth: float | None = None, replicates: int = 1000
) -> Result:
    """Test whether rows with similar predictions have similar residuals.

    Parameters
    ----------
    bandwidth : float, optional
        The width of the kernel. By default it is the standard deviation of p.
    replicates : int, default 1000
        The number of redrawn samples.
    max_rows : int or None, default 500000
        The test is skipped on more rows than this. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is any smooth error of the calibration curve.

    Statistic. The squared kernel calibration error is a mean over all pairs of
    different rows i and j. It needs no bins, and it can be negative::

        mean((y_i - p_i) (y_j - p_j) exp(-abs(p_i - p_j) / bandwidth))

    Null distribution. The null distribution is simulated by redrawing the outcomes
    from p. On holdout rows p stays fixed. On training rows each redrawn sample
    takes one linear step from the fit.

    Limits. The test misses errors that are finer than the kernel. Its p-value
    cannot be below 1 / (replicates + 1).

    References
    ----------
    Widmann, Lindsten and Zachariah (2019). Advances in Neural Information
    Processing Systems 32, 12257-12267.
    """
    rows = sample.pooled
    if bandwidth is None:
        bandwidth = max(float(weighted_moments(rows.p, rows.trials)[1]), 1e-9)
    elif bandwidth <= 0:
        raise InputError(f"skce: bandwidth={bandwidth}. Pass a positive number.")
    decay = np.exp(-abs(np.diff(rows.p)) / bandwidth)
    band = np.array([np.ones(len(rows)), np.append(-decay, 0)], order="F")
    return resampler.bootstrap(sample, partial(_kernel_error, rows, band), replicates)


TESTS = [
    GofTest(
        "skce",
        skce,
        family="prediction",
        purpose="Residuals that are alike among like predictions; no bins",
        citation="Widmann, Lindsten and Zachariah (2019)",
        needs=["design"],
        supports=["counts"],
        cost="resampling",
        limit=500_000,
    )
]

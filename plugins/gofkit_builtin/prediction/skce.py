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
    """The kernel is exp(-|p - q| / bandwidth), by default with the standard deviation of p."""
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

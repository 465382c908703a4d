"""Measures of the calibration error that are tested by resampling: SKCE, ECE and an e-value."""

import math
from functools import partial

import numpy as np
import scipy

from gofkit import InputError, NotApplicable, Result, Sample
from gofkit.toolkit import Array, Binning, Resampler, Table, log_likelihood, weighted_moments
from gofkit_builtin.family import Family

TESTS = Family("prediction", needs=["design"], supports=["counts"], cost="resampling")


def _kernel_error(rows: Sample, band: Array, residuals: Array, _: Array) -> Array:
    # The recurrence s[i] = e[i] + decay[i] s[i - 1] is a bidiagonal system.
    running = scipy.linalg.lapack.dtbtrs(band, residuals, uplo="L", diag="U")[0]
    all_pairs = np.einsum("ij,ij->j", residuals, 2 * running - residuals)
    own_squares = (1 - 2 * rows.p) @ residuals + rows.variance.sum()
    return np.asarray((all_pairs - own_squares) / (rows.n * (rows.n - 1)))


@TESTS.add(
    "Residuals that are alike among like predictions; no bins",
    citation="Widmann, Lindsten and Zachariah (2019)",
    limit=500_000,
)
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


def _binned_error(table: Table, n: int, residuals: Array, _: Array) -> Array:
    return np.asarray(abs(table.sum(residuals)).sum(axis=0) / n)


@TESTS.add(
    "An expected calibration error beyond what chance gives",
    citation="Vaicenavicius and others (2019)",
    limit=500_000,
)
def ece_resampling(
    sample: Sample,
    *,
    resampler: Resampler,
    groups: int = 10,
    binning: Binning = "rank",
    replicates: int = 1000,
) -> Result:
    """Test whether the expected calibration error is more than chance gives.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "rank"
        The rule that forms the bins, or their cut points.
    replicates : int, default 1000
        The number of redrawn samples.
    max_rows : int or None, default 500000
        The test is skipped on more rows than this. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. Even then
    the expected calibration error, or ECE, is above 0 by chance.

    Statistic. The n rows are put into bins by p. A bin has O events, of which
    E = sum(p) were expected::

        ECE = sum(abs(O - E)) / n

    Null distribution. The null distribution is simulated by redrawing the outcomes
    from p. On holdout rows p stays fixed. On training rows each redrawn sample
    takes one linear step from the fit. The bins stay fixed.

    Limits. The test ignores the signs and the order of the gaps, so it is weaker
    than `edge_poly3` against a smooth error. It misses errors that cancel within a
    bin. Its p-value cannot be below 1 / (replicates + 1).

    References
    ----------
    Vaicenavicius and others (2019). Proceedings of Machine Learning Research 89,
    3459-3467.
    """
    table = sample.pooled.table(groups, binning)
    if sample.training and len(table) < 2:
        raise NotApplicable("The fit leaves no error in a single bin.")
    return resampler.bootstrap(sample, partial(_binned_error, table, sample.n), replicates)


def _recalibrated(p: Array, events: Array, trials: Array) -> Array:
    """The isotonic fit to the rows that have trials, interpolated to all rows."""
    seen = trials > 0
    known, events, trials = p[seen], events[seen], trials[seen]
    starts = scipy.optimize.isotonic_regression(events / trials, weights=trials).blocks
    # Half an event in each block keeps the fit off 0 and 1, where one miss makes the e-value 0.
    rate = (np.add.reduceat(events, starts[:-1]) + 0.5) / (np.add.reduceat(trials, starts[:-1]) + 1)
    return np.asarray(np.interp(p, known, np.repeat(rate, np.diff(starts))))


def _log_evalue(rows: Sample, rng: np.random.Generator) -> float:
    # The trials are shuffled without regard to their outcomes, and dealt into two halves.
    counts = np.concatenate([rows.y, rows.trials - rows.y]).astype(np.int64)
    taken = rng.multivariate_hypergeometric(counts, rows.n // 2, method="marginals")
    events = taken[: len(rows)].astype(np.float64)
    trials = events + taken[len(rows) :]
    recalibrated = _recalibrated(rows.p, events, trials)
    events, trials = rows.y - events, rows.trials - trials
    gain = log_likelihood(events, trials, recalibrated) - log_likelihood(events, trials, rows.p)
    return float(gain)


@TESTS.add(
    "Whether an isotonic recalibration predicts better; valid at any n",
    citation="Henzi and others (2024)",
    needs=["holdout"],
    limit=2_000_000,
)
def ehl(sample: Sample, *, rng: np.random.Generator, splits: int = 20) -> Result:
    """Test whether an isotonic recalibration predicts better, by an e-value.

    Parameters
    ----------
    splits : int, default 20
        The number of random splits of the rows.
    max_rows : int or None, default 2000000
        The test is skipped on more rows than this. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is that some rising function of p predicts better.

    Statistic. Each split fits an isotonic regression of y on p to half of the
    rows. Half an event and half a non-event are added to each of its steps. On the
    other half, the likelihood of that fit is divided by the likelihood of p. The
    mean of these ratios over the splits is the e-value. The statistic is its
    natural logarithm, since the e-value itself can overflow.

    Null distribution. On holdout rows the e-value has an expectation of at most 1.
    So min(1, 1 / e-value) is a valid p-value at any sample size, and no
    distribution is needed. The test is skipped on training rows, where p was
    fitted to the outcomes.

    Limits. The test is very conservative, and so has little power against a small
    error. The splits depend on the seed `rng`.

    References
    ----------
    Henzi and others (2024). The New England Journal of Statistics in Data Science
    2, 175-189.
    """
    if sample.n >= 10**9:
        raise NotApplicable("The split handles fewer than a billion trials.")
    logs = [_log_evalue(sample.levels, rng) for _ in range(splits)]
    log_evalue = float(np.logaddexp.reduce(logs)) - math.log(splits)
    note = "Conservative by design: the p-value is one over an e-value."
    return Result(statistic=log_evalue, pvalue=math.exp(-max(log_evalue, 0)), note=note)

"""The e-value Hosmer-Lemeshow test (Henzi and others 2024)."""

import math

import numpy as np
import scipy

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, log_likelihood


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


TESTS = [
    GofTest(
        "ehl",
        ehl,
        family="prediction",
        purpose="Whether an isotonic recalibration predicts better; valid at any n",
        citation="Henzi and others (2024)",
        needs=["holdout"],
        supports=["counts"],
        cost="resampling",
        limit=2_000_000,
    )
]

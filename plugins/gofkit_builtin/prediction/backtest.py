"""The tests of a rating grade's default rate that banks and their supervisors use."""

from typing import Literal, TypeAlias

import scipy

from gofkit import Result, Sample
from gofkit_builtin.family import Family

# "greater" is against more events than were predicted.
Alternative: TypeAlias = Literal["greater", "less", "two-sided"]

TESTS = Family("prediction", needs=["holdout"], supports=["counts", "sums"])


def _counts(sample: Sample) -> tuple[int, int, float]:
    """The events, the non-events and the mean prediction, from sums alone."""
    events, n = sample.events, sample.n
    return events, n - events, min(max((events - sample.totals.e) / n, 0.0), 1.0)


def _result(sample: Sample, greater: float, less: float, alternative: Alternative) -> Result:
    tails = {"greater": greater, "less": less, "two-sided": min(2 * min(greater, less), 1.0)}
    side = {"greater": "too many", "less": "too few"}.get(alternative)
    note = f"One-sided, against {side} events." if side else ""
    return Result(statistic=sample.events, pvalue=tails[alternative], note=note)


@TESTS.add("More events than the mean prediction allows; exact", citation="Basel Committee (2005)")
def binomial(sample: Sample, *, alternative: Alternative = "greater") -> Result:
    """Test the number of events against the mean prediction, exactly.

    Parameters
    ----------
    alternative : {"greater", "less", "two-sided"}, default "greater"
        With "greater" the test looks for too many events, and with "less" for too
        few. The two-sided p-value is twice the smaller of those two.

    Notes
    -----
    Hypothesis. Each of the n rows has the same chance of an event, which is the
    mean prediction P. This is the usual back-test of a rating grade, so use it
    with `by`.

    Statistic. The statistic is the number of events D.

    Null distribution. On holdout rows, D is binomial with n trials and the chance
    P. For "greater", the p-value is the chance of at least D events. The test is
    skipped on training rows, where the fit has matched P to the event rate.

    Limits. The test sees only the level, and by default only too many events. It
    takes the events to be independent. It is conservative, because a count is
    discrete, and more so if the predictions vary.

    References
    ----------
    Basel Committee (2005). Studies on the validation of internal rating systems.
    Working Paper 14.
    """
    events, others, p = _counts(sample)
    greater = scipy.special.betainc(events, others + 1, p) if events else 1.0
    less = scipy.special.betaincc(events + 1, others, p) if others else 1.0
    return _result(sample, float(greater), float(less), alternative)


@TESTS.add(
    "More events than the mean prediction allows; by Jeffreys' prior",
    citation="European Central Bank (2019)",
)
def jeffreys(sample: Sample, *, alternative: Alternative = "greater") -> Result:
    """Test the event rate against the mean prediction, under Jeffreys' prior.

    Parameters
    ----------
    alternative : {"greater", "less", "two-sided"}, default "greater"
        With "greater" the test looks for too many events, and with "less" for too
        few. The two-sided p-value is twice the smaller of those two.

    Notes
    -----
    Hypothesis. Each of the n rows has the same chance of an event, which is the
    mean prediction P. This is a back-test of a rating grade, so use it with `by`.

    Statistic. The statistic is the number of events D.

    Null distribution. On holdout rows, the posterior of the true event rate under
    Jeffreys' prior is::

        Beta(D + 1/2, n - D + 1/2)

    For "greater", the p-value is the posterior chance that the rate is at most P.
    The test is skipped on training rows, where the fit has matched P to the event
    rate.

    Limits. The test sees only the level, and by default only too many events. It
    takes the events to be independent. It is not exact, and its p-value is smaller
    than that of `binomial`. It is conservative if the predictions vary.

    References
    ----------
    European Central Bank (2019). Instructions for reporting the validation results
    of internal models.
    """
    events, others, p = _counts(sample)
    posterior = events + 0.5, others + 0.5, p
    greater, less = scipy.special.betainc(*posterior), scipy.special.betaincc(*posterior)
    return _result(sample, float(greater), float(less), alternative)

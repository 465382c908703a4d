"""The tests of a rating grade's default rate that banks and their supervisors use."""

from functools import partial
from typing import Literal, TypeAlias

import scipy

from gofkit import GofTest, Result, Sample

# "greater" is against more events than were predicted.
Alternative: TypeAlias = Literal["greater", "less", "two-sided"]


def _counts(sample: Sample) -> tuple[int, int, float]:
    events, n = sample.events, sample.n
    return events, n - events, min(max((events - sample.totals.e) / n, 0.0), 1.0)


def _result(sample: Sample, greater: float, less: float, alternative: Alternative) -> Result:
    tails = {"greater": greater, "less": less, "two-sided": min(2 * min(greater, less), 1.0)}
    side = {"greater": "too many", "less": "too few"}.get(alternative)
    note = f"One-sided, against {side} events." if side else ""
    return Result(statistic=sample.events, pvalue=tails[alternative], note=note)


def binomial(sample: Sample, *, alternative: Alternative = "greater") -> Result:
    events, others, p = _counts(sample)
    greater = scipy.special.betainc(events, others + 1, p) if events else 1.0
    less = scipy.special.betaincc(events + 1, others, p) if others else 1.0
    return _result(sample, float(greater), float(less), alternative)


def jeffreys(sample: Sample, *, alternative: Alternative = "greater") -> Result:
    events, others, p = _counts(sample)
    posterior = events + 0.5, others + 0.5, p
    greater, less = scipy.special.betainc(*posterior), scipy.special.betaincc(*posterior)
    return _result(sample, float(greater), float(less), alternative)


_test = partial(GofTest, family="prediction", needs=["holdout"], supports=["counts", "sums"])
TESTS = [
    _test(
        "binomial",
        binomial,
        purpose="More events than the mean prediction allows; exact",
        citation="Basel Committee (2005)",
    ),
    _test(
        "jeffreys",
        jeffreys,
        purpose="The same, by the posterior under Jeffreys' prior",
        citation="European Central Bank (2019)",
    ),
]

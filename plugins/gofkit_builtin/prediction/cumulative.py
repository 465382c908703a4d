"""The cumulative sum of residuals against Brownian motion (Arrieta-Ibarra and others 2022)."""

import math

import numpy as np

from gofkit import Result, Sample
from gofkit.toolkit import Array
from gofkit_builtin.family import Family

_TERMS = 40

TESTS = Family(
    "prediction",
    citation="Arrieta-Ibarra and others (2022)",
    needs=["holdout"],
    supports=["counts"],
)


def maximum_sf(x: float) -> float:
    """P(max |B(t)| > x) on [0, 1], by reflection."""
    if x < 0.15:  # The lower tail is under 1e-23.
        return 1.0
    return min(2 * sum((-1) ** k * math.erfc((2 * k + 1) * x / 2**0.5) for k in range(_TERMS)), 1)


def range_sf(x: float) -> float:
    """P(max B - min B > x) on [0, 1] (Feller 1951)."""
    if x < 0.3:  # The lower tail is under 1e-21.
        return 1.0
    return min(-4 * sum((-1) ** k * k * math.erfc(k * x / 2**0.5) for k in range(1, _TERMS)), 1)


def _path(sample: Sample) -> tuple[Array, str]:
    rows = sample.levels
    total = rows.variance.sum()
    coarse = rows.variance.max() > total / 50
    note = "Conservative here: the path has too few steps to be Brownian." if coarse else ""
    return np.append(0, np.cumsum(rows.residual)) / np.sqrt(total), note


@TESTS.add("Too many or too few events below some prediction")
def cumulative_ks(sample: Sample) -> Result:
    """Test the largest cumulative residual along the predictions.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is a surplus or a deficit of events below some prediction.

    Statistic. The rows are sorted by p. At each distinct prediction t, the path
    has the value::

        C(t) = (sum of y - p over rows with p <= t) / sqrt(sum(p (1 - p)))

    The statistic is the largest absolute value of C, as in the Kolmogorov-Smirnov
    test.

    Null distribution. On holdout rows, the statistic is distributed as the largest
    absolute value of a Brownian motion from time 0 to 1. The test is skipped on
    training rows, where the fit pulls the statistic towards zero.

    Limits. With few distinct predictions the path has too few steps to be
    Brownian, and the test is conservative. A note says so. The test misses errors
    that cancel among rows with similar predictions.

    References
    ----------
    Arrieta-Ibarra and others (2022). Journal of Machine Learning Research 23(351),
    1-54.
    """
    path, note = _path(sample)
    statistic = abs(path).max()
    return Result(statistic=statistic, pvalue=maximum_sf(statistic), note=note)


@TESTS.add("Too many or too few events in some range of predictions")
def cumulative_kuiper(sample: Sample) -> Result:
    """Test the range of the cumulative residuals along the predictions.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is a surplus or a deficit of events in some interval of
    predictions.

    Statistic. The rows are sorted by p. At each distinct prediction t, the path
    has the value::

        C(t) = (sum of y - p over rows with p <= t) / sqrt(sum(p (1 - p)))

    The path starts at 0. The statistic is its largest value less its smallest, as
    in Kuiper's test.

    Null distribution. On holdout rows, the statistic is distributed as the range
    of a Brownian motion from time 0 to 1. The test is skipped on training rows,
    where the fit pulls the statistic towards zero.

    Limits. With few distinct predictions the path has too few steps to be
    Brownian, and the test is conservative. A note says so. The test misses errors
    that cancel among rows with similar predictions.

    References
    ----------
    Arrieta-Ibarra and others (2022). Journal of Machine Learning Research 23(351),
    1-54.

    Feller (1951). Annals of Mathematical Statistics 22, 427-432.
    """
    path, note = _path(sample)
    statistic = float(np.ptp(path))
    return Result(statistic=statistic, pvalue=range_sf(statistic), note=note)

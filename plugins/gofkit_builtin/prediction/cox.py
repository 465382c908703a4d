"""Holdout tests of the level and the slope: Cox's (1958), and Spiegelhalter's (1986)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofkit import NotApplicable, Result, Sample, toolkit
from gofkit.toolkit import Array, Fit, Scores, chi2_result, normal_result
from gofkit_builtin.family import Family

TESTS = Family("prediction", citation="Cox (1958)", needs=["holdout"])


@dataclass(frozen=True)
class DistinctPredictions:
    """The distinct predictions, ascending.

    Those that are rightly 0 or 1 have no logit and stay right under any rising map: they are left
    out.
    """

    p: Array
    eta: Array
    y: Array
    trials: Array

    @classmethod
    def of(cls, sample: Sample) -> "DistinctPredictions":
        rows = sample.levels
        used = ((rows.p > 0) & (rows.p < 1)) | (rows.residual != 0)
        return cls(rows.p[used], rows.eta[used], rows.y[used], rows.trials[used])

    @property
    def distinct(self) -> int:
        """How many distinct log-odds the predictions strictly between 0 and 1 have."""
        return len(np.unique(self.eta[(self.p > 0) & (self.p < 1)]))

    def fit(self, columns: Array, start: Array | None = None) -> Fit:
        """The columns must span 1 and eta, unless eta is constant."""
        if start is None:  # Extreme predictions are a poor start, and a flat line a safe one.
            start = self.eta if np.ptp(self.eta) < 30 else np.zeros(len(self.eta))
        return toolkit.fit_binomial(columns, self.y, self.trials, start)

    def gain(self, fit: Fit) -> float:
        """The deviance that the fit removes."""
        return max(2 * (float(fit.log_likelihood) - self._baseline), 0)

    @cached_property
    def _baseline(self) -> float:
        return float(self.fit(np.empty((len(self.eta), 0)), self.eta).log_likelihood)


def _signed_score(sample: Sample, column: Array) -> Result:
    """The score test for one column, as a signed z. It allows for any sampling design."""
    scores = Scores(sample, column)
    z = math.copysign(math.sqrt(scores.test()[0]), scores.score[0])
    return scores.allow_for_sparse_data(normal_result(z))


def _sum_of_residuals(sample: Sample, z: float, weight: Callable[[Array], Array]) -> Result:
    """The result for a standardised sum over independent rows, each with a `weight` of its p."""
    result = normal_result(z)
    if result.pvalue > 0.05:
        return result
    table = sample.table()
    direction = (weight(table.mean_p) * np.sqrt(table.variance))[:, None]
    direction /= np.linalg.norm(direction) or 1
    squared = replace(result, statistic=z * z)
    found = toolkit.allow_for_thin_bins(squared, sample, table, lambda u: u[:, 0] ** 2, direction)
    return replace(found, statistic=z)


@TESTS.add(
    "Predictions that are too high or too low on average", supports=["counts", "sums", "sampling"]
)
def calibration_in_the_large(sample: Sample) -> Result:
    """Test whether the predictions are too high or too low on average.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is that the total of the events differs from the total of the
    predictions.

    Statistic. A positive value means more events than were predicted::

        z = sum(y - p) / sqrt(sum(p (1 - p)))

    Under a sampling design, z is the signed root of the score test that allows for
    the design.

    Null distribution. On holdout rows, z is referred to both tails of the standard
    normal. The test is skipped on training rows, where the fit pulls the statistic
    towards zero.

    Limits. The test sees only the level, and misses errors that cancel in the
    total.

    References
    ----------
    Cox (1958). Biometrika 45, 562-565.
    """
    if not sample.independent:
        return _signed_score(sample, np.ones(len(sample)))
    return _sum_of_residuals(sample, sample.totals.e / math.sqrt(sample.totals.v), np.ones_like)


@TESTS.add(
    "A Brier score unlike the one that the predictions promise",
    citation="Spiegelhalter (1986)",
    supports=["counts", "sums", "sampling"],
)
def spiegelhalter(sample: Sample) -> Result:
    """Test whether the Brier score is what the predictions promise.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The Brier
    score, which is the mean of (y - p)^2, then has the expectation
    mean(p (1 - p)).

    Statistic. A positive value means a worse Brier score than was expected::

        z = sum((1 - 2 p) (y - p)) / sqrt(sum((1 - 2 p)^2 p (1 - p)))

    Under a sampling design, z is the signed root of the score test that allows for
    the design.

    Null distribution. On holdout rows, z is referred to both tails of the standard
    normal. The test is skipped on training rows, where the fit pulls the statistic
    towards zero. There, `unweighted_ss` tests the same sum.

    Limits. The test misses a shift of predictions that are centred on 1/2, as the
    errors on the two sides then cancel.

    References
    ----------
    Spiegelhalter (1986). Statistics in Medicine 5, 421-433.
    """
    totals = sample.totals
    if totals.ccv <= 1e-20 * sample.n:
        raise NotApplicable("Every uncertain prediction is 1/2, so the Brier score cannot vary.")
    if not sample.independent:
        return _signed_score(sample, 1 - 2 * sample.p)
    return _sum_of_residuals(sample, totals.ce / math.sqrt(totals.ccv), lambda p: 1 - 2 * p)


@TESTS.add("A calibration intercept other than 0 or a slope other than 1", supports=["counts"])
def cox_calibration(sample: Sample) -> Result:
    """Test that the calibration intercept is 0 and the slope is 1.

    Notes
    -----
    Hypothesis. In this logistic regression of the outcomes y on the predictions p,
    a is 0 and b is 1::

        logit(chance of an event) = a + b logit(p)

    Statistic. The statistic is the deviance of p less the deviance of that
    regression, which is the likelihood ratio statistic.

    Null distribution. On holdout rows the statistic is chi-square with 2 degrees
    of freedom. If all predictions are equal, only a is tested, with 1. The test is
    skipped on training rows, where the fit pulls the statistic towards zero.

    Limits. The test misses a calibration curve that bends around the right line.
    It is skipped if the regression meets separation, which means that a
    coefficient grows without bound.

    References
    ----------
    Cox (1958). Biometrika 45, 562-565.
    """
    rows = DistinctPredictions.of(sample)
    df = min(rows.distinct, 2)
    fit = rows.fit(np.vander(rows.eta, df, increasing=True))
    if not fit.converged:
        raise NotApplicable("The regression of y on logit p meets separation.")
    note = "The predictions are constant, so only their level is tested." if df == 1 else ""
    return chi2_result(rows.gain(fit), df, note)

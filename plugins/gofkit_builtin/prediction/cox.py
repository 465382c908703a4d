"""Cox's (1958) holdout tests of the level, and of the intercept and slope."""

import math
from functools import partial

import numpy as np

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import chi2_result, fit_binomial, log_likelihood, normal_result


def calibration_in_the_large(sample: Sample) -> Result:
    return normal_result(sample.totals.e / math.sqrt(sample.totals.v))


def distinct_uncertain(levels: Sample) -> int:
    """How many distinct log-odds the predictions strictly between 0 and 1 have."""
    return len(np.unique(levels.eta[(levels.p > 0) & (levels.p < 1)]))


def cox_calibration(sample: Sample) -> Result:
    rows = sample.levels
    df = min(distinct_uncertain(rows), 2)
    fit = fit_binomial(np.vander(rows.eta, df, increasing=True), rows.y, rows.trials, rows.eta)
    if not fit.converged:
        raise NotApplicable("The regression of y on logit p meets separation.")
    gain = fit.log_likelihood - log_likelihood(rows.y, rows.trials, rows.p)
    note = "The predictions are constant, so only their level is tested." if df == 1 else ""
    return chi2_result(max(2 * float(gain), 0), df, note)


_test = partial(GofTest, family="prediction", needs=["holdout"], supports=["counts", "sums"])
TESTS = [
    _test(
        "calibration_in_the_large",
        calibration_in_the_large,
        purpose="Predictions that are too high or too low on average",
        citation="Cox (1958)",
    ),
    _test(
        "cox_calibration",
        cox_calibration,
        purpose="A calibration intercept other than 0 or a slope other than 1",
        citation="Cox (1958)",
        supports=["counts"],
    ),
]

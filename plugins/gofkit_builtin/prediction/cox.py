"""Cox's (1958) holdout tests of the level, and of the intercept and slope."""

import math
from functools import partial

import numpy as np

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, Scores, chi2_result, normal_result
from gofkit_builtin.prediction.recalibration import Levels


def signed_score(sample: Sample, column: Array) -> Result:
    scores = Scores(sample, column)
    return normal_result(math.copysign(math.sqrt(scores.test()[0]), scores.score[0]))


def calibration_in_the_large(sample: Sample) -> Result:
    if not sample.independent:
        return signed_score(sample, np.ones(len(sample)))
    return normal_result(sample.totals.e / math.sqrt(sample.totals.v))


def cox_calibration(sample: Sample) -> Result:
    rows = Levels.of(sample)
    df = min(rows.distinct, 2)
    fit = rows.fit(np.vander(rows.eta, df, increasing=True))
    if not fit.converged:
        raise NotApplicable("The regression of y on logit p meets separation.")
    note = "The predictions are constant, so only their level is tested." if df == 1 else ""
    return chi2_result(rows.gain(fit), df, note)


_test = partial(GofTest, family="prediction", needs=["holdout"], supports=["counts", "sums"])
TESTS = [
    _test(
        "calibration_in_the_large",
        calibration_in_the_large,
        purpose="Predictions that are too high or too low on average",
        citation="Cox (1958)",
        supports=["counts", "sums", "sampling"],
    ),
    _test(
        "cox_calibration",
        cox_calibration,
        purpose="A calibration intercept other than 0 or a slope other than 1",
        citation="Cox (1958)",
        supports=["counts"],
    ),
]

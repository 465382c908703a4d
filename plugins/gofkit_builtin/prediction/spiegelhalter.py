"""Spiegelhalter's (1986) holdout test of the Brier score."""

import math

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import normal_result
from gofkit_builtin.prediction.cox import signed_score


def spiegelhalter(sample: Sample) -> Result:
    totals = sample.totals
    if totals.ccv <= 1e-20 * sample.n:
        raise NotApplicable("Every uncertain prediction is 1/2, so the Brier score cannot vary.")
    if not sample.independent:
        return signed_score(sample, 1 - 2 * sample.p)
    return normal_result(totals.ce / math.sqrt(totals.ccv))


TESTS = [
    GofTest(
        "spiegelhalter",
        spiegelhalter,
        family="prediction",
        purpose="A Brier score unlike the one that the predictions promise",
        citation="Spiegelhalter (1986)",
        needs=["holdout"],
        supports=["counts", "sums", "sampling"],
    )
]

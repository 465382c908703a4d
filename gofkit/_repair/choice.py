"""Which of the fitted candidates becomes the repair."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gofkit._repair.base_model import BaseModel, FittedCandidate

# Net gains within this distance are near equals, as by the usual rule for Akaike's criterion.
_NEAR = 2.0
# In a huge sample every remainder is significant, and the advice should name the main cause. So the
# distance grows to this share of the best net gain. By judgement.
_SHARE_OF_GAIN = 0.05
# A refitted model can be repaired again, but a map is used as it is. So it may give up no more than
# this share of the deviance. By judgement; studies.repairs measures the result.
_SHARE_OF_DEVIANCE = 0.002


class Choice(NamedTuple):
    """`alternative` is of another kind, does about as well, and has no more coefficients.

    `strongest` has the largest net gain, however hard it is to read.
    """

    best: FittedCandidate
    alternative: FittedCandidate | None
    strongest: FittedCandidate


def choose(
    base: BaseModel, fitted: Sequence[FittedCandidate], only_covariates_fail: bool
) -> Choice | None:
    """The most readable of those with nearly the best net gain; None if none is worth its penalty.

    `fitted` comes by falling net gain.
    """
    is_holdout = base.null.whole_fit is None
    useful = [fit for fit in fitted if fit.net_gain > 0]
    if only_covariates_fail and is_holdout:
        # A recalibration is no advice here. A term need only beat the line that comes with it.
        to_beat = min(base.net_gain_of_line, 0.0)
        useful = [fit for fit in fitted if fit.candidate.reads and fit.net_gain > to_beat]
    if not useful:
        return None
    least_deviance = -2 * base.log_likelihood - max(fit.gain for fit in fitted)
    most_given_up = _SHARE_OF_DEVIANCE * least_deviance if is_holdout else math.inf
    largest = useful[0].net_gain
    required = largest - max(_NEAR, min(_SHARE_OF_GAIN * largest, most_given_up))
    near_equals = [fit for fit in useful if fit.net_gain >= required]
    best = min(near_equals, key=lambda fit: fit.candidate.opacity)
    alternatives = (
        fit
        for fit in useful
        if fit.candidate.kind != best.candidate.kind
        and abs(fit.net_gain - best.net_gain) < _NEAR
        and fit.df <= max(best.df, 1)
    )
    return Choice(best, next(alternatives, None), useful[0])

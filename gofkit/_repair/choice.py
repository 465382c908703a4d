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
    """`alternative` is of another kind, does about as well, and has no more coefficients."""

    best: FittedCandidate
    alternative: FittedCandidate | None


def choose(base: BaseModel, fitted: Sequence[FittedCandidate], calibrated: bool) -> Choice | None:
    """The most readable of those with nearly the best net gain; None if no net gain is positive.

    `fitted` comes by falling net gain. `calibrated` says that only the covariates show a misfit.
    """
    is_map = base.null.whole_fit is None
    useful = [own for own in fitted if own.net_gain > 0]
    if calibrated and is_map:
        # A recalibration is no advice here. A term need only beat the line that comes with it.
        least = min(base.shared_net_gain, 0.0)
        useful = [own for own in fitted if own.candidate.reads and own.net_gain > least]
    if not useful:
        return None
    deviance = -2 * base.log_likelihood - max(own.gain for own in fitted)
    top, most = useful[0].net_gain, _SHARE_OF_DEVIANCE * deviance if is_map else math.inf
    distance = max(_NEAR, min(_SHARE_OF_GAIN * top, most))
    near_equals = [own for own in useful if own.net_gain >= top - distance]
    best = min(near_equals, key=lambda own: own.candidate.opacity)
    alternatives = (
        own
        for own in useful
        if own.candidate.kind != best.candidate.kind
        and abs(own.net_gain - best.net_gain) < _NEAR
        and own.df <= max(best.df, 1)
    )
    return Choice(best, next(alternatives, None))

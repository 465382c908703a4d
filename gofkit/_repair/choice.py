"""Which of the fitted candidates becomes the repair: the most readable of the nearly best."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import scipy

from gofkit._repair.base_model import BaseModel, FittedCandidate
from gofkit._repair.holdout import is_plain
from gofkit._repair.ranking import NEAR, Ranking, most_readable
from gofkit._types.candidate import Candidate

# A refit that could not be published gives way to one that has this share of its net gain. By
# judgement.
_SHARE_IF_PUBLISHABLE = 0.25
# A link or a cut gives way to a smooth term that leaves the whole repair this share of its net
# gain, or that it leads by less than the second number. Both were set on the data that
# studies.real_fits lists as SEEN and CHECKED.
_SHARE_IF_SMOOTH, _CLEAR_LEAD = 0.85, 10
# Above these p-values, the best of many candidates has often won by chance. It is
# then advised only if, without the luck of such a winner, it would cost less than this share of the
# deviance. A map is the safer of the two, as it holds its covariates within their range. All were
# set on the real data sets that studies.real_fits lists as SEEN and CHECKED.
_CONVINCING_FOR_A_REFIT, _CONVINCING_FOR_A_MAP, _BEARABLE_HARM = 0.001, 0.005, 0.02


class Choice(NamedTuple):
    """`best` is the fit to advise. `strongest` has the largest net gain of those that it beat.

    `publishable` is the best that a person would publish, however little that gains.
    """

    best: FittedCandidate
    strongest: FittedCandidate
    publishable: FittedCandidate | None


def choose(
    ranking: Ranking, is_publishable: Callable[[FittedCandidate], bool], earlier_gain: float = 0.0
) -> Choice | None:
    """None if no fit is worth its penalty. `earlier_gain` is the net gain of the steps so far."""
    if not (leaders := ranking.leaders()):
        return None
    runners_up = _publishable(ranking, is_publishable, ())
    publishable = most_readable(runners_up) if runners_up else None
    if publishable and publishable.candidate in ranking.last_resorts:
        smooth = _publishable(ranking, is_publishable, ranking.last_resorts)
        # A threshold in one covariate is a finding of its own, however much else has been found.
        earlier_gain *= len(publishable.candidate.reads) != 1
        whole = earlier_gain + runners_up[0].net_gain
        lead = runners_up[0].net_gain - (smooth[0].net_gain if smooth else 0.0)
        if (smooth or earlier_gain) and lead <= max((1 - _SHARE_IF_SMOOTH) * whole, _CLEAR_LEAD):
            publishable = most_readable(smooth) if smooth else None
    # No link or smooth term stands for an error that rises and falls, so that keeps its name.
    may_give_way = runners_up and leaders[0].candidate.kind != "rough"
    if may_give_way and runners_up[0].net_gain >= _SHARE_IF_PUBLISHABLE * leaders[0].net_gain:
        return Choice(publishable or runners_up[0], runners_up[0], publishable)
    return Choice(most_readable(leaders), leaders[0], publishable)


def _publishable(
    ranking: Ranking,
    is_publishable: Callable[[FittedCandidate], bool],
    excluded: Collection[Candidate],
) -> list[FittedCandidate]:
    """The leaders, once the most readable of them can be published."""
    excluded = set(excluded)
    while (leaders := ranking.leaders(excluded)) and not is_publishable(most_readable(leaders)):
        excluded.add(most_readable(leaders).candidate)
    return leaders


def alternative_to(best: FittedCandidate, ranking: Ranking) -> FittedCandidate | None:
    """A fit of another kind that does about as well, and has no more coefficients."""
    others = (fit for fit in ranking.useful() if fit.candidate.kind != best.candidate.kind)
    as_good = (fit for fit in others if abs(fit.net_gain - best.net_gain) < NEAR)
    return next((fit for fit in as_good if fit.df <= max(best.df, 1)), None)


def may_harm(
    base: BaseModel, winner: FittedCandidate, among: int, pvalue: float, earlier_gain: float = 0.0
) -> bool:
    """Whether the winner `among` so many could well make new predictions worse.

    `pvalue` is the verdict's. The `earlier_gain` of other steps may make up for the harm.
    """
    convincing = _CONVINCING_FOR_A_MAP if base.gives_maps else _CONVINCING_FOR_A_REFIT
    # The verdict can all but miss a fault whose own test is clear, even after Bonferroni's bound.
    df = max(winner.df + winner.candidate.df, 1)
    chance = scipy.special.chdtrc(df, winner.gain / winner.inflation)
    # The rivals may be too many for a float, and Python divides integers of any size.
    is_clear = chance <= convincing * (1 / (among * winner.candidate.rivals))
    if is_clear or pvalue <= convincing or is_plain(winner.candidate):
        return False
    # The largest of so many standard normals is about this large.
    luck = math.sqrt(2 * math.log(max(among, 1)))
    least_gain = earlier_gain + winner.net_gain - luck * (winner.standard_error or 0.0)
    deviance = -2 * base.log_likelihood
    return least_gain < -_BEARABLE_HARM * deviance

"""The pilot: in a very large sample, candidates are first fitted to a subsample."""

import math
from collections.abc import Sequence

from gofkit._engines.refit import refit_to_maximum
from gofkit._nulls.holdout import Holdout
from gofkit._nulls.training import Training
from gofkit._nulls.unknown import UnknownFit
from gofkit._repair.base_model import BaseModel, FittedCandidate
from gofkit._repair.holdout import HoldoutModel
from gofkit._repair.training import TrainingModel
from gofkit._rows import shortcuts
from gofkit._sample.data_set import DataSet

# A finalist's net gain is within this margin of the best, on the scale of square roots. There a
# gain has a standard error of 1, most of which like candidates share. Both are by judgement.
_MARGIN, _MOST_FINALISTS = 1.5, 5
# The opacity of a square or a log.
_SIMPLE = 2


def pilot_model(base: BaseModel) -> BaseModel | None:
    """The base model on the pilot's rows; None if the sample needs no pilot, or that fit fails."""
    rows, regression = base.rows, base.null.whole_fit
    if (chosen := shortcuts.pilot(rows, "the shortlist of repairs")) is None:
        return None
    part = rows.take(chosen)
    pilot: BaseModel
    if regression is None:
        pilot = HoldoutModel(Holdout(part))
    else:
        null = refit_to_maximum(DataSet(UnknownFit(part)), regression.on(part, chosen)).null
        if not isinstance(null, Training) or len(null.rows) < len(part):
            return None
        pilot = TrainingModel(null, null.regression)
    # The candidates know each level by its code in the whole sample.
    pilot.covariates = {name: values[chosen] for name, values in base.covariates.items()}
    return pilot


def finalists(pilot: BaseModel, piloted: Sequence[FittedCandidate]) -> list[FittedCandidate]:
    """Those that may be chosen on all rows."""
    ranked = sorted(piloted, key=lambda fitted: -fitted.net_gain)
    required = (math.sqrt(ranked[0].net_gain) - _MARGIN) ** 2
    # A simple term wins among near equals. So the others must lead it by half of what it may lack.
    simple = (fit for fit in ranked if fit.candidate.reads and fit.candidate.opacity <= _SIMPLE)
    to_beat = next((fit.gain - fit.df for fit in simple), -math.inf) + pilot.margin(ranked) / 2
    # Of two sets of knots for one term, the better in the pilot will do.
    best_of_term: dict[object, FittedCandidate] = {}
    for fit in ranked:
        if fit.net_gain >= required and (
            fit.candidate.opacity <= _SIMPLE or fit.gain - fit.df > to_beat
        ):
            best_of_term.setdefault((fit.candidate.term or fit, fit.df), fit)
    best, *runners_up = best_of_term.values() or ranked[:1]
    # The choice among near equals goes by readability, so the most readable must stay in.
    runners_up.sort(key=lambda fit: fit.candidate.opacity)
    # The advice may need a term in the covariates, however poor that is.
    terms = [fit for fit in ranked if fit.candidate.reads]
    has_term = any(fit.candidate.reads for fit in (best, *runners_up[: _MOST_FINALISTS - 1]))
    kept = [best, *runners_up[: _MOST_FINALISTS - 1], *terms[: not has_term]]
    return [fit for fit in ranked if fit in kept]

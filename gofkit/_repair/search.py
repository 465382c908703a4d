"""Collects the plugins' candidates, and fits the promising ones.

In a very large sample they are first fitted to a subsample, the pilot.
"""

import math
import warnings
from collections.abc import Sequence

from gofkit._engines.refit import refit_to_maximum
from gofkit._nulls.base import Holdout, Null
from gofkit._nulls.training import Training, UnknownFit
from gofkit._numerics.arrays import Array
from gofkit._plugins.registry import registry
from gofkit._repair.base_model import BaseModel, FittedCandidate
from gofkit._repair.holdout import HoldoutModel
from gofkit._repair.screen import GROSS, best_of_each_form, by_promise, rounded
from gofkit._repair.times import without
from gofkit._repair.training import TrainingModel
from gofkit._rows import shortcuts
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample
from gofkit._types.candidate import Candidate
from gofkit._types.functions import Equals, Within
from gofkit._utils.errors import GofkitWarning, NotApplicable, PluginError
from gofkit._utils.workers import Progress, map_tasks

# A fit is slow if its rows, times the square of its columns and 4 more, exceed this: about 20 ms.
_SLOW = 3e7
# A slow candidate is fitted only if it would lead with this share more than its promise, and this
# much more. That allows for the error of a score test, and for the choice of the more readable.
_HOPED_SHARE, _HOPED_GAIN = 0.15, 10
# More columns than this are dummies, whose score test errs little.
_MANY_COLUMNS = 24
# The most terms that are fitted for a further step of a full repair. It limits the time.
_MOST_FITTED = 15
# A finalist's net gain is within this margin of the best, on the scale of square roots. There a
# gain has a standard error of 1, most of which like candidates share. Both are by judgement.
_MARGIN, _MOST_FINALISTS = 1.5, 5
# The opacity of a square or a log.
_SIMPLE = 2


def fit_candidates(
    base: BaseModel, candidates: list[Candidate], progress: Progress
) -> tuple[list[FittedCandidate], list[tuple[Candidate, float]]]:
    """Those that were fitted to all rows; and those that may yet be, each with its promise.

    The promise is the net gain by a score test, and the largest comes first.
    """
    starts: dict[Candidate, Array | None]
    if not base.fits_each_form:
        starts = dict.fromkeys(c for c in candidates if c.columns is None)
        later = by_promise(base, [c for c in candidates if c.columns is not None], progress)
    elif starts := _piloted(base, candidates, progress):
        later = {}
    else:
        now, later = _shortlist(base, candidates, len(base.rows), progress)
        starts = dict.fromkeys(now)
    found = map_tasks(lambda c: base.fit(c, starts[c]), list(starts), 1, progress, "repairs")
    fitted = [*base.built_in_candidates(), *filter(None, found)]
    return fitted, sorted(later.items(), key=lambda own: -rounded(own[1]))[:_MOST_FITTED]


def _shortlist(
    base: BaseModel, candidates: list[Candidate], rows: int, progress: Progress
) -> tuple[list[Candidate], dict[Candidate, float]]:
    """The candidates to fit at once; and the slow ones, each with the most that it may gain.

    Terms are many, and are screened. Links and smooth maps are all fitted, unless they are slow
    on so many `rows`.
    """
    slow = [c for c in candidates if _is_slow(base, c, rows)]
    terms = [c for c in candidates if _is_term(c)]
    curves = [c for c in slow if c.columns is not None and not _is_term(c)]
    promised = by_promise(base, terms + curves, progress)
    chosen = best_of_each_form({c: gain for c, gain in promised.items() if _is_term(c)})
    listed = [c for c in candidates if not _is_term(c)] + [c for c in terms if c in chosen]
    # Another link bends the linear predictor, and so gains hardly more than the best curve of it.
    of_link = max((promised[c] for c in curves if c in promised), default=math.inf)
    hoped = {c: of_link + _HOPED_GAIN for c in slow if c.link} | promised
    later = {
        c: _most_hoped(base, c, gain) for c, gain in hoped.items() if c in slow and c in listed
    }
    return [c for c in listed if c not in slow], later


def _most_hoped(base: BaseModel, candidate: Candidate, promise: float) -> float:
    share = _HOPED_SHARE if base.width(candidate) <= _MANY_COLUMNS else 0
    return promise + share * abs(promise) + _HOPED_GAIN + base.net_gain_of_line


def _is_slow(base: BaseModel, candidate: Candidate, rows: int) -> bool:
    added = base.width(candidate)
    work = rows * (max(base.null.rank, 2) + added + 4) ** 2
    return bool(added or candidate.link) and work > _SLOW


def _piloted(
    base: BaseModel, candidates: list[Candidate], progress: Progress
) -> dict[Candidate, Array | None]:
    """If a pilot shows the misfit clearly: its finalists, each with its start, and the mappings."""
    if not any(map(_is_term, candidates)) or (pilot := pilot_model(base)) is None:
        return {}
    to_fit = [c for c in candidates if not c.mapping]
    now, later = _shortlist(pilot, to_fit, len(base.rows), progress)
    best = max(later.values(), default=0)
    tried = now + [c for c, gain in later.items() if gain > best / 2]
    fits = list(filter(None, map(pilot.fit, tried)))
    if not any(fit.net_gain > GROSS for fit in fits):
        return {}
    mappings = dict.fromkeys(c for c in candidates if c.mapping)
    return {fit.candidate: fit.start for fit in finalists(pilot, fits)} | mappings


def _is_term(candidate: Candidate) -> bool:
    return candidate.columns is not None and candidate.kind in ("covariate", "rough")


def collect(base: BaseModel) -> list[Candidate]:
    """A map may cut a date in periods, to say when the model fails. It joins no other covariate."""
    found = _proposed(base, base.null)
    if not base.times:
        return found
    cuts = [c for c in found if base.reads_time(c) and _is_period(c)]
    # Terms in time may have crowded the others out, so those are sought without it.
    return _proposed(base, without(base.null, base.times)) + cuts


def _is_period(candidate: Candidate) -> bool:
    factors = [factor for term in candidate.adds or () for factor in term.factors]
    is_cut = all(isinstance(factor.last, Within | Equals) for factor in factors)
    return is_cut and len({factor.name for factor in factors}) == 1


def _proposed(base: BaseModel, null: Null) -> list[Candidate]:
    """Each plugin's candidates, the outside ones first. A plugin that fails spares the others."""
    sample, found = Sample(DataSet(null)), list[Candidate]()
    for name, propose in registry().callers("gofkit_repairs"):
        try:
            found += [_checked(c, base) for returned in propose(sample=sample) for c in returned]
        except NotApplicable:
            continue
        except Exception as error:
            message = f"Skipped the repairs of {name}: {type(error).__name__}: {error}"
            warnings.warn(message, GofkitWarning, stacklevel=2)
    return found


def _checked(candidate: object, base: BaseModel) -> Candidate:
    if not isinstance(candidate, Candidate):
        raise PluginError("gofkit_repairs must return a list of toolkit.Candidate.")
    if candidate.columns is not None:
        width = base.columns(candidate, slice(1)).shape[1]
        if len(candidate.names) not in (0, width):
            raise PluginError(f"A Candidate has {width} columns, but not as many names.")
    return candidate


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
        pilot = TrainingModel(null)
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
        may_win = fit.candidate.opacity <= _SIMPLE or fit.gain - fit.df > to_beat
        if fit.net_gain >= required and may_win:
            best_of_term.setdefault((fit.candidate.term or fit, fit.df), fit)
    best, *runners_up = best_of_term.values() or ranked[:1]
    # The choice among near equals goes by readability, so the most readable must stay in.
    runners_up.sort(key=lambda fit: fit.candidate.opacity)
    # The advice may need a term in the covariates, however poor that is.
    terms = [fit for fit in ranked if fit.candidate.reads]
    has_term = any(fit.candidate.reads for fit in (best, *runners_up[: _MOST_FINALISTS - 1]))
    kept = [best, *runners_up[: _MOST_FINALISTS - 1], *terms[: not has_term]]
    return [fit for fit in ranked if fit in kept]

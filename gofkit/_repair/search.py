"""Collects the plugins' candidates, and fits the promising ones."""

import warnings
from collections.abc import Iterator
from itertools import islice

from gofkit._candidate import Candidate
from gofkit._errors import GofkitWarning, NotApplicable, PluginError
from gofkit._numerics.arrays import Array
from gofkit._registry import registry
from gofkit._repair.base_model import BaseModel, FittedCandidate
from gofkit._repair.pilot import finalists, pilot_model
from gofkit._repair.screen import GROSS, by_promise, rounded, screen
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample
from gofkit._workers import Progress, map_tasks

# A link that raises the pilot's deviance by this much is not fitted to all rows. The true link does
# so less than once in 30,000 times.
_HOPELESS = 16
# The bounds on the fits for a further step of a full repair. A score can also promise too little,
# so more than one is always fitted. The upper bound limits the time.
_FEWEST_FITTED, _MOST_FITTED = 3, 15


def fit_candidates(
    base: BaseModel, candidates: list[Candidate], progress: Progress
) -> list[FittedCandidate]:
    """Those that were fitted to all rows, by falling net gain."""
    if base.fits_each_form:
        starts = _shortlist(base, candidates, progress)
        found = map_tasks(lambda c: base.fit(c, starts[c]), list(starts), 1, progress, "repairs")
    else:
        found = _while_promising(base, candidates)
    fitted = [*base.built_in_candidates(), *filter(None, found)]
    return sorted(fitted, key=lambda fit: -rounded(fit.net_gain))


def _while_promising(
    base: BaseModel, candidates: list[Candidate]
) -> Iterator[FittedCandidate | None]:
    """Fit in order of promise, until no candidate promises more than one has delivered.

    A few surprising outcomes can inflate the scores of many like terms. A fixed number of fits
    might then reach none that pays.
    """
    yield from (base.fit(c) for c in candidates if c.columns is None)
    promised = by_promise(base, [c for c in candidates if c.columns is not None], False)
    delivered = 0.0
    for count, (candidate, promise) in enumerate(islice(promised.items(), _MOST_FITTED)):
        if count >= _FEWEST_FITTED and promise < delivered:
            return
        yield (fit := base.fit(candidate))
        delivered = max(delivered, fit.net_gain) if fit else delivered


def _shortlist(
    base: BaseModel, candidates: list[Candidate], progress: Progress
) -> dict[Candidate, Array | None]:
    """The candidates to fit, each with its start if a pilot has given one.

    Terms are many, and are screened. Links and smooth maps are all fitted, so that the advice can
    speak of them.
    """
    terms = [c for c in candidates if _is_term(c)]
    others = [c for c in candidates if not _is_term(c)]
    if not terms:
        return dict.fromkeys(others)
    piloted: dict[Candidate, FittedCandidate] = {}
    if pilot := pilot_model(base):
        tried = [c for c in others if not c.mapping] + screen(pilot, terms, progress)
        piloted = {fit.candidate: fit for fit in map(pilot.fit, tried) if fit}
    if any(fit.net_gain > GROSS for fit in piloted.values()):
        # The pilot shows the misfit clearly, so it can choose. Mappings need no fit, and all stay.
        starts = {c: piloted[c].start for c in finalists(list(piloted.values()))}
        return starts | dict.fromkeys(c for c in others if c.mapping)
    return _without_hopeless_links(others + screen(base, terms, progress), piloted)


def _without_hopeless_links(
    candidates: list[Candidate], piloted: dict[Candidate, FittedCandidate]
) -> dict[Candidate, Array | None]:
    """Where the misfit is too faint for the pilot to choose, it can still rule out links."""
    starts: dict[Candidate, Array | None] = {}
    for candidate in candidates:
        if not (candidate.link and piloted):
            starts[candidate] = None
        elif candidate in piloted and piloted[candidate].gain > -_HOPELESS:
            starts[candidate] = piloted[candidate].start
    return starts


def _is_term(candidate: Candidate) -> bool:
    return candidate.columns is not None and candidate.kind in ("covariate", "rough")


def collect(base: BaseModel) -> list[Candidate]:
    """Each plugin's candidates, the outside ones first. A plugin that fails spares the others."""
    sample, found = Sample(DataSet(base.null)), list[Candidate]()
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

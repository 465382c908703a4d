"""Collects the candidates, fits the promising ones, and ranks them."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence

from gofkit._candidate import Candidate
from gofkit._errors import GofkitWarning, NotApplicable, PluginError
from gofkit._registry import registry
from gofkit._repair.bench import Bench, Trial
from gofkit._repair.pilot import finalists, pilot_of
from gofkit._repair.screen import screen
from gofkit._sample.sample import Sample
from gofkit._workers import Progress, map_tasks

_BEST_OF_ALL, _BEST_OF_A_SORT = 5, 1
# Scores are linear. Where they promise this much, they can rank skewed terms wrongly.
_GROSS, _BEST_IF_GROSS = 60, (8, 3)
_NEAR = 2.0
# A true link loses this much on a pilot less than once in 30,000 times.
_HOPELESS = -16


def search(bench: Bench, sample: Sample, progress: Progress) -> list[Trial]:
    """Every candidate that was fitted, by falling net gain. Large ones come without their rows."""
    candidates = _collect(sample, bench)
    terms = [c for c in candidates if _is_screened(c)]
    chosen = [c for c in candidates if not _is_screened(c)]
    piloted = _on_a_pilot(bench, chosen, terms, progress)
    if any(trial.net > _GROSS for trial in piloted.values()):
        # A ready map has been fitted to all rows, and costs little to try.
        chosen = finalists(list(piloted.values())) + [c for c in chosen if c.mapping]
    elif terms:
        promising = {c for c, trial in piloted.items() if trial.gain > _HOPELESS}
        chosen = [c for c in chosen if not (c.link and piloted) or c in promising]
        chosen += _promising(terms, screen(bench, terms, progress))
        piloted = {c: trial for c, trial in piloted.items() if c.link}

    def fit(candidate: Candidate) -> Trial | None:
        return bench.sketch(candidate, piloted.get(candidate))

    trials = [*bench.own_trials(), *filter(None, map_tasks(fit, chosen, 1, progress, "repairs"))]
    # Rounded, so that the last bits do not choose between two ways of writing one model.
    return sorted(trials, key=lambda trial: -float(f"{trial.net:.7g}"))


def _on_a_pilot(
    bench: Bench, others: list[Candidate], terms: list[Candidate], progress: Progress
) -> dict[Candidate, Trial]:
    """The trials on a part of the rows, if the sample is long."""
    if not terms or (pilot := pilot_of(bench)) is None:
        return {}
    chosen = [c for c in others if not c.mapping]
    chosen += _promising(terms, screen(pilot, terms, progress))
    return {trial.candidate: trial for trial in map(pilot.sketch, chosen) if trial}


def _is_screened(candidate: Candidate) -> bool:
    """Links and smooth maps are always fitted, so that the advice can speak of them."""
    return candidate.columns is not None and candidate.kind in ("covariate", "rough")


def _collect(sample: Sample, bench: Bench) -> list[Candidate]:
    """Each plugin's candidates, the outside ones first. One that fails spares the others."""
    found: list[Candidate] = []
    for name, propose in registry().callers("gofkit_repairs"):
        try:
            own = [candidate for returned in propose(sample=sample) for candidate in returned]
            if not all(isinstance(candidate, Candidate) for candidate in own):
                raise PluginError("gofkit_repairs must return a list of toolkit.Candidate.")
            for candidate in own:
                if candidate.columns is not None:
                    width = bench.columns(candidate, slice(1)).shape[1]
                    if len(candidate.names) not in (0, width):
                        raise PluginError(
                            f"A Candidate has {width} columns, but not as many names."
                        )
        except NotApplicable:
            continue
        except Exception as error:
            message = f"Skipped the repairs of {name}: {type(error).__name__}: {error}"
            warnings.warn(message, GofkitWarning, stacklevel=2)
            continue
        found += own
    return found


def _promising(terms: Sequence[Candidate], net: Sequence[float]) -> list[Candidate]:
    order = [j for j in range(len(terms)) if not math.isnan(net[j])]
    order.sort(key=lambda j: -float(f"{net[j]:.7g}"))
    gross = order and net[order[0]] > _GROSS
    of_all, of_a_sort = _BEST_IF_GROSS if gross else (_BEST_OF_ALL, _BEST_OF_A_SORT)
    sorts: Counter[tuple[int, int, int]] = Counter()
    chosen = []
    for rank, j in enumerate(order):
        sort = terms[j].opacity, terms[j].rivals, len(terms[j].reads)
        sorts[sort] += 1
        if rank < of_all or (sorts[sort] <= of_a_sort and net[j] > net[order[0]] / 4):
            chosen.append(j)
    return [terms[j] for j in sorted(chosen)]


def choose(
    trials: Sequence[Trial], most_forgone: float, bar: float
) -> tuple[Trial | None, Trial | None]:
    """The most readable of the near equals of the best, and a near equal of another kind.

    A repair is of use if its net gain exceeds `bar`. Readability may cost `most_forgone`.
    """
    useful = [trial for trial in trials if trial.net > bar]
    if not useful:
        return None, None
    best = useful[0]
    # In a huge sample every remainder is significant, and the advice should name the main cause.
    near = max(_NEAR, min(0.05 * best.net, most_forgone))
    equals = [trial for trial in useful if trial.net >= best.net - near]
    chosen = min(equals, key=lambda trial: trial.candidate.opacity)
    others = (
        trial
        for trial in useful
        if trial.candidate.kind != chosen.candidate.kind
        and abs(trial.net - chosen.net) < _NEAR
        and trial.df <= max(chosen.df, 1)
    )
    return chosen, next(others, None)

"""Score tests of many candidates at once, which find the few that are worth a fit."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from gofkit._nulls.projection import Projection, project
from gofkit._numerics.arrays import Array
from gofkit._repair.base_model import BaseModel
from gofkit._types.candidate import Candidate
from gofkit._utils.workers import Progress

# A misfit is gross if its repair has this net gain. Scores are linear approximations, and can then
# rank skewed terms wrongly, so more are fitted: the best so many of all, and of each form, such as
# logs or splines. All were set on the real data sets that studies.real_fits lists as SEEN.
GROSS = 60
_FITTED, _FITTED_IF_GROSS = (5, 1), (8, 3)
# A column is in the model if less than this share of it lies outside.
_ABSORBED = 1e-10
_COLUMNS_AT_ONCE = 32


def best_of_each_form(promised: Mapping[Candidate, float]) -> set[Candidate]:
    """Those that promise the largest net gains, of all and of each form."""
    ranked, best = list(promised), max(promised.values(), default=0.0)
    of_all, of_each_form = _FITTED_IF_GROSS if best > GROSS else _FITTED
    chosen, seen = set(ranked[:of_all]), Counter[tuple[int, int, int]]()
    for candidate in ranked:
        form = candidate.opacity, candidate.rivals, len(candidate.reads)
        seen[form] += 1
        if seen[form] <= of_each_form and promised[candidate] > best / 4:
            chosen.add(candidate)
    return chosen


def by_promise(
    base: BaseModel, candidates: Sequence[Candidate], progress: Progress
) -> dict[Candidate, float]:
    """The promised net gain of each candidate that adds anything, the largest first."""
    promised = _promised_net_gains(base, candidates, progress)
    new = [c for c in candidates if not math.isnan(promised[c])]
    return {c: promised[c] for c in sorted(new, key=lambda c: -rounded(promised[c]))}


def rounded(gain: float) -> float:
    """For ranking: rounding error must not choose between two ways of writing one model."""
    return float(f"{gain:.7g}")


def _promised_net_gains(
    base: BaseModel, candidates: Sequence[Candidate], progress: Progress
) -> dict[Candidate, float]:
    """Each candidate's score statistic, which approximates its gain, less its penalty.

    It is NaN if the model already has the candidate's last column, which is the term itself.
    """
    # Candidates of one width are projected together, as that is much faster.
    by_width = defaultdict(list)
    for candidate in candidates:
        by_width[base.width(candidate)].append(candidate)
    batches = []
    for width, alike in by_width.items():
        size = max(_COLUMNS_AT_ONCE // max(width, 1), 1)
        batches += [alike[start : start + size] for start in range(0, len(alike), size)]

    def columns(batch: list[Candidate], block: slice) -> Array:
        return np.array([base.columns(candidate, block).T for candidate in batch])

    sets = [partial(columns, batch) for batch in batches]
    projections = project(base.fit_for_screening, sets, _COLUMNS_AT_ONCE, progress)
    return {
        candidate: statistic - base.penalty(candidate, df)
        for batch, projection in zip(batches, projections, strict=True)
        for candidate, statistic, df in zip(batch, *_score_tests(projection), strict=True)
    }


def _score_tests(batch: Projection) -> tuple[list[float], list[int]]:
    """Rao's statistic for each candidate of a batch, and its degrees of freedom."""
    is_new = batch.unabsorbed > _ABSORBED
    scale = is_new / np.sqrt(np.maximum(batch.information.diagonal(0, 1, 2), 1e-300))
    values, vectors = np.linalg.eigh(batch.information * scale[:, :, None] * scale[:, None, :])
    components = np.einsum("cj,cjk->ck", batch.score * scale, vectors)
    kept = values > _ABSORBED
    statistics = (kept * components**2 / np.maximum(values, _ABSORBED)).sum(axis=1)
    return np.where(is_new[:, -1], statistics, np.nan).tolist(), kept.sum(axis=1).tolist()

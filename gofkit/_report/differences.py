"""The paired differences in loss and in AUC between two models on the same rows."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from gofkit._nulls.base import Null
from gofkit._nulls.sampled_sums import effective_count
from gofkit._numerics.arrays import Array
from gofkit._numerics.intervals import score_reach
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._report.analysis import Analysis
from gofkit._report.influence import leverage_of
from gofkit._report.metrics import losses, mean_interval, mean_loss, midranks
from gofkit._rows.rows import Rows
from gofkit._types.contents import ModelRow
from gofkit._types.findings import Estimate

# The stress study found intervals of differences that cover too seldom with so few equal clusters,
# or with so few rows whose weights make them count for so many times fewer.
_FEW, _CONCENTRATED = 29, 3
# The same for so few outcomes, if they and the rows that carry a difference are this rare.
_RARE = 0.03
# A fit is crowded with less variance of the outcomes to a coefficient. The stress study tries both.
_PER_COEFFICIENT, _MARGIN = 4, 1.5
Placements = Callable[[Rows], Array]


def model_rows(analyses: Mapping[Hashable, Analysis]) -> list[ModelRow]:
    """Each model's figures, and their differences from those of the first."""
    reference = next(iter(analyses.values())).data_set.as_reported
    # A larger model has a better AUC on its training rows by chance.
    is_training = any(own.data_set.null.training for own in analyses.values())
    placements, rows = cache(partial(_placements, reference.rows)), []
    for name, own in analyses.items():
        in_loss = _in_losses(own.data_set.as_reported, reference)
        auc, robust_auc = _in_auc(own.data_set.as_reported.rows, reference, placements)
        if has_few := rests_on_few(own.data_set.as_reported.rows, reference.rows):
            in_loss = {loss: Estimate(found.estimate) for loss, found in in_loss.items()}
        if _has_few_high_risks(own.data_set.as_reported.rows, reference.rows):
            in_loss["brier"] = Estimate(in_loss["brier"].estimate)
        if has_few or is_training or _has_few_heavy_outcomes(reference.rows):
            auc = robust_auc = Estimate(auc.estimate)
        assessed: dict[str, Any] = vars(own.assessment) | {"model": name, "metrics": own.metrics}
        rows.append(ModelRow(**assessed, losses=in_loss, auc=auc, robust_auc=robust_auc))
    return rows


def rests_on_few(rows: Rows, reference: Rows) -> bool:
    """Whether two models' difference rests on few clusters, or on a few heavy rows."""
    if (sampling := reference.sampling) is None:
        return False
    if sampling.is_clustered and round(effective_count(sampling.totals(rows.trials))) <= _FEW:
        return True
    gaps = abs(rows.p - reference.p)
    weighted, plain = (effective_count(gaps * own) for own in (rows.trials, sampling.trials))
    return bool(weighted < min(_FEW, plain / _CONCENTRATED))


def lacks_an_interval(rows: Rows, reference: Rows) -> bool:
    has_few = rests_on_few(rows, reference) or _has_few_high_risks(rows, reference)
    return has_few or _has_few_heavy_outcomes(reference)


def _has_few_high_risks(rows: Rows, reference: Rows) -> bool:
    """Whether the outcome is rare, and a few high risks carry the difference in Brier score.

    Other samples then have rows that this one lacks, and that no interval can foresee.
    """
    squares = (rows.p - reference.p) ** 2
    outcomes, carriers = (
        (own @ squares) ** 2 / (own @ squares**2 + 1e-300) for own in (rows.variance, rows.trials)
    )
    rarer = min(rows.events, rows.n - rows.events)
    return bool(0 < outcomes < _FEW and max(carriers, rarer) < _RARE * rows.n)


def _has_few_heavy_outcomes(rows: Rows) -> bool:
    """Whether a few heavy rows stand for all events, or for all non-events."""
    if (sampling := rows.sampling) is None:
        return False
    weighted = effective_count(np.column_stack([rows.y, rows.trials - rows.y]))
    plain = np.array([sampling.events.sum(), (sampling.trials - sampling.events).sum()])
    return bool((weighted < np.minimum(_FEW, plain / _CONCENTRATED)).any())


def _in_losses(other: Null, reference: Null) -> dict[str, Estimate]:
    """Each interval is stretched to where the two fits' optimism would put it on new rows."""
    rows, base, found = reference.rows, losses(reference.rows), {}
    shifts = _optimism(other) - _optimism(reference)
    for (name, own), shift in zip(losses(other.rows).items(), shifts, strict=True):
        changes = own[0] - base[name][0], own[1] - base[name][1]
        lower, upper = mean_interval(reference, rows, *changes, (rows.p + other.rows.p) / 2)
        ends = lower + np.minimum(shift, 0), upper + np.maximum(shift, 0)
        found[name] = Estimate(mean_loss(rows, *changes), *ends)
    return found


def _optimism(null: Null) -> Array:
    """Of the log loss and the Brier score: 0 on holdout rows, and NaN for an unknown fit.

    It is only of the first order, so it gets a margin, and is NaN for a crowded fit too.
    """
    if not null.training:
        return np.zeros(2)
    share = leverage_of(null) / null.sums.effective_size()
    variance = null.rows.unit_variance(slice(None))
    if _PER_COEFFICIENT * share.sum() > np.average(variance, weights=null.rows.trials):
        return np.full(2, np.nan)
    return _MARGIN * np.array([share.sum(), 2 * share @ variance])


def _in_auc(rows: Rows, reference: Null, placements: Placements) -> tuple[Estimate, Estimate]:
    """With DeLong's interval; and with a score interval that also covers if events are few."""
    first = reference.rows
    events, others = float(first.y.sum()), float((first.trials - first.y).sum())
    if not 0 < events < first.trials.sum():
        return Estimate(), Estimate()
    if_event, if_not = placements(rows) - placements(first)
    difference = float(first.y @ if_event / events)
    counted, counted_events = first.counted
    sizes = np.array([counted_events, counted - counted_events])
    if sizes.min() < 2:
        return Estimate(difference), Estimate(difference)
    terms = (if_event - difference) / events, (if_not - difference) / others
    unbiased = np.sqrt(sizes / (sizes - 1))
    variance = reference.sums.variance(first, terms[0] * unbiased[0], terms[1] * unbiased[1])
    reach = NORMAL_QUANTILE * math.sqrt(variance)
    jumps = reference.sums.jumps(first, *terms, (first.p + rows.p) / 2)
    down, up = (score_reach(variance, jump) for jump in jumps)
    if not variance and not np.array_equal(rows.p, first.p):
        # The models rank these rows alike. By the rule of three, so many others may be unlike,
        # and they may be heavy ones.
        heaviest = (first.trials / first.sampling.trials).max() if first.sampling else 1
        down = up = 3 * heaviest / (events + others)
    delong, robust = np.clip(difference + np.array([[-reach, reach], [-down, up]]), -1, 1).tolist()
    return Estimate(difference, *delong), Estimate(difference, *robust)


def _placements(rows: Rows, model: Rows) -> Array:
    """For each row, the share of non-events that the model puts below it, and of events above."""
    level = np.unique(model.eta, return_inverse=True)[1]
    by_level = (np.bincount(level, counts) for counts in (rows.trials - rows.y, rows.y))
    others_below, events_below = (midranks(counts) / counts.sum() for counts in by_level)
    return np.array([others_below[level], 1 - events_below[level]])

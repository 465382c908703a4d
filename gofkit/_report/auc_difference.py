"""The paired difference in AUC between two models on the same rows."""

import math

import numpy as np

from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array
from gofkit._numerics.intervals import score_reach
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._rows.rows import Rows

_KEYS = ("", "_lower", "_upper", "_robust_lower", "_robust_upper")


def auc_difference(rows: Rows, reference: Null) -> dict[str, float]:
    """With DeLong's interval; and with a score interval that also covers if events are few."""
    return {
        f"auc_difference{key}": value
        for key, value in zip(_KEYS, _estimate(rows, reference), strict=True)
    }


def _estimate(rows: Rows, reference: Null) -> list[float]:
    first = reference.rows
    events, others = float(first.y.sum()), float((first.trials - first.y).sum())
    if not min(events, others) > 0:
        return [math.nan] * len(_KEYS)
    own, base = _placements(rows.eta, first), _placements(first.eta, first)
    if_event, if_not = own - base
    difference = float(first.y @ if_event / events)
    counted, counted_events = first.counted
    sizes = np.array([counted_events, counted - counted_events])
    if sizes.min() < 2:
        return [difference, *[math.nan] * (len(_KEYS) - 1)]
    terms = (if_event - difference) / events, (if_not - difference) / others
    unbiased = np.sqrt(sizes / (sizes - 1))
    variance = reference.variance_of_sum(first, terms[0] * unbiased[0], terms[1] * unbiased[1])
    reach = NORMAL_QUANTILE * math.sqrt(variance)
    down, up = (
        score_reach(variance, jump)
        for jump in reference.jumps(first, *terms, (first.p + rows.p) / 2)
    )
    if not variance and not np.array_equal(rows.p, first.p):
        # The models rank these rows alike. By the rule of three, so many others may be unlike.
        down = up = 3 / counted
    return [difference, *np.clip(difference + np.array([-reach, reach, -down, up]), -1, 1).tolist()]


def _placements(scores: Array, rows: Rows) -> Array:
    """For each row, the share of the non-events below it, and of the events above it."""
    level = np.unique(scores, return_inverse=True)[1]
    shares = (
        np.bincount(level, counts) / counts.sum() for counts in (rows.trials - rows.y, rows.y)
    )
    below_of_others, below_of_events = (np.cumsum(share) - share / 2 for share in shares)
    return np.array([below_of_others[level], 1 - below_of_events[level]])

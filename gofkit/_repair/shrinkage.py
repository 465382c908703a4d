"""Shrinks the steps of a map, since a term that was picked for its gain is fitted too large."""

import math

import numpy as np

from gofkit._candidate import Candidate
from gofkit._numerics.arrays import Array
from gofkit._repair.base_model import FittedCandidate, FittedSteps
from gofkit._repair.holdout import HoldoutModel, is_plain


def shrunken(base: HoldoutModel, fitted: FittedSteps) -> FittedSteps:
    """The same steps, each of which now makes only a share of its change to the log-odds.

    The shift and slope beneath the steps are not shrunk.
    """
    if (before := base.line) is None:
        return fitted
    weights, share, found = _weights(before), 1.0, []
    for step, fit in fitted:
        if not is_plain(step):
            # With shares that never rise, the result is a weighted mean of the fits. So a map that
            # rises in each of them still rises.
            share = min(share, _share_beyond_chance(step, before, fit))
        added = 0, len(_weights(fit)) - len(weights)
        weights = np.pad(weights, added) + share * (_weights(fit) - np.pad(_weights(before), added))
        found.append((step, fit if share == 1 else base.with_weights(fit, weights)))
        before = fit
    return found


def _share_beyond_chance(step: Candidate, before: FittedCandidate, after: FittedCandidate) -> float:
    """The heuristic shrinkage of van Houwelingen and le Cessie (1990), which is 1 - df / gain.

    The log of the number of candidates is added to df, for the pick among them.
    """
    by_chance = max(after.df - before.df, 0) + step.df + math.log(max(step.rivals, 1))
    gain = (after.gain - before.gain) / after.inflation
    return 1 - by_chance / gain if gain > by_chance else 0.0


def _weights(fit: FittedCandidate) -> Array:
    assert fit.map is not None
    return fit.map.weights

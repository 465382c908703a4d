"""Shrinks the steps of a map, since a change that was picked for its gain is fitted too large."""

import math
from dataclasses import replace

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.links import expit, logit
from gofkit._repair.base_model import BaseModel, FittedCandidate, FittedSteps
from gofkit._repair.holdout import LINE, HoldoutModel, is_plain
from gofkit._repair.later_rows import borne_out, lasting_shift
from gofkit._repair.maps import Blend, strictly_inside

# A coefficient gains 1 by chance on its own rows, and loses 1 on new ones (Akaike 1974).
_OPTIMISM_PER_COEFFICIENT = 2


def shrunken(base: BaseModel, fitted: FittedSteps) -> FittedSteps:
    """The same steps, each of which now makes only a share of its change to the predictions.

    The shares are taken of probabilities, since a small share of a wild log-odds is still wild.
    The last fit is the map that comes nearest to their sum. Users fit a formula themselves.
    """
    step, fit = fitted[-1]
    if not isinstance(base, HoldoutModel) or step.gain is not None:
        return fitted
    if step.mapping:
        return [(step, _blended(base, fit))]
    # Every term comes on top of a shift and slope, which then count as a step of their own.
    line = None if is_plain(fitted[0][0]) else base.fit(LINE)
    nested, found = [(LINE, line), *fitted] if line else fitted, []
    # The shares never rise, so that the result is a weighted mean of the fits.
    shares = np.minimum.accumulate(np.minimum(_shares(nested), borne_out(base, nested)))
    passing = 1 - lasting_shift(base, nested[0][1])
    target = before = base.rows.p
    for (own, own_fit), share in zip(nested, shares, strict=True):
        target = target - share * before
        target += share * (before := own_fit.apply().p)
        target.clip(0, 1, out=target)
        lasting = _shifted_back(base, target, passing) if passing else target
        found.append((own, replace(own_fit, gain=base.gain_of(strictly_inside(lasting)))))
    return [*found[-len(fitted) : -1], (step, base.nearest_to(lasting, fit))]


def _blended(base: BaseModel, fit: FittedCandidate) -> FittedCandidate:
    """A plugin's own mapping, with only a share of its change."""
    candidate = fit.candidate
    share = float(_shares([(candidate, fit)])[0]) * lasting_shift(base, fit)
    if share == 1 or candidate.mapping is None:
        return fit
    blended = replace(
        candidate,
        change=fit.change + f", and make {share:.0%} of that change" * (share < 0.995),
        mapping=Blend(candidate.mapping, share),
        coefficients={**candidate.coefficients, "share of the change": share},
    )
    return base.fit(blended) or fit


def _shifted_back(base: BaseModel, p: Array, share: float) -> Array:
    """p, with its log-odds shifted so as to undo this share of its change in the mean."""
    log_odds, trials = logit(strictly_inside(p)), base.rows.trials
    events = trials @ (p + share * (base.rows.p - p))
    shift = scipy.optimize.brentq(lambda a: trials @ expit(log_odds + a) - events, -750, 750)
    return expit(log_odds + shift)


def _shares(nested: FittedSteps) -> Array:
    """For each step, the share of its gain that would remain on new rows.

    A step that would keep more than the one before it is pooled with that one.
    """
    steps, fits = zip(*nested, strict=True)
    gains = np.diff([0, *(fit.gain for fit in fits)]) / [fit.inflation for fit in fits]
    gains = np.maximum(gains, 1e-9)
    df = np.diff([0, *(fit.df for fit in fits)]).clip(0)
    # A mapping's coefficients are the candidate's own, and must not count twice.
    df += [0 if step.mapping else step.df for step in steps]
    search = [math.log(max(step.rivals, 1)) for step in steps]
    optimism = _OPTIMISM_PER_COEFFICIENT * df + search
    lost = scipy.optimize.isotonic_regression(optimism / gains, weights=gains).x
    return np.asarray(np.maximum(1 - lost, 0))

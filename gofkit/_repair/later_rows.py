"""How much of a map the later periods of its own rows bear out."""

from functools import partial

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._numerics.design import compact, gram
from gofkit._numerics.linalg import orthonormaliser
from gofkit._numerics.links import expit, logit
from gofkit._repair.base_model import BaseModel, FittedCandidate, FittedSteps
from gofkit._repair.maps import strictly_inside

# Rows in a time order are cut into so many periods, whose later half judges the steps. Set on the
# data that studies.seasons lists as SEEN.
_PERIODS = 6
# A random walk's mean over one season differs from that over the next by this many times its
# variance within a season: 2T/3 against T/6.
_DRIFT_OF_A_SEASON = 4


def borne_out(base: BaseModel, nested: FittedSteps) -> Array:
    """For each step in covariates, the least share of it that any later period calls for.

    Only its change within periods speaks for it. That between them follows time itself, and counts
    against it. A cut in time is exempt, since no later row gets it.
    """
    rows, shares, before = base.rows, np.ones(len(nested)), base.linear_predictor
    if not base.times or not any(step.reads for step, _ in nested):
        return shares
    sums = partial(_sums, periods := _periods(base))
    for place, (step, fit) in enumerate(nested):
        after = _without_own_period(base, periods, fit)
        change, before, p = after - before, after, strictly_inside(expit(after))
        p = strictly_inside(expit(after + _excess(base, periods, p)[0].clip(-2, 2)[periods]))
        variance = rows.trials * p * (1 - p)
        change -= np.average(change, weights=variance)
        between = (sums(variance * change) / sums(variance))[periods]
        if step.reads and not base.reads_time(step):
            # One Newton step from the whole change gives each period's multiple of it.
            score = sums((change - between) * (rows.y - rows.trials * p))
            information = sums(variance * (change - between) ** 2)
            drift = _DRIFT_OF_A_SEASON * variance @ between**2
            shares[place] = _least_later(1 + score / information) / (1 + drift / information.sum())
    return shares


def lasting_shift(base: BaseModel, fit: FittedCandidate) -> float:
    """The share to keep of the change in the mean that this recalibration makes.

    If it gains in every period, it is all. Otherwise the level has been seen to move.
    """
    if not base.times:
        return 1.0
    rows, periods = base.rows, _periods(base)
    p, old = fit.apply().p, strictly_inside(rows.p)
    gains = rows.y * np.log(p / old) + (rows.trials - rows.y) * np.log((1 - p) / (1 - old))
    if _sums(periods, gains).min() > 0:
        return 1.0
    excess, variance = _excess(base, periods, p)
    # A period's own level is noisy, so only what exceeds chance counts.
    excess *= max(1 - (len(excess) - 1) / (variance @ excess**2), 0)
    return _least_later(1 + excess * variance.sum() / (rows.trials @ (p - old) + 1e-9))


def _excess(base: BaseModel, periods: Array, p: Array) -> tuple[Array, Array]:
    """How far each period's log-odds lie above those of p, by a Newton step, and its precision."""
    precision = _sums(periods, base.rows.trials * p * (1 - p))
    return _sums(periods, base.rows.y - base.rows.trials * p) / precision, precision


def _without_own_period(base: BaseModel, periods: Array, fit: FittedCandidate) -> Array:
    """Each period's log-odds by a fit to the other periods, which is one Newton step away.

    A level that only one period has cannot be judged, and keeps its effect.
    """
    p, regression = fit.apply()
    rows, log_odds = base.rows, logit(p)
    assert regression is not None
    variance, residual = rows.trials * p * (1 - p), rows.y - rows.trials * p
    basis = orthonormaliser(regression.design)[0]
    members = [np.flatnonzero(periods == period) for period in range(periods.max() + 1)]
    X = partial(compact, regression.design)
    grams = [basis.T @ gram(X(own), variance[own]) @ basis for own in members]
    scores = [residual[own] @ X(own) @ basis for own in members]
    for own, information, score in zip(members, grams, scores, strict=True):
        change = np.linalg.lstsq(sum(grams) - information, sum(scores) - score, rcond=1e-9)[0]
        log_odds[own] += X(own) @ (basis @ change)
    return log_odds


def _periods(base: BaseModel) -> Array:
    time, levels = base.times[0].values, np.arange(1, _PERIODS + 1) / _PERIODS
    ends = np.quantile(time, levels, method="inverted_cdf", weights=base.rows.trials)
    return np.unique(ends)[:-1].searchsorted(time)


def _sums(periods: Array, values: Array) -> Array:
    """They are never quite 0, and so can divide."""
    return np.bincount(periods, values) + 1e-9


def _least_later(multiples: Array) -> float:
    return float(np.clip(multiples[len(multiples) // 2 :].min(), 0, 1))

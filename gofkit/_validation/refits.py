"""Resamples of the training rows, and the predictions for all rows after a refit to each."""

import textwrap
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.design import linear_predictor, select_rows
from gofkit._numerics.fitting import NEARLY_CERTAIN, separated_rows
from gofkit._numerics.linalg import orthonormaliser
from gofkit._numerics.links import log_odds, logit
from gofkit._numerics.newton import Binomials, maximise
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import Refit
from gofkit._utils.errors import NotApplicable

# The log-odds of all rows, which are NaN where a refit failed; and the reason for each failure.
Refitted: TypeAlias = tuple[Array, list[str]]
# It takes how often each row was drawn in each resample, and their seeds.
Refits: TypeAlias = Callable[[Array, Array], Refitted]
# A refit stops when further steps would lower the deviance by less than this share of it.
_TOLERANCE = 1e-12
# A separated row has no finite log-odds. It gets these, which are about where R's rms::lrm stops.
_SEPARATED_LOG_ODDS = 9.0


def draw(rows: Rows, seed: int) -> Array:
    """How often each row is drawn: whole clusters with replacement, within their strata."""
    rng = np.random.default_rng(seed)
    if (sampling := rows.sampling) is None:
        return np.bincount(rng.integers(len(rows), size=len(rows)), minlength=len(rows))
    order, sizes = np.argsort(sampling.stratum, kind="stable"), np.bincount(sampling.stratum)
    strata = sampling.stratum[order]
    drawn = order[(np.cumsum(sizes) - sizes)[strata] + rng.integers(sizes[strata])]
    return np.asarray(np.bincount(drawn, minlength=len(order))[sampling.cluster])


def refit_regression(fit: Regression, counts: Array, seeds: Array) -> Refitted:
    """By maximum likelihood, all at once. The design's columns stay as they were built."""
    rows, link = fit.rows, fit.link
    X = fit.design[:] @ orthonormaliser(fit.design)[0]
    found = np.full(counts.shape, np.nan)
    is_identified = np.array([np.linalg.eigvalsh((X.T * own) @ X)[0] for own in counts]) > 1e-10
    reasons = ["a column or level was not drawn"] * int((~is_identified).sum())
    if not len(places := np.flatnonzero(is_identified)):
        return found, reasons
    events, trials = counts[places] * rows.y, counts[places] * rows.trials
    drawn = Binomials(X, events, trials, fit.linear_predictor)
    best = maximise([drawn], link, tolerance=_TOLERANCE)
    eta = linear_predictor(X, best.coefficients, drawn.offset)
    for j, place in enumerate(places):
        used = np.flatnonzero(counts[place])
        may_be_separated = best.largest_log_odds[j] > -np.log(NEARLY_CERTAIN) - 1
        p, y, trials = link.inverse(eta[j, used]), rows.y[used], rows.trials[used]
        separation = may_be_separated and separated_rows(select_rows(X, used), p, y, trials)
        if separation and separation[0].mean() > 0.5:
            reasons.append("the fit was separated")
        elif separation:  # A rare level with one outcome leaves the other rows their fit.
            own = log_odds(link, eta[j])
            limit = abs(own[used[~separation[0]]]).max(initial=_SEPARATED_LOG_ODDS)
            found[place] = own.clip(-limit, limit)
        elif not best.converged[j]:
            reasons.append("the fit did not converge")
        else:
            found[place] = log_odds(link, eta[j])
    return found, reasons


def refit_estimator(refit: Refit, rows: Rows, counts: Array, seeds: Array) -> Refitted:
    """`refit(positions, y, seed, predicted)` fits to some input rows, and predicts others."""
    found, reasons, positions = np.full(counts.shape, np.nan), [], rows.in_input
    outcomes = np.where(rows.trials > 0, rows.y > 0, np.nan)
    for own, count, seed in zip(found, counts, seeds.tolist(), strict=True):
        drawn = np.repeat(np.arange(len(rows)), count)
        try:
            with warnings.catch_warnings(action="ignore"):
                p = refit(positions[drawn], outcomes[drawn], seed, positions)
            if not np.isfinite(p).all():
                raise ValueError("some predictions are missing")
        except NotApplicable:
            raise
        except Exception as error:  # An estimator is the user's code, and may raise anything.
            reasons.append(textwrap.shorten(f"{type(error).__name__}: {error}", 200))
        else:
            own[:] = logit(p)
    return found, reasons

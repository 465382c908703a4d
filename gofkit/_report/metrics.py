"""The size of the calibration error, which no p-value tells."""

import math

import numpy as np
import scipy

from gofkit._findings import Metrics
from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial, fit_shift
from gofkit._numerics.links import logit
from gofkit._rows.rows import Rows
from gofkit._rows.table import Table

_Z = 1.959963984540054
_UNKNOWN = (math.nan, (math.nan, math.nan))


def measure(rows: Rows, table: Table, ece_by_chance: float) -> Metrics:
    n, rate = rows.n, rows.events / rows.n
    observed_rate = table.observed / table.size
    brier = max(rows.totals.v + rows.totals.ce, 0) / n
    reliability = float((table.gap**2 / table.size).sum() / n)
    resolution = float(table.size @ (observed_rate - rate) ** 2 / n)
    uncertainty = rate * (1 - rate)
    has_both_outcomes = len(rows) > 0 and 0 < rate < 1
    levels = rows.levels if has_both_outcomes else None
    expected = float(table.expected.sum())
    return Metrics(
        float(abs(table.gap).sum() / n),
        ece_by_chance,
        float(abs(table.gap / table.size).max()),
        rows.events / expected if expected else math.nan,
        *(_UNKNOWN if levels is None else _coefficient(levels, 0)),
        *(_UNKNOWN if levels is None else _coefficient(levels, 1)),
        float(brier),
        reliability,
        resolution,
        uncertainty,
        float(brier - reliability + resolution - uncertainty),
        math.nan if levels is None else _auc(levels),
    )


def expected_ece(null: Null, table: Table) -> float:
    """De Moivre's mean deviation of a binomial, scaled to the variance that each gap has."""
    m, p = table.size, table.mean_p
    k = np.minimum(np.floor(m * p) + 1, m)
    special = scipy.special
    log_choose = -special.betaln(k + 1, m - k + 1) - np.log1p(m)
    deviation = 2 * k * np.exp(log_choose + special.xlogy(k, p) + special.xlog1py(m - k + 1, -p))
    share = table.variance / table.binomial_variance * null.bin_variances(table)
    return float(deviation @ np.sqrt(share)) / null.rows.n


def _coefficient(levels: Rows, degree: int) -> tuple[float, tuple[float, float]]:
    """The intercept with logit p as an offset (degree 0), or the slope on logit p (degree 1).

    Predictions of exactly 0 or 1 have no logit, and take no part.
    """
    finite = (levels.p > 0) & (levels.p < 1)
    eta, y, trials = levels.eta[finite], levels.y[finite], levels.trials[finite]
    if len(eta) <= degree:
        return _UNKNOWN
    rate = y.sum() / trials.sum()
    if not 0 < rate < 1:
        return _UNKNOWN
    if degree:
        centred = eta - eta.mean()
        # A flat line is a safe start, however extreme the predictions are.
        start = eta if np.ptp(eta) < 30 else np.full(len(eta), logit(np.array(rate)))
        fit = fit_binomial(np.vander(centred, 2), y, trials, start)
        if not fit.converged:
            return _UNKNOWN
        fitted: Array = fit.linear_predictor
        estimate = (fitted[-1] - fitted[0]) / (eta[-1] - eta[0])
        weight = trials * fit.p * (1 - fit.p)
        information = weight @ (centred - weight @ centred / weight.sum()) ** 2
    else:
        estimate, information = fit_shift(eta, y, trials)
    reach = _Z / math.sqrt(max(information, 1e-300))
    return float(estimate), (float(estimate - reach), float(estimate + reach))


def _auc(levels: Rows) -> float:
    others = levels.trials - levels.y
    return float(levels.y @ (np.cumsum(others) - others / 2) / (levels.y.sum() * others.sum()))


def rate_intervals(table: Table) -> tuple[Array, Array]:
    """Wilson's 95% interval for the event rate of each bin."""
    m, rate = table.size, table.observed / table.size
    centre = (table.observed + _Z**2 / 2) / (m + _Z**2)
    reach = _Z * np.sqrt(m * rate * (1 - rate) + _Z**2 / 4) / (m + _Z**2)
    return np.clip(centre - reach, 0, rate), np.clip(centre + reach, rate, 1)

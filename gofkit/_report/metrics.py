"""The size of the calibration error, which no p-value tells."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._sample.sample import Sample
from gofkit._sample.table import Table

_Z = 1.959963984540054
_UNKNOWN = (math.nan, (math.nan, math.nan))


@dataclass(frozen=True, eq=False)
class Metrics(Mapping[str, Any]):
    """Read as attributes or as a mapping. NaN marks what these rows cannot show.

    Intervals are 95% Wald intervals. brier = reliability - resolution + uncertainty + within_bins.
    """

    ece: float
    ece_by_chance: float
    max_gap: float
    observed_over_expected: float
    intercept: float
    intercept_interval: tuple[float, float]
    slope: float
    slope_interval: tuple[float, float]
    brier: float
    reliability: float
    resolution: float
    uncertainty: float
    within_bins: float
    auc: float

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


def measure(sample: Sample, table: Table, ece_by_chance: float) -> Metrics:
    n, rate = sample.n, sample.events / sample.n
    observed_rate = table.observed / table.size
    brier = max(sample.totals.v + sample.totals.ce, 0) / n
    reliability = float((table.gap**2 / table.size).sum() / n)
    resolution = float(table.size @ (observed_rate - rate) ** 2 / n)
    uncertainty = rate * (1 - rate)
    has_both_outcomes = len(sample) > 0 and 0 < rate < 1
    levels = sample.levels if has_both_outcomes else None
    expected = float(table.expected.sum())
    return Metrics(
        float(abs(table.gap).sum() / n),
        ece_by_chance,
        float(abs(table.gap / table.size).max()),
        sample.events / expected if expected else math.nan,
        *(_UNKNOWN if levels is None else _coefficient(levels, 0)),
        *(_UNKNOWN if levels is None else _coefficient(levels, 1)),
        float(brier),
        reliability,
        resolution,
        uncertainty,
        float(brier - reliability + resolution - uncertainty),
        math.nan if levels is None else _auc(levels),
    )


def expected_ece(sample: Sample, table: Table) -> float:
    """De Moivre's mean deviation of a binomial, scaled to the variance that each gap has."""
    m, p = table.size, table.mean_p
    k = np.minimum(np.floor(m * p) + 1, m)
    special = scipy.special
    log_choose = -special.betaln(k + 1, m - k + 1) - np.log1p(m)
    deviation = 2 * k * np.exp(log_choose + special.xlogy(k, p) + special.xlog1py(m - k + 1, -p))
    share = table.variance / table.binomial_variance
    if sample._whitener is not None:
        share *= np.maximum(1 - (sample._absorbed(table) ** 2).sum(axis=1), 0)
    return float(deviation @ np.sqrt(share)) / sample.n


def _coefficient(levels: Sample, degree: int) -> tuple[float, tuple[float, float]]:
    """The intercept with logit p as an offset (degree 0), or the slope on logit p (degree 1).

    Predictions of exactly 0 or 1 have no logit, and take no part.
    """
    finite = (levels.p > 0) & (levels.p < 1)
    eta, y, trials = levels.eta[finite], levels.y[finite], levels.trials[finite]
    if len(eta) <= degree:
        return _UNKNOWN
    X = np.vander(eta - eta.mean(), degree + 1, increasing=True)
    fit = fit_binomial(X, y, trials, eta)
    if not fit.converged:
        return _UNKNOWN
    fitted: Array = fit.linear_predictor
    estimate = (fitted[-1] - fitted[0]) / (eta[-1] - eta[0]) if degree else fitted[0] - eta[0]
    weight, last = trials * fit.p * (1 - fit.p), X[:, -1]
    last = last - weight @ last / weight.sum() if degree else last
    reach = _Z / math.sqrt(weight @ last**2)
    return float(estimate), (float(estimate - reach), float(estimate + reach))


def _auc(levels: Sample) -> float:
    others = levels.trials - levels.y
    return float(levels.y @ (np.cumsum(others) - others / 2) / (levels.y.sum() * others.sum()))


def rate_intervals(table: Table) -> tuple[Array, Array]:
    """Wilson's 95% interval for the event rate of each bin."""
    m, rate = table.size, table.observed / table.size
    centre = (table.observed + _Z**2 / 2) / (m + _Z**2)
    reach = _Z * np.sqrt(m * rate * (1 - rate) + _Z**2 / 4) / (m + _Z**2)
    return np.clip(centre - reach, 0, rate), np.clip(centre + reach, rate, 1)

"""The size of the calibration error, which no p-value tells."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy

from gofkit._findings import Metrics
from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.fitting import fit_binomial, fit_shift
from gofkit._numerics.links import expit, logit, softplus
from gofkit._report.curve import PURPOSE, Smooth
from gofkit._report.rms_error import RmsError
from gofkit._rows.rows import Rows
from gofkit._rows.shortcuts import cells_for_curve, cells_for_fit
from gofkit._rows.table import Table

Estimate: TypeAlias = tuple[float, tuple[float, float]]
_UNKNOWN: Estimate = (math.nan, (math.nan, math.nan))


def measure(
    null: Null, table: Table, by_chance: float, rms: RmsError, smooth: Smooth | None
) -> Metrics:
    """`smooth` is None where only sums over wide bins are known."""
    rows = null.rows
    n, events, expected = (float(v.sum()) for v in (table.size, table.observed, table.expected))
    rate = events / n
    brier = max(rows.totals.v + rows.totals.ce, 0) / n
    reliability = float((table.gap**2 / table.size).sum() / n)
    resolution = float(table.size @ (table.observed / table.size - rate) ** 2 / n)
    uncertainty = rate * (1 - rate)
    estimates = dict.fromkeys(("intercept", "slope", "auc"), _UNKNOWN)
    if smooth is not None and 0 < rate < 1:
        estimates = {"intercept": _intercept(null), "slope": _slope(null), "auc": _auc(null)}
    found: dict[str, Any] = {name: value for name, (value, _) in estimates.items()}
    found |= {f"{name}_interval": interval for name, (_, interval) in estimates.items()}
    found |= zip(
        ("ici", "e50", "e90", "emax"), smooth.errors if smooth else [math.nan] * 4, strict=True
    )
    return Metrics(
        ece=float(abs(table.gap).sum() / n),
        ece_by_chance=by_chance,
        max_gap=float(abs(table.gap / table.size).max()),
        observed_over_expected=events / expected if expected else math.nan,
        brier=float(brier),
        reliability=reliability,
        resolution=resolution,
        uncertainty=uncertainty,
        within_bins=float(brier - reliability + resolution - uncertainty),
        log_loss=_log_loss(cells_for_curve(rows, PURPOSE)) if smooth else math.nan,
        scaled_brier=1 - brier / uncertainty if uncertainty > 0 else math.nan,
        rms_error=rms.estimate,
        rms_error_interval=rms.interval,
        brier_interval=_brier_interval(null, brier) if smooth else _UNKNOWN[1],
        observed_over_expected_interval=_ratio_interval(null, table, smooth is not None),
        **found,
    )


def expected_ece(null: Null, table: Table) -> float:
    """De Moivre's mean deviation of a binomial, scaled to the variance that each gap has."""
    m, p = table.size, table.mean_p
    k = np.minimum(np.floor(m * p) + 1, m)
    special = scipy.special
    log_choose = -special.betaln(k + 1, m - k + 1) - np.log1p(m)
    deviation = 2 * k * np.exp(log_choose + special.xlogy(k, p) + special.xlog1py(m - k + 1, -p))
    share = (
        table.variance
        / table.binomial_variance
        * np.maximum(null.bin_covariance(table).diagonal(), 0)
    )
    return float(deviation @ np.sqrt(share)) / float(m.sum())


def _with_logits(rows: Rows) -> tuple[Rows, Array]:
    """The distinct predictions, or cells of very many. Those of exactly 0 or 1 take no part."""
    levels = cells_for_fit(rows, PURPOSE)
    return levels, (levels.p > 0) & (levels.p < 1)


def _remaining_score(rows: Rows, intercept: float, slope: float) -> Array:
    """The scores of a line's two coefficients. One Newton step makes a fit to cells exact."""
    levels, score = rows.levels, np.zeros(2)
    first, last = int(levels.p[0] <= 0), len(levels) - int(levels.p[-1] >= 1)
    for part in row_blocks(last - first):
        rows = levels.block(slice(first + part.start, first + part.stop))
        chance = expit(intercept + slope * rows.eta)
        residual = rows.outcomes - rows.times_counts(chance, slice(None))
        score += residual.sum(), residual @ rows.eta
    return score


def _wald(null: Null, estimate: float, score: float, column: Array, p: Array) -> Estimate:
    """`column` is the coefficient's, less what the other coefficient takes of it."""
    levels, used = _with_logits(null.rows)
    information = (levels.trials[used] * p * (1 - p)) @ column**2
    loadings, chance = np.zeros(len(levels)), levels.p.copy()
    loadings[used], chance[used] = column, p
    spread = math.sqrt(null.variance_of_score(levels, loadings, chance))
    reach = null.quantile * spread / information if information > 0 else math.inf
    estimate += score / information if information > 0 else 0
    return float(estimate), (float(estimate - reach), float(estimate + reach))


def _intercept(null: Null) -> Estimate:
    """With logit p as an offset."""
    levels, used = _with_logits(null.rows)
    eta, y, trials = levels.eta[used], levels.y[used], levels.trials[used]
    if not 0 < y.sum() < trials.sum():
        return _UNKNOWN
    shift = fit_shift(eta, y, trials)
    score = _remaining_score(null.rows, shift, 1)[0]
    return _wald(null, shift, score, np.ones(len(eta)), expit(eta + shift))


def _slope(null: Null) -> Estimate:
    levels, used = _with_logits(null.rows)
    eta, y, trials = levels.eta[used], levels.y[used], levels.trials[used]
    if len(eta) < 2 or not 0 < y.sum() < trials.sum():
        return _UNKNOWN
    centred = eta - eta.mean()
    # A flat line is a safe start, however extreme the predictions are.
    start = eta if np.ptp(eta) < 30 else np.full(len(eta), logit(y.sum() / trials.sum()))
    fit = fit_binomial(np.vander(centred, 2), y, trials, start)
    if not fit.converged:
        return _UNKNOWN
    slope = (fit.linear_predictor[-1] - fit.linear_predictor[0]) / (eta[-1] - eta[0])
    weight = trials * fit.p * (1 - fit.p)
    middle = weight @ eta / weight.sum()
    score = _remaining_score(null.rows, fit.linear_predictor[0] - slope * eta[0], slope)
    return _wald(null, slope, score[1] - middle * score[0], eta - middle, fit.p)


def _auc(null: Null) -> Estimate:
    """With the interval of DeLong, DeLong and Clarke-Pearson (1988)."""
    levels = null.rows.levels
    count = float(levels.outcomes.sum())
    other_count = (len(levels) if levels.counts is None else float(levels.counts.sum())) - count

    # A cluster's sum takes in all levels, so it cannot be added up block by block.
    blocks = row_blocks(len(levels)) if null.independent else [slice(None)]
    rank_sum = sum(part.y @ ranks for part, ranks in _with_midranks(levels, blocks))
    auc = min(max(float((rank_sum / count - count / 2) / other_count), 0.0), 1.0)
    if min(count, other_count) <= 1:
        return auc, _UNKNOWN[1]
    of_event, of_other = (math.sqrt(size * (size - 1)) for size in (count, other_count))
    variance = events_before = 0.0
    for part, ranks in _with_midranks(levels, blocks):
        events = events_before + _midranks(part.outcomes)
        below, above = (ranks - events) / other_count, 1 - events / count
        variance += null.variance_of_sum(part, (below - auc) / of_event, (above - auc) / of_other)
        events_before += part.y.sum()
    reach = null.quantile * math.sqrt(variance)
    return auc, (max(auc - reach, 0.0), min(auc + reach, 1.0))


def _with_midranks(levels: Rows, blocks: list[slice]) -> Iterator[tuple[Rows, Array]]:
    before = 0.0
    for part in map(levels.block, blocks):
        is_single = part.counts is None or part.counts.min() == part.counts.max() == 1
        ranks = before + (np.arange(0.5, len(part)) if is_single else _midranks(part.trials))
        yield part, ranks
        before = ranks[-1] + part.trials[-1] / 2


def _midranks(counts: Array) -> Array:
    """The count before each level, and half of its own."""
    return np.asarray(
        np.cumsum(counts, dtype=None if counts.dtype.kind == "f" else int) - counts / 2
    )


def losses(rows: Rows) -> dict[str, tuple[Array, Array]]:
    """Each row's loss for an event and for a non-event."""
    return {
        "log_loss": (softplus(-rows.eta), softplus(rows.eta)),
        "brier": ((1 - rows.p) ** 2, rows.p**2),
    }


def mean_loss(rows: Rows, if_event: Array, if_not: Array) -> float:
    return float((rows.y @ if_event + (rows.trials - rows.y) @ if_not) / rows.trials.sum())


def _log_loss(rows: Rows) -> float:
    return mean_loss(rows, *losses(rows)["log_loss"])


def _brier_interval(null: Null, brier: float) -> tuple[float, float]:
    """On the log scale, where a mean of a few large squares is nearer to normal."""
    cells = cells_for_curve(null.rows, PURPOSE)
    if_event, if_not = losses(cells)["brier"]
    variance = null.variance_of_sum(cells, if_event - brier, if_not - brier)
    rows, total = null.rows, float(cells.trials.sum())
    if not 0 < rows.events < rows.n or brier <= 0:
        return _UNKNOWN[1]
    reach = math.exp(
        min(null.quantile * math.sqrt(variance * rows.n / (rows.n - 1)) / total / brier, 50)
    )
    return brier / reach, min(brier * reach, 1.0)


def _ratio_interval(null: Null, table: Table, has_rows: bool) -> tuple[float, float]:
    """Wilson's interval for the event rate, at the size that the spread of y around p is worth."""
    n, events, expected = (float(v.sum()) for v in (table.size, table.observed, table.expected))
    if not expected:
        return _UNKNOWN[1]
    size = null.effective_size
    if has_rows and 0 < events < n:
        cells = cells_for_curve(null.rows, PURPOSE)
        scaled = cells.p * (events / expected)
        variance = null.variance_of_sum(cells, 1 - scaled, -scaled)
        size = events * (n - events) / variance if variance > 0 else size
    lower, upper = wilson(np.array(events / n), np.array(size), null.quantile)
    return float(lower * n / expected), float(upper * n / expected)


def wilson(rate: Array, size: Array, quantile: float) -> tuple[Array, Array]:
    centre = (rate * size + quantile**2 / 2) / (size + quantile**2)
    reach = quantile * np.sqrt(size * rate * (1 - rate) + quantile**2 / 4) / (size + quantile**2)
    return np.clip(centre - reach, 0, rate), np.clip(centre + reach, rate, 1)

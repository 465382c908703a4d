"""The diagnostics of Hosmer and Lemeshow's chapter 5, and the input's rows that they belong to."""

from typing import Any

import numpy as np
import scipy

from gofkit._nulls.base import Null
from gofkit._nulls.patterns import patterns
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._types.findings import InfluentialRows
from gofkit._utils.errors import NotApplicable

COLUMNS = ("leverage", "pearson", "delta_chi2", "delta_deviance", "delta_beta")


def leverage_of(null: Null) -> Array:
    """Of each row; NaN on the training rows of an unknown fit."""
    try:
        spans = map(null.span, row_blocks(len(null.rows), null.rank))
        return np.concatenate([np.einsum("ij,ij->i", span, span) for span in spans])
    except NotApplicable:
        return np.full(len(null.rows), np.nan)


def diagnostics(rows: Rows, leverage: Array) -> dict[str, Array]:
    """What leaving out each of these rows would change, to first order."""
    pearson = rows.residual / np.sqrt(rows.variance)
    others = rows.trials - rows.y
    saturated = sum(scipy.special.xlogy(k, k / rows.trials) for k in (rows.y, others))
    deviance = 2 * np.maximum(saturated - log_likelihoods(rows), 0)
    # A row with a coefficient to itself is fitted exactly, and says nothing.
    left = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
    delta_chi2 = pearson**2 / left
    values = leverage, pearson, delta_chi2, deviance + leverage * delta_chi2
    return dict(zip(COLUMNS, (*values, leverage * delta_chi2 / left), strict=True))


def log_likelihoods(rows: Rows) -> Array:
    """From the log-odds, which keep the digits of extreme predictions."""
    of_event, of_other = (scipy.special.log_expit(eta) for eta in (rows.eta, -rows.eta))
    return np.asarray(rows.y * of_event + (rows.trials - rows.y) * of_other)


def by_pattern(null: Null) -> tuple[Rows, dict[str, Array], Array]:
    """The covariate patterns, their diagnostics, and the pattern of each row."""
    order, ends = patterns(null)
    pattern = np.empty(len(order), np.intp)
    pattern[order] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=-1))
    pooled = null.rows.replace(source=None, sampling=None).pool(order, ends)
    return pooled, diagnostics(pooled, np.bincount(pattern, leverage_of(null))), pattern


def positions_of(rows: Rows) -> Array:
    return np.arange(len(rows)) if rows.positions is None else rows.positions


def index_of(data_set: DataSet) -> Any:
    """The pandas index of the user's table, if there is one."""
    index, source = data_set.index, data_set.rows.source
    if index is None and source is not None and hasattr(table := source.load(), "iloc"):
        return table.index if len(table) == data_set.rows.input_rows else None
    return index


def labels_of(data_set: DataSet, positions: Array) -> Any:
    """The index at these positions, or else the positions themselves."""
    return positions if (index := index_of(data_set)) is None else index[positions]


def by_input_row(data_set: DataSet) -> tuple[dict[str, Array], Any]:
    """The diagnostics' columns and their index. A row that was not tested has NaN."""
    rows = data_set.rows
    if not len(rows):
        return {name: np.empty(0) for name in COLUMNS}, []
    _, found, pattern = by_pattern(data_set.null)
    shown = np.arange(rows.input_rows)
    if data_set.is_subgroup:
        shown = np.unique(positions_of(data_set.as_reported.rows))
    table = np.full((len(COLUMNS), len(shown)), np.nan)
    table[:, shown.searchsorted(positions_of(rows))] = [v[pattern] for v in found.values()]
    return dict(zip(COLUMNS, table, strict=True)), labels_of(data_set, shown)


def for_picture(data_set: DataSet) -> InfluentialRows | str:
    """Or the reason why there is nothing to draw."""
    if not len(data_set.rows):
        return "The diagnostics need the rows."
    pooled, found, _ = by_pattern(data_set.null)
    if not (known := np.isfinite(found["delta_chi2"])).any():
        return data_set.obstacle or "On training rows the diagnostics need the model's design."
    labels = labels_of(data_set, positions_of(pooled)[known])
    changes = found["delta_chi2"][known], found["delta_beta"][known]
    return InfluentialRows(labels, pooled.p[known], *changes)

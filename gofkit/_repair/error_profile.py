"""The errors before and after a repair, along its covariate or along p, for the picture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofkit._nulls.base import Holdout
from gofkit._nulls.design import under_its_design
from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._rows.covariates import Covariate
from gofkit._rows.rows import Rows
from gofkit._types.findings import ErrorProfile, ErrorSeries

_BINS, _MOST_SERIES, _MOST_LEVELS = 10, 4, 12


def error_profile(rows: Rows, repaired: Array | None, reads: Sequence[str]) -> ErrorProfile:
    """`reads` names the repair's covariates. Without a repair, only the errors before are given."""
    if not reads or repaired is None:
        errors = _series("", rows, rows.p if repaired is None else repaired, rows.p, _BINS)
        shown = replace(errors, after=None) if repaired is None else errors
        return ErrorProfile("Predicted probability", (), [shown])
    read = [covariate for covariate in rows.covariates if covariate.name in reads]
    along, *others = sorted(read, key=lambda c: -len(np.unique(c.values)))
    codes, labels = _parts(others[0], rows) if others else (np.zeros(len(rows), np.intp), [""])
    parts = _most_changed(codes, rows, repaired, _MOST_SERIES)
    omissions = [_omitted(others[0].name, _MOST_SERIES, len(labels))] if others else []
    x, levels, kept = along.values, [], np.ones(len(rows), dtype=bool)
    if along.levels is not None:
        worst = _most_changed(x, rows, repaired, _MOST_LEVELS)
        x, levels, kept = worst.searchsorted(x), [along.levels[j] for j in worst], np.isin(x, worst)
        omissions.append(_omitted(along.name, _MOST_LEVELS, len(np.unique(along.values))))
    bins, series = len(levels) or max(_BINS // len(parts), 5), []
    for part in parts:
        if len(own := np.flatnonzero((codes == part) & kept)):
            series.append(_series(labels[part], rows.take(own), repaired[own], x[own], bins))
    return ErrorProfile(along.name, levels, series, list(filter(None, omissions)))


def _most_changed(codes: Array, rows: Rows, repaired: Array, most: int) -> Array:
    """The codes whose rows the repair moves by the most standard errors, in their own order."""
    change = rows.trials * (repaired - rows.p) ** 2 / (repaired * (1 - repaired) + 1e-12)
    present = np.unique(codes)
    return np.sort(present[np.argsort(-np.bincount(codes, change)[present], kind="stable")[:most]])


def _omitted(name: str, most: int, count: int) -> str:
    return f"(the {most} of {count:,} levels of {name[:20]} that move most)" * (count > most)


def _parts(covariate: Covariate, rows: Rows) -> tuple[Array, list[str]]:
    """Groups of rows within which an interaction can be seen: each row's code, and their labels."""
    name, values = covariate.name, covariate.values
    distinct, codes = np.unique(values, return_inverse=True)
    if covariate.levels is None and len(distinct) > _MOST_SERIES:
        middle = min(weighted_quantiles(values, rows.trials, np.array(0.5)), distinct[-2])
        return (values > middle) * 1, [f"{name} {sign} {middle:.4g}" for sign in "\u2264>"]
    labels = (covariate.levels[v] if covariate.levels else f"{v:g}" for v in distinct)
    return codes, [f"{name} = {label}" for label in labels]


def _series(label: str, rows: Rows, repaired: Array, x: Array, bins: int) -> ErrorSeries:
    """The event rate less the mean prediction, in bins of x."""
    cuts = np.unique(x)
    if len(cuts) > bins:
        cuts = np.unique(weighted_quantiles(x, rows.trials, np.arange(1, bins + 1) / bins))
    index = cuts.searchsorted(x)
    size = np.bincount(index, rows.trials)
    summands = x, rows.y / rows.trials, rows.p, repaired, repaired * (1 - repaired)
    where, rate, before, after, variance = (
        np.bincount(index, rows.trials * v) / size for v in summands
    )
    table = rows.tabulate(index, len(size), keep_certain=True)
    worth = under_its_design(Holdout(rows)).sums.effective_sizes(table)
    return ErrorSeries(label, where, rate - before, rate - after, np.sqrt(variance / worth))

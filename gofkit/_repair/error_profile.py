"""The errors before and after a repair, along its covariate or along p, for the picture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofkit._findings import ErrorProfile, ErrorSeries
from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._rows.covariates import Covariate
from gofkit._rows.rows import Rows

_BINS, _MOST_SERIES, _MOST_LEVELS = 10, 4, 12


def error_profile(rows: Rows, repaired: Array | None, reads: Sequence[str]) -> ErrorProfile:
    """`reads` names the repair's covariates. Without a repair, only the errors before are given."""
    if not reads or repaired is None:
        errors = _series("", rows, rows.p if repaired is None else repaired, rows.p, _BINS)
        shown = replace(errors, after=None) if repaired is None else errors
        return ErrorProfile("Predicted probability", (), [shown])
    read = [covariate for covariate in rows.covariates if covariate.name in reads]
    along, *others = sorted(read, key=lambda c: -len(np.unique(c.values)))
    kept = np.ones(len(rows), dtype=bool)
    if along.levels is not None:
        commonest = np.argsort(-np.bincount(along.values, rows.trials), kind="stable")
        kept = np.isin(along.values, commonest[:_MOST_LEVELS])
    parts = _parts(others[0], rows) if others else {"": kept}
    bins = len(along.levels) if along.levels else max(_BINS // len(parts), 5)
    series = []
    for label, members in parts.items():
        if len(chosen := np.flatnonzero(members & kept)):
            series.append(
                _series(label, rows.take(chosen), repaired[chosen], along.values[chosen], bins)
            )
    return ErrorProfile(along.name, along.levels or (), series)


def _parts(covariate: Covariate, rows: Rows) -> dict[str, Array]:
    """A few groups of rows by this covariate, within which an interaction can be seen."""
    name, values = covariate.name, covariate.values
    distinct, codes = np.unique(values, return_inverse=True)
    if covariate.levels is None and len(distinct) > _MOST_SERIES:
        middle = min(weighted_quantiles(values, rows.trials, np.array(0.5)), distinct[-2])
        return {
            f"{name} \u2264 {middle:.4g}": values <= middle,
            f"{name} > {middle:.4g}": values > middle,
        }
    commonest = np.sort(np.argsort(-np.bincount(codes, rows.trials), kind="stable")[:_MOST_SERIES])
    labels = [covariate.levels[v] if covariate.levels else f"{v:g}" for v in distinct[commonest]]
    return {
        f"{name} = {label}": codes == code for label, code in zip(labels, commonest, strict=True)
    }


def _series(label: str, rows: Rows, repaired: Array, x: Array, bins: int) -> ErrorSeries:
    """The event rate less the mean prediction, in bins of x."""
    cuts = np.unique(x)
    if len(cuts) > bins:
        cuts = np.unique(weighted_quantiles(x, rows.trials, np.arange(1, bins + 1) / bins))
    index = cuts.searchsorted(x)
    size = np.bincount(index, rows.trials)
    where, rate, before, after, variance = (
        np.bincount(index, rows.trials * values) / size
        for values in (x, rows.y / rows.trials, rows.p, repaired, repaired * (1 - repaired))
    )
    return ErrorSeries(label, where, rate - before, rate - after, np.sqrt(variance / size))

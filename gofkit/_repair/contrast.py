"""The errors before and after a repair, along what it blames."""

from collections.abc import Sequence

import numpy as np

from gofkit._findings import Contrast, Strand
from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._rows.covariates import Covariate
from gofkit._rows.rows import Rows

_BINS, _MOST_STRANDS, _MOST_LEVELS = 10, 4, 12


def contrast(rows: Rows, mended: Array, reads: Sequence[str]) -> Contrast:
    if not reads:
        return Contrast("Predicted probability", (), [_strand("", rows, mended, rows.p, _BINS)])
    read = [covariate for covariate in rows.covariates if covariate.name in reads]
    along, *others = sorted(read, key=lambda c: -len(np.unique(c.values)))
    shown = np.ones(len(rows), dtype=bool)
    if along.levels is not None:
        commonest = np.argsort(-np.bincount(along.values, rows.trials), kind="stable")
        shown = np.isin(along.values, commonest[:_MOST_LEVELS])
    parts = _parts(others[0], rows) if others else {"": shown}
    bins = len(along.levels) if along.levels else max(_BINS // len(parts), 5)
    strands = []
    for label, members in parts.items():
        if len(chosen := np.flatnonzero(members & shown)):
            strands.append(
                _strand(label, rows.take(chosen), mended[chosen], along.values[chosen], bins)
            )
    return Contrast(along.name, along.levels or (), strands)


def _parts(covariate: Covariate, rows: Rows) -> dict[str, Array]:
    """An interaction shows only within the values of its other covariate."""
    name, values = covariate.name, covariate.values
    distinct, codes = np.unique(values, return_inverse=True)
    if covariate.levels is None and len(distinct) > _MOST_STRANDS:
        middle = min(weighted_quantiles(values, rows.trials, np.array(0.5)), distinct[-2])
        return {
            f"{name} \u2264 {middle:.4g}": values <= middle,
            f"{name} > {middle:.4g}": values > middle,
        }
    commonest = np.sort(np.argsort(-np.bincount(codes, rows.trials), kind="stable")[:_MOST_STRANDS])
    labels = [covariate.levels[v] if covariate.levels else f"{v:g}" for v in distinct[commonest]]
    return {
        f"{name} = {label}": codes == code for label, code in zip(labels, commonest, strict=True)
    }


def _strand(label: str, rows: Rows, mended: Array, x: Array, bins: int) -> Strand:
    cuts = np.unique(x)
    if len(cuts) > bins:
        cuts = np.unique(weighted_quantiles(x, rows.trials, np.arange(1, bins + 1) / bins))
    index = cuts.searchsorted(x)
    size = np.bincount(index, rows.trials)
    where, rate, before, after, variance = (
        np.bincount(index, rows.trials * values) / size
        for values in (x, rows.y / rows.trials, rows.p, mended, mended * (1 - mended))
    )
    return Strand(label, where, rate - before, rate - after, np.sqrt(variance / size))

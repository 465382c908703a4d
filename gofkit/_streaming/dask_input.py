"""Reduces Dask collections to sums, partition by partition."""

import operator
from dataclasses import replace
from functools import reduce
from typing import Any

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array
from gofkit._options import Settings
from gofkit._sample.data import Data
from gofkit._sample.sample import Sample
from gofkit._sample.summed import Sums
from gofkit._streaming.grid import fine_cuts
from gofkit._support import import_extra

_FAN_IN = 8


def is_dask(values: Any) -> bool:
    return hasattr(type(values), "__dask_graph__")


def reduce_collections(model: Any, data: Data, settings: Settings) -> Sample:
    given = data._given()
    extra = sorted(set(given) - {"y", "p", "weights", "trials"})
    if model is not None or extra or data.sample == "training" or not {"y", "p"} <= set(given):
        raise InputError(
            "Dask input is tested from holdout predictions alone. Pass y= and p=, with weights= or "
            "trials= if needed, and no model, X, offset, by or sample='training'."
        )
    dask = import_extra("dask", "dask")
    partitions = _partitions(given)
    blank = Data(pos_label=data.pos_label, missing=data.missing)
    shared = dask.delayed((fine_cuts(settings), blank), traverse=False)
    pending = [
        dask.delayed(_sum_partition)(shared, number, dict(zip(given, parts, strict=True)))
        for number, parts in enumerate(partitions)
    ]
    while len(pending) > 1:
        pending = [
            dask.delayed(_add)(pending[start : start + _FAN_IN])
            for start in range(0, len(pending), _FAN_IN)
        ]
    total: Sums = pending[0].compute()
    return total.sample()


def _partitions(given: dict[str, Any]) -> list[tuple[Any, ...]]:
    """The matching partitions of the arguments, as delayed objects."""
    columns = {}
    for name, values in given.items():
        if not is_dask(values) or not hasattr(values, "ndim"):
            raise InputError(
                f"{name} is not a Dask series or array, but another argument is. Pass columns of "
                "one Dask data frame."
            )
        if hasattr(values, "chunks"):
            whole_rows = values.rechunk({1: -1}) if values.ndim > 1 else values
            columns[name] = list(whole_rows.to_delayed().ravel())
        else:
            columns[name] = values.to_delayed()
    if len({len(parts) for parts in columns.values()}) > 1:
        counts = ", ".join(f"{name} has {len(parts)}" for name, parts in columns.items())
        raise InputError(
            f"The Dask arguments have different numbers of partitions ({counts}). Pass columns of "
            "one Dask data frame, or arrays with the same chunks."
        )
    return list(zip(*columns.values(), strict=True))


def _sum_partition(shared: tuple[Array, Data], number: int, columns: dict[str, Any]) -> Sums:
    cuts, blank = shared
    try:
        return Sums.of(cuts, replace(blank, **columns))
    except InputError as error:
        raise InputError(f"In partition {number}: {error}") from None


def _add(parts: list[Sums]) -> Sums:
    return reduce(operator.add, parts)

"""Reduces Dask collections to sums, partition by partition."""

import sys
from collections import Counter
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from gofkit._input.data import Data, row_arguments
from gofkit._rows.outcome import event_name
from gofkit._streaming.passes import Summary, add
from gofkit._utils.errors import InputError, restating
from gofkit._utils.extras import import_extra, pd

# A task adds so many results, each of which may hold a sample of rows.
_FAN_IN = 4
_REFUSED = {
    "cluster": "clusters",
    "strata": "strata",
    "sampling_weights": "sampling weights",
    "time": "censoring",
    "offset": "an offset",
}


def is_dask(values: Any) -> bool:
    return hasattr(type(values), "__dask_graph__")


def has_dask(data: Data) -> bool:
    return "dask" in sys.modules and any(map(is_dask, row_arguments(data).values()))


class Collections:
    """The arguments of `run`, as a `Source`."""

    def __init__(self, model: Any, data: Data) -> None:
        given = row_arguments(data)
        refused = [f"{words} ({name}=)" for name, words in _REFUSED.items() if name in given]
        refused += ["training rows (sample='training')"] * (data.sample == "training")
        refused += ["a model"] * (model is not None)
        if refused or not {"y", "p"} <= set(given):
            cause = f"cannot be tested with {', '.join(refused)}" if refused else "lacks y or p"
            raise InputError(
                f"Dask input {cause}. Pass the outcomes and predictions of independent holdout "
                "rows as y= and p=, or compute the rows first."
            )
        if {"X", "by"} <= set(given):
            raise InputError("Dask input takes X or by, not both. Make the subgroup a column of X.")
        self.event, self._names = event_name(data.pos_label), list(given)
        self._blank = Data(pos_label=data.pos_label, missing=data.missing)
        self._partitions = _partitions(given)

    def total(self, summary: Summary) -> tuple[Any, ...]:
        dask = import_extra("dask", "dask")
        shared = dask.delayed((summary, self._blank, self._names), traverse=False)
        summed = dask.delayed(_sum_partition)
        pending = [summed(shared, number, parts) for number, parts in enumerate(self._partitions)]
        # A running total, since a tree would hold more results the more partitions there are.
        total = dask.delayed(())
        for start in range(0, len(pending), _FAN_IN):
            group = dask.delayed(reduce)(add, pending[start : start + _FAN_IN])
            total = dask.delayed(add)(total, group)
        return tuple(total.compute())


def _partitions(given: dict[str, Any]) -> list[Any]:
    """For each partition, the arguments' pieces of it, delayed.

    The arguments must share one graph. Optimised apart, each would compute the source for itself,
    and a source that samples or shuffles would then pair the wrong rows.
    """
    for name, values in given.items():
        if not is_dask(values) or not hasattr(values, "ndim"):
            raise InputError(
                f"{name} is not a Dask series or array, but another argument is. Pass columns of "
                "one Dask data frame."
            )
    columns = [v.rechunk({1: -1}) if _is_array(v) and v.ndim > 1 else v for v in given.values()]
    if len({column.npartitions for column in columns}) > 1:
        counts = ", ".join(f"{k} has {c.npartitions}" for k, c in zip(given, columns, strict=True))
        raise InputError(
            f"The Dask arguments have different numbers of partitions ({counts}). Pass columns of "
            "one Dask data frame, or arrays with the same chunks."
        )
    has_arrays = any(map(_is_array, columns))
    return _pieces_of_arrays(columns) if has_arrays else _pieces_of_series(columns)


def _pieces_of_arrays(columns: list[Any]) -> list[Any]:
    """Each conversion to an array computes its own copy of the frame, so the copies must agree."""
    from dask.core import get_deps

    pieces = [column.to_delayed(optimize_graph=False) for column in columns]
    pieces = [own if isinstance(own, list) else own.ravel() for own in pieces]
    partitions = list(zip(*pieces, strict=True))
    barriers = [_barriers(get_deps(dict(piece.dask))[0]) for piece in partitions[0]]
    _require_same_shuffles(barriers)
    if not barriers[0] and _fingerprint(partitions[0]) != _fingerprint(partitions[0]):
        raise InputError(
            "The Dask arguments are arrays from a frame whose rows change each time that it is "
            "computed. Pass the frame's columns without converting them."
        )
    return partitions


def _fingerprint(pieces: Any) -> int:
    """Computes a partition, and hashes its rows in a way that ignores their order."""
    import dask

    values = dask.compute(*pieces, optimize_graph=False)
    rows = pd.concat([pd.DataFrame(np.asarray(own)) for own in values], axis=1)
    return int(pd.util.hash_pandas_object(rows, index=False).sum())


def _pieces_of_series(columns: list[Any]) -> list[Any]:
    from dask.core import get_deps
    from dask.optimization import cull

    unchecked = {"enforce_metadata": False, "align_dataframes": False, "meta": (None, object)}
    gathered = columns[0].map_partitions(_gather, *columns[1:], **unchecked)
    pieces = type(gathered)(gathered.expr.lower_completely()).to_delayed(optimize_graph=False)
    graph = dict(pieces[0].dask)
    inputs = get_deps(graph)[0]
    barriers = _barriers(inputs)
    _require_same_shuffles([barriers & set(cull(graph, key)[0]) for key in inputs[pieces[0].key]])
    # The optimiser skips unused columns, but may give each argument its own copy of a step.
    copies_a_source = _sources(gathered.expr.simplify()) > _sources(gathered.expr)
    return list(pieces if barriers or copies_a_source else gathered.to_delayed())


def _sources(expression: Any) -> int:
    return sum(not step.dependencies() for step in expression.walk())


def _barriers(inputs: dict[Any, set[Any]]) -> set[Any]:
    """The tasks at which a shuffle waits, after which the order of rows is left to chance.

    Such a task takes in several partitions of one step. Several partitions of the next step then
    have the very same inputs, as they fetch their rows from outside the graph.
    """
    uses = Counter((_step(task), frozenset(own)) for task, own in inputs.items())
    shared = (task for (_, own), count in uses.items() if count > 1 for task in own)
    return {task for task in shared if len(set(map(_step, inputs[task]))) < len(inputs[task])}


def _step(key: Any) -> Any:
    """The key of a partition's task is that of its step, and the partition's number."""
    return key[0] if isinstance(key, tuple) else key


def _require_same_shuffles(shuffles: list[set[Any]]) -> None:
    if any(own != shuffles[0] for own in shuffles):
        raise InputError(
            "The Dask arguments come from separate runs of a merge, sort or shuffle, and each run "
            "orders its rows differently. Make them columns of one Dask data frame, and pass those "
            "columns without converting them to arrays."
        )


def _is_array(values: Any) -> bool:
    return hasattr(type(values), "rechunk")


def _gather(*pieces: Any) -> tuple[Any, ...]:
    return pieces


def _sum_partition(shared: tuple[Summary, Data, list[str]], number: int, pieces: Any) -> Any:
    summary, blank, names = shared
    with restating(InputError, f"In partition {number}: "):
        return summary(replace(blank, **dict(zip(names, pieces, strict=True))), 0)

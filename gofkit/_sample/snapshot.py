"""Detaching a sample from the caller's arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from gofkit._numerics.arrays import LONG, Array, row_blocks
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet

MOST_COPIED_CELLS = 1 << 23
# A long and wide array is read so much faster down its columns that a copy pays for itself.
_WIDE, _MOST_TURNED_CELLS = 16, 1 << 26


def snapshot(data_set: DataSet, to_diagnose: bool = False) -> DataSet:
    """A copy for the report, which computes on demand, after the caller may have reused a buffer.

    A design or covariate table of more than `MOST_COPIED_CELLS` is too dear to copy, and is kept.
    """
    copies: dict[int, Any] = {}

    def copy(table: Any) -> Any:
        is_long = type(table) is np.ndarray and table.ndim == 2 and len(table) >= LONG
        turn = to_diagnose and is_long and table.shape[1] >= _WIDE and table.flags.c_contiguous
        most = _MOST_TURNED_CELLS if turn else MOST_COPIED_CELLS
        small = hasattr(table, "copy") and getattr(table, "size", 0) <= most
        if small and id(table) not in copies:
            copies[id(table)] = table, _by_columns(table) if is_long else table.copy()
        return copies[id(table)][1] if small else table

    def detached(rows: Rows) -> Rows:
        copied = rows.but(
            outcomes=rows.outcomes.astype(bool if rows.counts is None else np.float64),
            p=rows.p.copy(),
            log_odds=None if rows.log_odds is None else rows.log_odds.copy(),
            source=rows.source and replace(rows.source, table=table),
        )
        copied.tables.update(rows.tables)
        # These are copies already, and dear to compute again.
        vars(copied).update(
            {name: v for name, v in vars(rows).items() if name in ("levels", "cells")}
        )
        return copied

    table = data_set.rows.source and copy(data_set.rows.source.load())
    return replace(
        data_set,
        null=data_set.null.detached(detached(data_set.rows), copy),
        own_rows=data_set.own_rows and detached(data_set.own_rows),
        estimator=None,
    )


def _by_columns(table: Array) -> Array:
    turned = np.empty(table.shape, table.dtype, order="F")
    for block in row_blocks(*table.shape):
        turned[block] = table[block]
    return turned

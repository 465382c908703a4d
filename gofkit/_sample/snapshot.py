"""Detaching a sample from the caller's arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from gofkit._rows.rows import Rows
from gofkit._sample.subject import Subject

MOST_COPIED_CELLS = 1 << 23


def snapshot(subject: Subject) -> Subject:
    """A copy for the report, which computes on demand, after the caller may have reused a buffer.

    A design or covariate table of more than `MOST_COPIED_CELLS` is too dear to copy, and is kept.
    """
    copies: dict[int, Any] = {}

    def copy(table: Any) -> Any:
        small = hasattr(table, "copy") and getattr(table, "size", 0) <= MOST_COPIED_CELLS
        if small and id(table) not in copies:
            copies[id(table)] = table, table.copy()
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
        kept = ["levels", "cells"] + ["eta"] * (rows.log_odds is None)
        if rows.source and rows.source.table is table:
            kept.append("parsed")
        vars(copied).update({name: v for name, v in vars(rows).items() if name in kept})
        return copied

    table = subject.rows.source and copy(subject.rows.source.load())
    return replace(
        subject,
        null=subject.null.detached(detached(subject.rows), copy),
        own_rows=subject.own_rows and detached(subject.own_rows),
        estimator=None,
    )

"""Detaching a sample from the caller's arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from gofkit._sample.sample import Sample

MOST_COPIED_CELLS = 1 << 23


def snapshot(sample: Sample) -> Sample:
    """A copy for the report, which computes on demand, after the caller may have reused a buffer.

    A design or covariate table of more than `MOST_COPIED_CELLS` is too dear to copy, and is kept.
    """
    source, design = sample._source, _copy(sample._design)
    if source is not None:
        table = design if source.table is sample._design else _copy(source.load())
        source = replace(source, table=table)
    detached = sample._with(
        _events=sample._events.astype(bool if sample._counts is None else np.float64),
        _p=sample._p.copy(),
        _reported_p=None if sample._reported_p is None else sample._reported_p.copy(),
        _design=design,
        _source=source,
        _refit=None,
    )
    detached._tables.update(sample._tables)
    return detached


def _copy(table: Any) -> Any:
    if hasattr(table, "copy") and getattr(table, "size", 0) <= MOST_COPIED_CELLS:
        return table.copy()
    return table

"""Splitting a sample by its `by` labels."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gofkit._input.review import with_notes_on_outcomes
from gofkit._numerics.arrays import Array
from gofkit._rows.labels import doubts, members
from gofkit._rows.outcome import is_zero_one
from gofkit._sample.data_set import DataSet
from gofkit._utils.errors import InputError, warn_caller

NOTHING_VARIES = "Every prediction in this subgroup is exactly 0 or 1, and right."


def split(data_set: DataSet, column: str | None = None) -> dict[Hashable, DataSet]:
    """One data set per label, or per label of one `column` among several.

    Parts of a training sample keep the information of the whole fit.
    """
    columns = data_set.by_levels or {"": list(data_set.parts or data_set.subgroups)}
    for doubt in (doubt for labels in columns.values() for doubt in doubts(labels)):
        warn_caller(doubt)
    if data_set.parts is not None:
        return data_set.parts
    if data_set.rows.labels is None:
        raise InputError("by= is not supported by this model's adapter. Pass y= and p= instead.")
    labels, codes = pooled(data_set, data_set.subgroups, column)
    tested = own = members(codes[data_set.rows.labels], len(labels))
    if data_set.own_rows is not None and data_set.own_rows.labels is not None:
        own = members(codes[data_set.own_rows.labels], len(labels))
    present = [code for code in range(len(labels)) if len(own[code])]
    if len(present) == 1:
        return {labels[present[0]]: data_set}
    return {labels[c]: _part(data_set, tested[c], own[c]) for c in present}


def pooled(
    data_set: DataSet, cells: Sequence[Any], column: str | None
) -> tuple[Sequence[Hashable], Array]:
    """The labels of this column, and the place of each of these crossed subgroups among them."""
    if column is None or not data_set.by_levels:
        return cells, np.arange(len(cells))
    labels, place = data_set.by_levels[column], list(data_set.by_levels).index(column)
    return labels, np.array([labels.index(cell[place]) for cell in cells])


def _part(data_set: DataSet, tested: Array, own: Array) -> DataSet:
    data_set = data_set.replace(is_subgroup=True)
    own_rows = data_set.own_rows and data_set.own_rows.take(own)
    if own_rows and not len(tested):
        reason = "The fit is separated, and predicts every row of this subgroup perfectly."
        null = data_set.null.of_predictions(own_rows)
        return data_set.replace(null=null, obstacle=reason, own_rows=None)
    null, reason = data_set.null.part(tested), data_set.obstacle
    if not reason and is_zero_one(null.rows.p) and not null.rows.impossible:
        reason = NOTHING_VARIES
    if (classes := data_set.classes) is not None:
        data_set.classes = classes.take(np.unique(classes.places_of(null.rows.positions)))
    part = data_set.replace(null=null, obstacle=reason, own_rows=own_rows, estimator=None)
    return with_notes_on_outcomes(part, is_part=True)

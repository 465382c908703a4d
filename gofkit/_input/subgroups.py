"""Splitting a sample by its `by` labels."""

from collections.abc import Hashable

import numpy as np

from gofkit._errors import InputError
from gofkit._input.review import with_notes_on_outcomes
from gofkit._numerics.arrays import Array
from gofkit._rows.labels import members
from gofkit._rows.outcome import is_zero_one
from gofkit._sample.data_set import DataSet

NOTHING_VARIES = "Every prediction in this subgroup is exactly 0 or 1, so nothing can vary."


def split(data_set: DataSet) -> dict[Hashable, DataSet]:
    """One data set per label. Parts of a training sample keep the information of the whole fit."""
    if data_set.parts is not None:
        return data_set.parts
    if data_set.rows.labels is None:
        raise InputError("by= is not supported by this model's adapter. Pass y= and p= instead.")
    count = len(data_set.subgroups)
    tested = own = members(data_set.rows.labels, count)
    if data_set.own_rows is not None and data_set.own_rows.labels is not None:
        own = members(data_set.own_rows.labels, count)
    present = [code for code in range(count) if len(own[code])]
    if len(present) == 1:
        return {data_set.subgroups[present[0]]: data_set}
    return {data_set.subgroups[c]: _part(data_set, tested[c], own[c]) for c in present}


def _part(data_set: DataSet, tested: Array, own: Array) -> DataSet:
    data_set = data_set.but(is_subgroup=True)
    own_rows = data_set.own_rows and data_set.own_rows.take(own)
    if own_rows and not len(tested):
        reason = "The fit is separated, and predicts every row of this subgroup perfectly."
        return data_set.but(
            null=data_set.null.of_predictions(own_rows), obstacle=reason, own_rows=None
        )
    null, reason = data_set.null.part(tested), data_set.obstacle
    if not reason and is_zero_one(null.rows.p):
        reason = NOTHING_VARIES
    if (classes := data_set.classes) is not None:
        data_set = data_set.but(
            classes=classes.take(np.unique(classes.places_of(null.rows.positions)))
        )
    part = data_set.but(null=null, obstacle=reason, own_rows=own_rows, estimator=None)
    return with_notes_on_outcomes(part, is_part=True)

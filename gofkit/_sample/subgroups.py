"""Splitting a sample by its `by` labels."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array
from gofkit._rows.outcome import is_zero_one
from gofkit._sample.review import one_class
from gofkit._sample.subject import Subject

MOST_SUBGROUPS = 1000


def _numbers_by_value(item: tuple[int, Hashable]) -> tuple[float, int]:
    code, label = item
    return (int(label) if isinstance(label, str) and label.isdecimal() else np.inf), code


def split(subject: Subject) -> dict[Hashable, Subject]:
    """One subject per label. Parts of a training sample keep the information of the whole fit."""
    import pandas as pd

    if subject.rows.labels is None:
        raise InputError("by= is not supported by this model's adapter. Pass y= and p= instead.")
    codes, labels = pd.factorize(subject.rows.labels, sort=True)
    if len(labels) > MOST_SUBGROUPS:
        raise InputError(
            f"by has {len(labels):,} distinct labels; the limit is {MOST_SUBGROUPS:,}. Pool them, "
            "or cut a continuous variable into ranges."
        )
    names = sorted(enumerate(pd.Index(labels).tolist()), key=_numbers_by_value)
    if len(names) == 1:
        return {names[0][1]: subject}
    return {label: _part(subject, np.flatnonzero(codes == code)) for code, label in names}


def _part(subject: Subject, chosen: Array) -> Subject:
    null = subject.null.part(chosen)
    rows, reason = null.rows, subject.obstacle
    if not reason and rows.events in (0, rows.n):
        reason = one_class(rows.events, rows.n, float(rows.trials @ rows.p))
    if not reason and is_zero_one(rows.p):
        reason = "Every prediction in this subgroup is exactly 0 or 1, so nothing can vary."
    own = subject.own_rows and subject.own_rows.take(chosen)
    return replace(subject, null=null, obstacle=reason, own_rows=own, estimator=None)

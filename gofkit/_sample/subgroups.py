"""Splitting a sample by its `by` labels."""

from collections.abc import Hashable

import numpy as np

from gofkit._errors import InputError
from gofkit._sample.outcome import is_zero_one
from gofkit._sample.review import one_class
from gofkit._sample.sample import Sample

MOST_SUBGROUPS = 1000


def _numbers_by_value(item: tuple[int, Hashable]) -> tuple[float, int]:
    code, label = item
    return (int(label) if isinstance(label, str) and label.isdecimal() else np.inf), code


def split(sample: Sample) -> dict[Hashable, Sample]:
    """One sample per label. Parts of a training sample keep the information of the whole fit."""
    import pandas as pd

    if sample._labels is None:
        raise InputError("by= is not supported by this model's adapter. Pass y= and p= instead.")
    codes, labels = pd.factorize(sample._labels, sort=True)
    if len(labels) > MOST_SUBGROUPS:
        raise InputError(
            f"by has {len(labels):,} distinct labels; the limit is {MOST_SUBGROUPS:,}. Pool them, "
            "or cut a continuous variable into ranges."
        )
    parts = {}
    for code, label in sorted(enumerate(pd.Index(labels).tolist()), key=_numbers_by_value):
        part = sample._take(np.flatnonzero(codes == code))
        reason = sample._obstacle
        if not reason and part.events in (0, part.n):
            reason = one_class(part.events, part.n, float(part.trials @ part.p))
        if not reason and is_zero_one(part.p):
            reason = "Every prediction in this subgroup is exactly 0 or 1, so nothing can vary."
        is_part = sample.training and len(labels) > 1
        parts[label] = part._with(_is_part=is_part, _obstacle=reason)
    return parts

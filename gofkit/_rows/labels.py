"""The labels of subgroups, from one column or several, in their natural order."""

import math
import operator
from collections import Counter
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows import dates
from gofkit._rows.columns import as_array, as_column
from gofkit._utils.errors import InputError, listing
from gofkit._utils.extras import pd

MOST_SUBGROUPS = 1000
STRAY_PUNCTUATION = "Labels that differ only in a final punctuation mark are kept apart"


def subgroups(by: Any) -> tuple[Array, tuple[Hashable, ...]]:
    """A code for each row, and the label of each code: a tuple if there are several columns."""
    parts = [_codes(column) for column in _columns(by)]
    codes, labels = parts[0]
    if len(parts) > 1:
        cells, codes = np.unique([part[0] for part in parts], return_inverse=True, axis=1)
        names = [part[1] for part in parts]
        labels = [tuple(map(list.__getitem__, names, cell)) for cell in cells.T.tolist()]
    check_number(len(labels))
    return codes.ravel(), tuple(labels)


def levels_by_column(by: Any) -> dict[str, tuple[Hashable, ...]]:
    """Each column's own labels in order, under its name. A single column needs none."""
    if len(columns := _columns(by)) < 2:
        return {}
    return dict(zip(column_names(by), (tuple(_codes(c)[1]) for c in columns), strict=True))


def column_names(by: Any) -> list[str]:
    """Columns without distinct names are numbered."""
    names = [str(getattr(column, "name", None)) for column in _columns(by)]
    return names if len(set(names)) == len(names) else [f"by{j}" for j in range(len(names))]


def category_orders(by: Any) -> dict[str, list[Hashable]]:
    """For each column, all labels of an ordered category; or none."""
    kinds: list[Any] = [getattr(column, "dtype", None) for column in _columns(by)]
    orders = (list(kind.categories) if getattr(kind, "ordered", False) else [] for kind in kinds)
    return dict(zip(column_names(by), orders, strict=True))


def check_number(labels: int) -> None:
    if labels > MOST_SUBGROUPS:
        raise InputError(
            f"by has {labels:,} distinct labels; the limit is {MOST_SUBGROUPS:,}. Pool them, "
            "or cut a continuous variable into ranges."
        )


def members(codes: Array, count: int) -> list[Array]:
    """The rows of each subgroup."""
    ends = np.cumsum(np.bincount(codes, minlength=count))
    return np.split(np.argsort(codes.astype(np.uint16), kind="stable"), ends[:-1])


def _columns(by: Any) -> list[Any]:
    if hasattr(by, "iloc") and by.ndim == 2:
        return [column for _, column in by.items()]
    if hasattr(by, "get_columns"):
        return list(by.get_columns())
    if hasattr(by, "dtype") and not isinstance(by, np.ndarray):
        return [by]
    array = as_array(by, "by")
    return list(array.T) if array.ndim == 2 else [as_column(array, "by")]


def _codes(column: Any) -> tuple[Array, list[Hashable]]:
    column = column.to_pandas() if hasattr(column, "to_pandas") else column
    if getattr(getattr(column, "dtype", None), "ordered", False):
        codes, found = pd.factorize(pd.Categorical(column), sort=True)
        return codes, list(found.tolist())
    codes, distinct = pd.factorize(as_column(column, "by"), sort=True)
    check_number(len(distinct))
    labels = pd.Index(distinct).tolist()
    order = _orders(labels)[0]
    return np.argsort(order)[codes], [labels[code] for code in order]


def _orders(labels: list[Any]) -> list[list[int]]:
    """The positions of the labels by their values. Dates as text may allow several orders."""
    by_date = [
        sorted(range(len(labels)), key=lambda code: str(reading[code]))
        for reading in dates.readings(labels)
        if any(map(operator.is_not, reading, labels))
    ]
    return by_date or [sorted(range(len(labels)), key=lambda code: _as_number(labels[code]))]


def doubts(labels: Iterable[Any]) -> list[str]:
    """What the reader must be told of one column's labels."""
    labels = list(labels)
    found = []
    if lookalikes := with_stray_punctuation(labels):
        found.append(f"{STRAY_PUNCTUATION}: {listing(lookalikes)} in by.")
    if len(set(map(tuple, _orders(labels)))) > 1:
        found.append(
            f"Dates such as {labels[0]!r} in by may have the day or the month first, so their "
            "order is in doubt. Convert them to dates, or pass --dates to gofkit check."
        )
    return found


def with_stray_punctuation(labels: Iterable[Any]) -> list[str]:
    """Those that differ from another only at the end, as "North." does. AA+ is no such label."""
    texts = [label for label in labels if isinstance(label, str)]
    bare = [text.rstrip(" .,;:!?\u3002").casefold() for text in texts]
    uses = Counter(stem for stem, _ in set(zip(bare, map(str.casefold, texts), strict=True)))
    return [text for text, stem in zip(texts, bare, strict=True) if uses[stem] > 1]


def _as_number(label: Hashable) -> float:
    """Text that is a number sorts by its value, before other text."""
    with suppress(ValueError):
        if isinstance(label, str) and math.isfinite(float(label)):
            return float(label)
    return math.inf

"""Which rows have missing values, and which may have them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows import columns
from gofkit._utils.errors import InputError
from gofkit._utils.extras import pd

_TABLES = ("X", "by")
MAY_BE_CENSORED = (
    " If they were censored, so that the outcome is not yet known, dropping them makes a true "
    "model look wrong: pass their status as 0, with {}."
)


def incomplete_rows(
    arguments: Mapping[str, Any], may_drop: bool, exempt: Collection[str]
) -> Array | None:
    """The rows with a gap in any argument that is not `exempt`; None if there are none."""
    incomplete = None
    for name, values in arguments.items():
        if name in exempt or (gaps := rows_with_gaps(values, name)) is None:
            continue
        if not may_drop and (counted := gaps & ~_has_no_weight(arguments)).any():
            may_be_censored = name == "y" and "time" not in arguments
            raise InputError(
                f"{name} is missing in {counted.sum():,} of {len(gaps):,} rows, first at position "
                f"{counted.argmax()}. Fill the gaps, or pass missing='drop'."
                + (MAY_BE_CENSORED.format("time= and horizon=") if may_be_censored else "")
            )
        incomplete = gaps if incomplete is None else incomplete | gaps
    return incomplete


def rows_with_gaps(values: Any, name: str) -> Array | None:
    """None if the argument of this name has no gap."""
    if columns.is_sparse(values):
        return columns.missing_rows(np.asarray(values.sum(axis=1), dtype=np.float64))
    if name in _TABLES and hasattr(values, "get_columns"):  # Polars columns may share no type.
        found = [columns.missing_rows(column.to_numpy()) for column in values.get_columns()]
        found = [gaps for gaps in found if gaps is not None]
        return np.any(np.array(found), axis=0) if found else None
    if name in _TABLES and hasattr(values, "isna") and values.ndim == 2:
        gaps: Array = values.isna().to_numpy().any(axis=1)
        return gaps if gaps.any() else None
    return columns.missing_rows(columns.as_array(values, name))


def _has_no_weight(arguments: Mapping[str, Any]) -> Array:
    """Such a row takes no part, so its other values may be unknown."""
    names = arguments.keys() & {"weights", "sampling_weights"}
    weights = (pd.Series(columns.as_column(arguments[name], name)) for name in names)
    return np.asarray(np.any([own.isin([0]) for own in weights], axis=0))

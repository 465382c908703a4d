"""Turning what users pass (lists, arrays, pandas, Polars) into checked columns, and its gaps."""

import sys
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._utils.errors import InputError, listing
from gofkit._utils.extras import pd

_MOST_DENSE_CELLS = 100_000_000
_TABLES = ("X", "by")
MAY_BE_CENSORED = (
    " If they were censored, so that the outcome is not yet known, dropping them makes a true "
    "model look wrong: pass their status as 0, with {}."
)


def is_sparse(values: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(values)


def as_array(values: Any, name: str) -> Array:
    """`values` as an array that shows missing entries as NaN or None. Nothing is checked yet."""
    if is_sparse(values):
        if values.shape[0] * values.shape[1] > _MOST_DENSE_CELLS:
            raise InputError(
                f"{name} is sparse and has {values.shape[0]:,} x {values.shape[1]:,} cells; the "
                f"limit is {_MOST_DENSE_CELLS:,}. Pass the few columns that you want examined."
            )
        return np.asarray(values.toarray())
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    if isinstance(values, str | bytes | dict | set):
        raise InputError(
            f"{name} is a {type(values).__name__}. Pass the values themselves, as an array, a list "
            "or a column of a data frame."
        )
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} has rows of different lengths, or columns of unlike types. Pass a regular "
            "array of numbers."
        ) from error
    # NumPy would turn a NaN in a list of words into the word "nan".
    return np.array(values, dtype=object) if array.dtype.kind in "US" else array


def as_frame(columns: dict[Any, Any], name: str) -> Any:
    check_alignment({f"{name}[{key!r}]": values for key, values in columns.items()})
    return pd.DataFrame(columns)


def as_column(values: Any, name: str) -> Array:
    """One value per row."""
    array = as_array(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        remedy = "Pass one value per row."
        if name == "y" and array.shape[1:] == (2,):
            remedy = "For events and non-events, pass the events as y and the row sums as trials=."
        raise InputError(f"{name} has shape {array.shape}. {remedy}")
    return array


def missing_rows(array: Array) -> Array | None:
    """Which rows have a missing entry, or None if none has."""
    if array.dtype.kind in "biuUSV" or not array.size:
        return None
    missing = np.isnan(array) if array.dtype.kind == "f" else np.asarray(pd.isna(array))
    return np.asarray(missing.reshape(len(array), -1).any(axis=1)) if missing.any() else None


def as_floats(array: Array, name: str) -> Array:
    """Numbers, as float64. The array has no missing entries."""
    if array.dtype.kind not in "fiubO":
        raise InputError(f"{name} holds values of type {array.dtype}. Pass real numbers.")
    objects = array.ravel().tolist() if array.dtype.kind == "O" else ()
    if words := [value for value in objects if isinstance(value, str | bytes)]:
        raise InputError(f"{name} holds text ({listing(words, 3)}). Convert it to numbers.")
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric ({error}). Pass real numbers.") from error


def as_counts(array: Array, name: str) -> Array:
    """Whole numbers that are not negative."""
    values = as_floats(array, name)
    if not (values.min() >= 0 and values.max() < 2**53):
        raise InputError(f"{name} has a negative or infinite value. Pass counts: 0, 1, 2, ...")
    whole = np.round(values)
    fractional = np.flatnonzero(abs(values - whole) > np.minimum(1e-6 * whole, 0.01) + 1e-9 * whole)
    if len(fractional):
        remedy = "Pass whole numbers."
        if name == "y":
            remedy = "With trials, y counts events: multiply a proportion by its trials."
        if "weights" in name:
            remedy = (
                "Frequency weights are whole numbers of repeated rows. These look like sampling "
                "weights, which need all rows in memory: pass them to run as sampling_weights=, or "
                "to gofkit check as --sampling-weights."
            )
        position = fractional[0]
        raise InputError(f"{name} is fractional ({values[position]:g} at row {position}). {remedy}")
    return whole


def row_count(values: Any, name: str) -> int:
    try:
        return int(values.shape[0]) if hasattr(values, "shape") else len(values)
    except (TypeError, IndexError) as error:
        raise InputError(f"{name} is a single value or an iterator. Pass one per row.") from error


def take_rows(values: Any, positions: Array) -> Any:
    """Select rows by position from any kind of table that a caller may pass.

    Parameters
    ----------
    values : DataFrame, Series, ndarray, sparse matrix, list or tuple
        The table or column.
    positions : ndarray
        The positions of the rows, counted from 0.

    Returns
    -------
    object
        Those rows, in the same kind of container. A tuple gives a list, and a sparse matrix comes
        back in CSR format.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import take_rows
    >>> take_rows(["a", "b", "c"], np.array([2, 0]))
    ['c', 'a']
    """
    if hasattr(values, "iloc"):
        return values.iloc[positions]
    if isinstance(values, list | tuple | range):
        return [values[position] for position in positions]
    return (values.tocsr() if is_sparse(values) else values)[positions]


def check_alignment(inputs: dict[str, Any]) -> int:
    """The common number of rows. Refuses inputs whose rows would be paired wrongly."""
    counts = {name: row_count(values, name) for name, values in inputs.items()}
    first, rows = next(iter(counts.items()), ("", -1))
    for name, count in counts.items():
        if count != rows:
            raise InputError(
                f"{name} has {count:,} rows but {first} has {rows:,}. Pass the same rows in both."
            )
    for other, name in pairwise(name for name, own in inputs.items() if hasattr(own, "iloc")):
        if not inputs[name].index.equals(inputs[other].index):
            raise InputError(
                f"{name} and {other} have different pandas indexes, so their rows may not match. "
                f"Align them with {name}.loc[{other}.index], or pass {name}.to_numpy() if they "
                "are in the same order."
            )
    return rows


def incomplete_rows(arguments: Mapping[str, Any], may_drop: bool, gaps_in_X: bool) -> Array | None:
    """The rows with a gap; None if there are none. `gaps_in_X` says that those of X may stay."""
    incomplete = None
    for name, values in arguments.items():
        if (name == "X" and gaps_in_X) or (gaps := rows_with_gaps(values, name)) is None:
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
    if is_sparse(values):
        return missing_rows(np.asarray(values.sum(axis=1), dtype=np.float64))
    if name in _TABLES and hasattr(values, "get_columns"):  # Polars columns may share no type.
        found = [missing_rows(column.to_numpy()) for column in values.get_columns()]
        found = [gaps for gaps in found if gaps is not None]
        return np.any(np.array(found), axis=0) if found else None
    if name in _TABLES and hasattr(values, "isna") and values.ndim == 2:
        gaps: Array = values.isna().to_numpy().any(axis=1)
        return gaps if gaps.any() else None
    return missing_rows(as_array(values, name))


def _has_no_weight(arguments: Mapping[str, Any]) -> Array:
    """Such a row takes no part, so its other values may be unknown."""
    names = arguments.keys() & {"weights", "sampling_weights"}
    weights = (pd.Series(as_column(arguments[name], name)) for name in names)
    return np.asarray(np.any([own.isin([0]) for own in weights], axis=0))

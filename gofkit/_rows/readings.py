"""From the columns of a table to numbers and codes, in a way that can be repeated on new rows."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from numbers import Number
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.columns import as_array
from gofkit._utils.errors import InputError, NotApplicable, listing, restating, suggestion
from gofkit._utils.extras import pd

GAP = "(missing)"


def named_columns(table: Any, names: Sequence[str] | None) -> list[tuple[str, Any]]:
    """`names` are for a table that has none of its own. Columns that share a name are numbered."""
    columns, seen = _columns(table, names), Counter[str]()
    uses = Counter(name for name, _ in columns)
    for place, (name, column) in enumerate(columns):
        seen[name] += 1
        columns[place] = f"{name} ({seen[name]})" if uses[name] > 1 else name, column
    return columns


def _columns(table: Any, names: Sequence[str] | None) -> list[tuple[str, Any]]:
    if _is_records(table):
        table = pd.DataFrame([dict(record) for record in table])
        table = table[sorted(table.columns, key=str)]  # Whichever record comes first.
    if hasattr(table, "iloc") and table.ndim == 2:
        return [(str(name), column) for name, column in table.items()]
    if hasattr(table, "get_columns"):  # Polars
        return [(column.name, column.to_numpy()) for column in table.get_columns()]
    try:
        matrix = as_array(table, "X")
    except InputError as error:
        raise NotApplicable(str(error)) from error
    if matrix.dtype.names:
        return [(name, matrix[name]) for name in matrix.dtype.names]
    if matrix.ndim > 2:
        raise NotApplicable("X is not a table. Pass the predictions as p and a table as X.")
    matrix = matrix.reshape(len(matrix), -1)
    if names is not None and len(names) != matrix.shape[1]:
        raise NotApplicable(
            f"X has {matrix.shape[1]} columns. Pass the {len(names)} that were tested."
        )
    return list(zip(names or [f"x{j}" for j in range(matrix.shape[1])], matrix.T, strict=True))


def has_names(table: Any) -> bool:
    is_structured = getattr(getattr(table, "dtype", None), "names", None)
    return bool(hasattr(table, "columns") or is_structured or _is_records(table))


def _is_records(table: Any) -> bool:
    is_flat = isinstance(table, list | tuple) or getattr(table, "ndim", 0) == 1
    return is_flat and all(isinstance(record, Mapping) for record in table)


def as_numbers(column: Any, origin: Any = None) -> tuple[Array | None, Any]:
    """The column as floats, if it is numeric; and for dates, the one that days count from."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return np.asarray(column, dtype=np.float64), None
    series = pd.Series(column)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("date", "datetime") or series.dtype.kind == "M":
        series = _in_utc(series)
    if kind == "timedelta" or series.dtype.kind in "mM":
        series = series.astype("timedelta64[us]") if kind == "timedelta" else series
        origin = origin if kind_of(origin) == kind_of(series.min()) else series.min()
        return ((series - origin) / np.timedelta64(1, "D")).to_numpy(float), origin
    if kind in ("floating", "integer", "mixed-integer-float", "decimal"):
        return series.to_numpy(dtype=np.float64, na_value=np.nan), None
    return None, None


def loses_digits(column: Any) -> bool:
    """Whether `as_numbers` rounds the column's values."""
    if column.dtype.kind == "M":
        return bool((pd.DatetimeIndex(column).nanosecond > 0).any())
    return column.dtype.kind == "O" and pd.api.types.infer_dtype(column) == "decimal"


def _in_utc(dates: Any) -> Any:
    """In microseconds, since nanoseconds do not reach 9999-12-31, which often stands for never."""
    if dates.dtype == object:
        dates = dates.astype("datetime64[us, UTC]")
    return pd.to_datetime(dates, utc=True).dt.as_unit("us")


def as_in_column(origin: Any, column: Any) -> Any:
    """The origin of dates, which is in UTC, or of durations, in the column's own type and zone."""
    if origin is None or origin != origin:
        return origin
    first = pd.Series(column).dropna().iloc[0]
    if not hasattr(origin, "tz_convert"):
        return origin.to_pytimedelta() if column.dtype == object else origin
    if not hasattr(first, "tzinfo"):
        return origin.date()
    origin = origin.tz_convert(first.tzinfo)
    return origin.to_pydatetime() if pd.Series(column).dtype == object else origin


@dataclass(frozen=True)
class Reading:
    """How one covariate came from its column.

    `header` names all columns of the table, for new rows that come as a bare array, and `named`
    says whether the table had those names itself. A number has a `span`, and a `filler` if it had
    gaps. A category has `labels`. With neither, the covariate marks the column's gaps. A number
    beyond its span is read as the nearer end if it `holds_ends`, and is otherwise unknown.
    """

    column: str
    header: tuple[str, ...]
    named: bool
    span: tuple[float, float] | None = None
    filler: float | None = None
    origin: Any = None
    labels: tuple[Any, ...] | None = None
    holds_ends: bool = True

    def read(self, column: Any) -> tuple[Array, Array]:
        """The values, held within the range that was seen; and which are unknown."""
        if self.labels is not None:
            cells = pd.Series(column).astype(object)
            try:
                codes, found = pd.factorize(cells.where(cells.notna(), GAP))
            except TypeError:  # A list or a dictionary has no hash.
                raise self._of_another_kind("level", cells.dropna().iloc[0]) from None
            codes = np.array(list(self._codes(self.labels, found)))[codes]
            return np.maximum(codes, 0), codes < 0
        empty = np.full(len(column), np.nan), self.origin
        values, origin = empty if np.all(pd.isna(column)) else as_numbers(column, self.origin)
        if values is None or (self.span and kind_of(origin) != kind_of(self.origin)):
            raise self._of_another_kind(kind_of(self.origin), pd.Series(column).dropna().iloc[0])
        gaps = ~np.isfinite(values)
        if self.span is None:
            return gaps.astype(np.intp), np.zeros(len(gaps), dtype=bool)
        filled = np.where(gaps, self.span[0] if self.filler is None else self.filler, values)
        held = np.clip(filled, *self.span)
        return held, np.where(gaps, self.filler is None, (held != filled) & (not self.holds_ends))

    def _codes(self, labels: Sequence[Any], found: Iterable[Any]) -> Iterator[int]:
        """The place of each value among the labels, or -1 for a new level."""
        exact = {key: code for code, label in enumerate(labels) for key in (label, str(label))}
        kinds = {_is_numeric(label) for label in labels if label != GAP}
        meanings = list(map(_meaning, labels))
        for value in found:
            code, meaning = exact.get(value, exact.get(str(value), -1)), _meaning(value)
            is_foreign = value != GAP and _is_numeric(value) not in kinds
            # Texts such as "1.1" and "1.10" are two levels, though their numbers are one.
            is_number = isinstance(meaning, Decimal)
            is_numeral = is_number and isinstance(value, str) and not value.isalpha()
            if is_foreign or (code < 0 and not is_numeral):
                code = meanings.index(meaning) if meanings.count(meaning) == 1 else -1
            if code < 0 and is_foreign:
                raise self._of_another_kind("level", value)
            yield code

    def _of_another_kind(self, kind: str, value: Any) -> InputError:
        held = f"{kind}s" + (f" such as {listing(self.labels, 3)}" if self.labels else "")
        return InputError(
            f"Column {self.column!r} of X held {held}, and now has the {type(value).__name__} "
            f"{value}. Convert it to what the repair was fitted to."
        )


def kind_of(origin: Any) -> str:
    """Of a numeric column that `as_numbers` gave this origin."""
    return "number" if origin is None else "date" if hasattr(origin, "year") else "duration"


def _is_numeric(level: Any) -> bool:
    return isinstance(level, Number | np.bool_)


def as_text(level: Any) -> str:
    """pandas reads the text of a SAS file as bytes."""
    return level.decode(errors="replace") if isinstance(level, bytes) else str(level)


def _meaning(level: Any) -> Decimal | str:
    """The same for a value and for what files make of it: True, "TRUE" and 1, or 7 and "007"."""
    text = as_text(level).removesuffix(" 00:00:00")
    text = {"true": "1", "false": "0"}.get(text.lower(), text)
    with suppress(ArithmeticError):
        if (number := Decimal(text)).is_finite():
            return number
    return text


def read_new(readings: Mapping[str, Reading], X: Any) -> tuple[dict[str, Array], dict[str, Array]]:
    """The covariates of new rows, and the rows where each is unknown."""
    first = next(iter(readings.values()))
    X = X.to_pandas() if hasattr(X, "column_names") else X  # Arrow
    with restating(NotApplicable):
        table = dict(named_columns(X if first.named else as_array(X, "X"), first.header))
    values, unknown = {}, {}
    for name, reading in readings.items():
        if reading.column not in table:
            raise InputError(
                f"X has no column {reading.column!r}. {suggestion(reading.column, table)}"
            )
        values[name], unknown[name] = reading.read(table[reading.column])
    return values, unknown

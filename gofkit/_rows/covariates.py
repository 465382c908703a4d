"""The variables behind a model, before and after encoding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit._errors import InputError, NotApplicable, listing
from gofkit._numerics.arrays import Array, read_only
from gofkit._numerics.linalg import independent_columns
from gofkit._rows.columns import as_array, take_rows

_MOST_LEVELS_OF_A_NUMBER = 6
_MOST_DUMMIES = 30
MOST_COLUMNS = 2000


@dataclass(frozen=True)
class Covariate:
    """One variable. Text, booleans and categories have `levels`, and `values` index them."""

    name: str
    values: Array
    levels: tuple[str, ...] | None = None

    @property
    def categorical(self) -> bool:
        """Text, boolean or a category, or a number that takes at most six values."""
        if self.levels is not None:
            return True
        return all(
            len(np.unique(part)) <= _MOST_LEVELS_OF_A_NUMBER
            for part in (self.values[:100], self.values)
        )


@dataclass
class CovariateSource:
    """A table, or a function that returns one. It is parsed only if a test asks for covariates."""

    table: Any
    names: Sequence[str] | None = None
    rows: Array | None = None

    def take(self, positions: Array) -> "CovariateSource":
        rows = positions if self.rows is None else self.rows[positions]
        return CovariateSource(self.table, self.names, rows)

    def load(self) -> Any:
        return self.table() if callable(self.table) else self.table

    def parse(self, trials: int) -> tuple[tuple[Covariate, ...], str]:
        """The columns that vary, with an indicator for any that has gaps; and what was left out."""
        table = self.load()
        table = table if self.rows is None else take_rows(table, self.rows)
        found: list[Covariate] = []
        unread = []
        for name, column in self._columns(table):
            parsed = _parse_column(name, column, trials)
            found += parsed
            unread += [name] * (not parsed)
        remark = (
            f"Free text, identifiers and nested values are not examined: {listing(unread)} of X."
        )
        varying = [c for c in found if c.values.min() < c.values.max()]
        return _without_duplicates(varying), remark if unread else ""

    def _columns(self, table: Any) -> list[tuple[str, Any]]:
        if _is_records(table):
            import pandas as pd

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
        names = self.names or [f"x{j}" for j in range(matrix.shape[1])]
        return list(zip(names, matrix.T, strict=True))


def _is_records(table: Any) -> bool:
    is_flat = isinstance(table, list | tuple) or getattr(table, "ndim", 0) == 1
    return is_flat and all(isinstance(record, Mapping) for record in table)


def _without_duplicates(found: list[Covariate]) -> tuple[Covariate, ...]:
    """Drops numbers that are linear in the earlier ones, which would otherwise count twice."""
    numeric = [item for item in found if item.levels is None]
    if not 1 < len(numeric) <= MOST_COLUMNS:
        return tuple(found)
    centred = np.array([item.values for item in numeric])
    centred -= centred.mean(axis=1, keepdims=True)
    kept = {id(numeric[position]) for position in independent_columns(centred.T)[1]}
    return tuple(item for item in found if item.levels is not None or id(item) in kept)


def _parse_column(name: str, column: Any, trials: int) -> list[Covariate]:
    """Nothing, if the column is neither a number nor a category."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return _numeric(name, np.asarray(column, dtype=np.float64))
    import pandas as pd

    series = pd.Series(column).reset_index(drop=True)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("date", "datetime"):
        series = pd.to_datetime(series, utc=True)
    if series.dtype.kind in "mM":
        return _numeric(name, ((series - series.min()) / pd.Timedelta(days=1)).to_numpy(float))
    if kind in ("floating", "integer", "mixed-integer-float", "decimal"):
        return _numeric(name, series.to_numpy(dtype=np.float64, na_value=np.nan))
    if kind.startswith("mixed") and not series.map(pd.api.types.is_scalar).all():
        return []
    labels = series.astype(object).where(series.notna(), "(missing)").astype(str)
    codes, levels = pd.factorize(labels, sort=True)
    if len(levels) > _MOST_DUMMIES + 1:
        is_prose = np.median([label.count(" ") for label in levels]) >= 5
        if is_prose or 2 * len(levels) > trials:
            return []
    return [Covariate(name, read_only(codes), tuple(levels))]


def _numeric(name: str, values: Array) -> list[Covariate]:
    known = np.isfinite(values)
    if known.all():
        return [Covariate(name, read_only(values))]
    # Some classifiers accept gaps. The filler is the median of the distinct values, which does
    # not change when rows are repeated.
    filler = np.median(np.unique(values[known])) if known.any() else 0.0
    return [
        Covariate(name, read_only(np.where(known, values, filler))),
        Covariate(f"{name} missing", read_only((~known).astype(np.intp)), ("False", "True")),
    ]


def encode(covariates: Sequence[Covariate], trials: Array) -> list[tuple[str, Array]]:
    """Named numeric columns: a dummy for each level but the first, of the commonest levels."""
    columns = []
    for covariate in covariates:
        if covariate.levels is None:
            columns.append((covariate.name, covariate.values))
            continue
        counts = np.bincount(covariate.values, trials)
        commonest = np.sort(np.argsort(-counts, kind="stable")[: _MOST_DUMMIES + 1])
        for code in commonest[1:]:
            name = f"{covariate.name}[{covariate.levels[code]}]"
            columns.append((name, covariate.values == code))
    return columns


def is_outcome(values: Array, events: Array) -> bool:
    """Whether the values are the event counts, or one code for events and one for the rest."""
    if len(events) < 20:  # So few rows can match by chance.
        return False
    for rows in (slice(200), slice(None)):
        part, y = values[rows], events[rows]
        is_code = all(np.ptp(side) == 0 for side in (part[y > 0], part[y == 0]) if len(side))
        if not is_code and not np.array_equal(part, y):
            return False
    return bool((events == 0).any()) or np.array_equal(values, events)

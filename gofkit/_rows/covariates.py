"""The variables behind a model, before and after encoding."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array, extremes, read_only
from gofkit._numerics.design import LazyDesign
from gofkit._numerics.linalg import independent_columns
from gofkit._rows import readings
from gofkit._rows.columns import take_rows
from gofkit._rows.labels import STRAY_PUNCTUATION, with_stray_punctuation
from gofkit._rows.readings import GAP, Reading, as_numbers, has_names, named_columns
from gofkit._utils.errors import listing
from gofkit._utils.extras import pd

_MOST_LEVELS_OF_A_NUMBER = 6
_MOST_DUMMIES = 30
MOST_COLUMNS = 2000


@dataclass(frozen=True)
class Covariate:
    """One variable of the model before it is encoded, as `Sample.covariates` gives it.

    A numeric column with missing values gives two covariates. The first has the missing values
    filled in. The second is their indicator.

    Attributes
    ----------
    name : str
        The name of the column.
    values : ndarray
        One number for each row. For a covariate with `levels`, it is the position of the row's
        level. For a date or a duration, it is the number of days from `origin`.
    levels : tuple of str or None
        The levels of text, booleans or categories, as sorted text. It is None for a number.
    labels : tuple
        The same levels as the table had them, before they became text.
    gaps_of : str or None
        For an indicator of missing values, the name of the covariate that has them.
    origin : object
        For a date or a duration, the value that counts as day 0, in the column's own type.
    had_infinities : bool
        Whether the column had infinite values, which count as missing. It is set on both the
        filled covariate and its indicator.
    is_rounded : bool
        Whether `values` have lost digits, as those of decimals and of dates with nanoseconds do.
    """

    name: str
    values: Array
    levels: tuple[str, ...] | None = None
    labels: tuple[Any, ...] = ()
    gaps_of: str | None = None
    origin: Any = None
    had_infinities: bool = False
    is_rounded: bool = False

    @property
    def categorical(self) -> bool:
        """Whether this is text, boolean or a category, or a number with at most six values."""
        if self.levels is not None:
            return True
        parts = self.values[:100], self.values
        return all(len(np.unique(part)) <= _MOST_LEVELS_OF_A_NUMBER for part in parts)


@dataclass(frozen=True, eq=False)
class Parsed:
    """The columns that vary, with an indicator for any that has gaps; and what was left out."""

    covariates: tuple[Covariate, ...] = ()
    remark: str = ""
    readings: Mapping[str, Reading] = field(default_factory=dict)


@dataclass
class CovariateSource:
    """A table, or a function that returns one. It is parsed only if a test asks for covariates."""

    table: Any
    names: Sequence[str] | None = None
    rows: Array | None = None
    # Columns that describe the sampling, and are no covariates.
    unread: tuple[str, ...] = ()

    def take(self, positions: Array) -> "CovariateSource":
        return replace(self, rows=positions if self.rows is None else self.rows[positions])

    def load(self) -> Any:
        return self.table() if callable(self.table) else self.table

    def parse(self, trials: int) -> Parsed:
        table = self.load()
        table = table if self.rows is None else take_rows(table, self.rows)
        columns = named_columns(table, None if has_names(table) else self.names)
        blank = Reading("", tuple(name for name, _ in columns), has_names(table))
        found, unread, empty = [], [], []
        for name, column in (pair for pair in columns if pair[0] not in self.unread):
            values, origin = as_numbers(column)
            if values is None:
                parsed = _category(replace(blank, column=name), column, trials)
            else:
                reading = replace(blank, column=name, origin=origin)
                parsed = _numeric(reading, values, column)
            found += parsed
            unread += [name] * (not parsed)
            empty += [name] * bool(pd.isna(column).all())
        infinite = [c.gaps_of for c, _ in found if c.had_infinities and c.gaps_of]
        remarks = {
            "Free text, identifiers and nested values are not examined": unread,
            "Infinite values count as missing": infinite,
            "Empty columns are not examined": empty,
            STRAY_PUNCTUATION: [s for c, _ in found for s in with_stray_punctuation(c.labels)],
        }
        remark = " ".join(f"{said}: {listing(of)} of X." for said, of in remarks.items() if of)
        varying = [c for c, reading in found if _varies(c, reading)]
        return Parsed(_without_duplicates(varying), remark, {c.name: own for c, own in found})


def _varies(covariate: Covariate, reading: Reading) -> bool:
    lowest, highest = reading.span or extremes(covariate.values)
    return bool(lowest < highest)


def _without_duplicates(found: list[Covariate]) -> tuple[Covariate, ...]:
    """Drops numbers that are linear in those whose names come first, and would count twice."""
    numeric = sorted((item for item in found if item.levels is None), key=lambda item: item.name)
    if not 1 < len(numeric) <= MOST_COLUMNS:
        return tuple(found)
    pairs = [(item.values, item.values.mean()) for item in numeric]
    shape = len(numeric[0].values), len(numeric)
    centred = LazyDesign(lambda block: np.array([x[block] - mean for x, mean in pairs]).T, shape)
    kept = {id(numeric[j]) for j in independent_columns(centred)}
    return tuple(item for item in found if item.levels is not None or id(item) in kept)


def _category(reading: Reading, column: Any, trials: int) -> list[tuple[Covariate, Reading]]:
    """Nothing, if the column is no category."""
    cells = pd.Series(column).astype(object)
    try:
        codes, found = pd.factorize(cells.where(cells.notna(), GAP))
    except TypeError:  # Lists and dictionaries cannot be told apart by a hash.
        return []
    labels = {str(v): v.item() if isinstance(v, np.generic) else v for v in found}
    levels = sorted(labels)
    if len(levels) > _MOST_DUMMIES + 1:
        is_prose = np.median([label.count(" ") for label in levels]) >= 5
        if is_prose or 2 * len(levels) > trials:
            return []
    places = np.array(levels, dtype=object).searchsorted([str(v) for v in found]).astype(np.int32)
    originals = tuple(labels[level] for level in levels)
    covariate = Covariate(reading.column, read_only(places[codes]), tuple(levels), originals)
    return [(covariate, replace(reading, labels=originals))]


def _numeric(reading: Reading, values: Array, column: Any) -> list[tuple[Covariate, Reading]]:
    name, span = reading.column, (float(values.min()), float(values.max()))
    origin = readings.as_in_column(reading.origin, column)
    is_rounded = readings.loses_digits(column)
    number = Covariate(name, read_only(values), origin=origin, is_rounded=is_rounded)
    if all(map(math.isfinite, span)):
        return [(number, replace(reading, span=span))]
    known = np.isfinite(values)
    # Some classifiers accept gaps. The filler is the median of the distinct values, which does
    # not change when rows are repeated.
    filler = float(np.median(np.unique(values[known]))) if known.any() else 0.0
    filled, gaps = np.where(known, values, filler), (~known).astype(np.int32)
    infinite = bool(np.isinf(values).any())
    number = replace(number, values=read_only(filled), had_infinities=infinite)
    indicator = Covariate(f"{name} missing", read_only(gaps), ("False", "True"), (False, True))
    indicator = replace(indicator, gaps_of=name, had_infinities=infinite)
    return [(number, replace(reading, span=extremes(filled), filler=filler)), (indicator, reading)]


def encode(
    covariates: Sequence[Covariate], trials: Array, p: Array | None = None
) -> list[tuple[str, Array]]:
    """Turn covariates into named numeric columns.

    A number stays as it is. A covariate with levels gets a dummy for each level but the first. If
    it has more than 31 levels, only the 30 commonest get one, and the others are the reference.

    Parameters
    ----------
    covariates : sequence of Covariate
        Some or all of `Sample.covariates`.
    trials : ndarray
        The trials in each row, by which the commonest levels are found.
    p : ndarray, optional
        The predictions. With them, the spelling of the levels decides nothing: the reference is the
        commonest level, and ties go to the level with the higher predictions.

    Returns
    -------
    list of (str, ndarray)
        The name and the values of each column. A dummy holds booleans.

    Examples
    --------
    >>> import numpy as np
    >>> from gofkit.toolkit import Covariate, encode
    >>> site = Covariate("site", np.array([0, 1, 2, 1]), levels=("A", "B", "C"))
    >>> [name for name, values in encode([site], np.ones(4))]
    ['site[B]', 'site[C]']
    """
    columns = []
    for covariate in covariates:
        if covariate.levels is None:
            columns.append((covariate.name, covariate.values))
            continue
        counts = np.bincount(covariate.values, trials)
        # On training rows the sums of p itself count events, and so would often tie too.
        squares = counts if p is None else np.bincount(covariate.values, trials * p * p)
        by_size = np.lexsort((-squares.astype(np.float32), -counts))
        if len(by_size) > _MOST_DUMMIES + 1:
            codes = by_size[:_MOST_DUMMIES]
        else:
            codes = np.arange(1, len(counts)) if p is None else by_size[1:]
        for code in np.sort(codes):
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

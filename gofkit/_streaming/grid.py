"""Frozen bins of the covariates, which give a row the same bin in whichever batch it comes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.bins import cuts_below
from gofkit._rows.covariates import Covariate
from gofkit._rows.readings import GAP, Reading, as_in_column, as_numbers, named_columns
from gofkit._types.terms import Term
from gofkit._utils.errors import InputError, NotApplicable, restating
from gofkit._utils.extras import pd

# Work and memory grow with the square of the covariates, and of their bins. So if the covariates
# are many, a number gets only every other cut.
_MOST_COVARIATES, _MANY, _BINS_IN_ALL, _FEWEST_LEVELS = 100, 30, 1000, 20
# Sixteen bins that are narrower in the tails, where a small segment lies.
QUANTILES = np.sin(np.arange(1, 16) * np.pi / 32) ** 2

Columns: TypeAlias = Mapping[str, Any]
# Each condition has its covariate's place, its first bin, and the bin after its last.
Box: TypeAlias = tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class Binned:
    """A number with `cuts`, which `is_exact` if those were all its values; or a category.

    Bin 0 has a number's missing values, or the levels without a bin of their own. Dates count
    from `origin`, which is `own_origin` in the column's own type. If the outcomes chose these bins,
    each condition on them has that `cost`.
    """

    name: str
    cuts: Sequence[float] = ()
    labels: Sequence[Any] | None = None
    origin: Any = None
    own_origin: Any = None
    is_exact: bool = False
    cost: float = 0.0

    # A whole segment stands alone in a box, and takes no further condition.
    is_segment = False

    def __len__(self) -> int:
        return len(self.cuts) + 2 if self.labels is None else len(self.labels) + 1

    def codes(self, columns: Columns) -> Array:
        if (column := columns.get(self.name)) is None:
            raise InputError(f"Earlier batches had the covariate {self.name!r}. Pass it with each.")
        if self.labels is not None:
            places, found = pd.factorize(column, use_na_sentinel=False)
            codes, unknown = Reading(self.name, (), True, labels=tuple(self.labels)).read(found)
            return np.asarray(np.where(unknown, 0, codes + 1).astype(np.int16)[places])
        values, is_known = as_numbers(column, self.origin)[0], np.array(pd.notna(column))
        if values is None and is_known.any():
            raise InputError(f"Column {self.name!r} held numbers, and now does not. Correct it.")
        below = 0 if values is None else cuts_below(values, np.array(self.cuts))
        return np.asarray(is_known * (below + 1))

    def covers(self, columns: Columns, codes: Array) -> bool:
        """Whether each level has a bin; or few numbers lie beyond the cuts, where none differ."""
        if self.labels is not None:
            return bool(codes.all())
        values: Any = as_numbers(columns[self.name])[0] if codes.any() else codes[:0]
        beyond = (values < self.cuts[0]) | (values > self.cuts[-1])
        return bool(beyond.sum() <= max(len(codes) / 2, 30))

    def values(self, codes: Array, rng: np.random.Generator) -> Any:
        """A column that has these codes. Its numbers are spread out, lest they pass for levels."""
        if self.labels is not None:
            return pd.Series(["(other)", *self.labels]).iloc[codes].astype("category").array
        step = np.ptp(self.cuts) / len(self.cuts) or 1
        tops = np.array([np.nan, *self.cuts, self.cuts[-1] + step])
        widths = np.append(0, np.diff(tops[1:], prepend=tops[1] - step)) * (not self.is_exact)
        values = tops[codes] - widths[codes] * rng.uniform(-0.1, 1, len(codes)).clip(0)
        return values if self.origin is None else self.origin + pd.to_timedelta(values, "D")

    def term(self, start: int, stop: int, among: Sequence[Covariate] | None = None) -> Term:
        """For a query; or to be evaluated on rows with the covariates `among`."""
        if among is None:
            labels = tuple(self.labels or ())
            levels = tuple(map(str, labels)) or None
            own = Covariate(self.name, np.empty(0), levels, labels, origin=self.own_origin)
            among = own, replace(own, name="", gaps_of=self.name)
        own = {covariate.name: covariate for covariate in among}[self.name]
        gaps = {covariate.gaps_of: covariate for covariate in among}
        if self.labels is not None:
            return Term.of(own).equals([(own.levels or ()).index(str(self.labels[start - 1]))])
        if start == 0:
            return Term.of(gaps[self.name]).equals([1])
        days = 0 if own.origin is None else (self.own_origin - own.origin) / timedelta(days=1)
        bounds = np.array([-math.inf, *self.cuts, math.inf]) + days
        return Term.of(own).within(bounds[start - 1], bounds[stop - 1], gaps.get(self.name))


Grid: TypeAlias = tuple[Binned, ...]


def columns_of(X: Any) -> Columns:
    with restating(NotApplicable):
        columns = {} if X is None else dict(named_columns(X, None))
    if len(columns) > _MOST_COVARIATES:
        raise InputError(
            f"X has {len(columns):,} columns, and batches are summed in at most "
            f"{_MOST_COVARIATES}. Pass those that you want examined."
        )
    return columns


def extended(grid: Grid, columns: Columns, quantiles: Array, most_codes: int) -> Grid:
    """With the columns and the levels that are new. No bin changes its number or its rows."""
    known, most = {own.name: own for own in grid}, _BINS_IN_ALL // max(len(columns), 1)
    quantiles = quantiles[1::2] if len(columns) > _MANY else quantiles
    for name, column in columns.items():
        own = known.get(name)
        if (own is not None and own.labels is None) or pd.isna(column).all():
            continue
        values, origin = as_numbers(column)
        if own is not None or values is None:
            if new := _levels(column):
                known[name] = with_levels(own or Binned(name), new, max(most, _FEWEST_LEVELS))
        elif cuts := round_cuts(values, quantiles, min(most, most_codes)):
            is_exact = bool(np.isin(values[np.isfinite(values)], cuts).all())
            known[name] = Binned(name, cuts, None, origin, as_in_column(origin, column), is_exact)
    return tuple(known.values())


def with_levels(own: Binned, new: Sequence[Any], most: int = 2 * _BINS_IN_ALL) -> Binned:
    """Those that it lacks are appended, until it has `most`."""
    known = {str(label): label for label in own.labels or ()}
    labels = [*known.values(), *(label for label in new if str(label) not in known)]
    return replace(own, labels=labels[: max(most, len(known))] or None)


def _levels(column: Any) -> list[Any]:
    """The commonest first. Where most values differ, one that occurs once is an identifier."""
    try:
        counts = pd.Series(column).astype(object).fillna(GAP).value_counts().to_dict()
    except TypeError:  # Lists and dictionaries cannot be told apart by a hash.
        return []
    fewest = 2 if len(counts) > max(len(column) / 2, _FEWEST_LEVELS) else 1
    common = (label for label, count in counts.items() if count >= fewest)
    return sorted(common, key=lambda label: (-counts[label], str(label)))


def round_cuts(values: Array, quantiles: Array, most_codes: int = 0) -> list[float]:
    """Each value, if they are few or may be codes; or else round numbers near the quantiles."""
    distinct = np.unique(values := values[np.isfinite(values)])
    if len(distinct) <= max(len(quantiles), 0 if (distinct % 1).any() else most_codes):
        return list(distinct.tolist())
    cuts = np.unique(np.quantile(values, quantiles, method="inverted_cdf"))
    gaps = np.diff(cuts, prepend=cuts[0] - np.ptp(distinct), append=math.inf)
    digits = 1 - np.floor(np.log10(2 * np.minimum(gaps[:-1], gaps[1:])))
    return [round(cut, int(own)) for cut, own in zip(cuts.tolist(), digits, strict=True)]


def members(box: Box, codes: Sequence[Array] | Mapping[int, Array]) -> Array:
    inside = [(codes[place] >= start) & (codes[place] < stop) for place, start, stop in box]
    return np.asarray(np.logical_and.reduce(inside))


def term_of(box: Box, grid: Grid) -> Term:
    return math.prod((grid[place].term(start, stop) for place, start, stop in box), start=Term())

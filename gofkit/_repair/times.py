"""Dates and identifiers. New rows lie beyond those seen, so a map must not follow them."""

from dataclasses import replace
from datetime import date

import numpy as np

from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array
from gofkit._rows.covariates import Covariate
from gofkit._rows.dates import readings
from gofkit._rows.readings import GAP, kind_of
from gofkit._rows.rows import Rows

# Where whole numbers from 1990 to 2050 lie: as yyyymm, yyyymmdd, and Unix time in s, ms, us and ns.
_STAMPS = [(1990e2, 2051e2), (1990e4, 2051e4), *((63e7 * 1e3**k, 26e8 * 1e3**k) for k in range(4))]
# Among measured whole numbers, ties are half as common as gaps of 1. So this many such gaps without
# a tie have a chance of about exp(-10).
_GAPS_OF_ONE = 20
_DAYS_IN = {"year": 372, "month": 31, "day": 1}


def times_of(rows: Rows) -> list[Covariate]:
    """The dates and identifiers. The first orders the rows: of dates, the one that starts last."""
    covariates = sorted(rows.parsed.covariates, key=lambda own: own.name)
    dates = [own for own in covariates if kind_of(own.origin) == "date"]
    dates.sort(key=lambda own: str(own.origin), reverse=True)
    dates += filter(None, (_as_dates(own) for own in covariates if own.levels))
    numbers = [own for own in covariates if own.origin is None and own.levels is None]
    return (dates or _calendar(numbers)) + [own for own in numbers if _is_serial(own.values)]


def _as_dates(text: Covariate) -> Covariate | None:
    """With the rank of each date as its value, if all levels are dates. A gap comes first."""
    cells = readings([date.min if level == GAP else level for level in text.levels or ()])[0]
    if not all(isinstance(cell, date) for cell in cells):
        return None
    return replace(text, values=np.argsort(list(map(str, cells))).argsort()[text.values])


def _calendar(numbers: list[Covariate]) -> list[Covariate]:
    """The column named year, with the month and day added. Or the month, unless all 12 occur."""
    named = {own.name.lower(): own for own in numbers}
    month = named.get("month")
    coarsest = named.get("year", month if month and len(np.unique(month.values)) != 12 else None)
    time = sum(named[name].values * days for name, days in _DAYS_IN.items() if name in named)
    return [replace(coarsest, values=np.asarray(time))] if coarsest else []


def _is_serial(x: Array) -> bool:
    """Whether the numbers are time stamps, or count the rows."""
    if (x[:100] % 1).any():
        return False
    if any(low <= x[0] <= high and low <= x.min() <= x.max() <= high for low, high in _STAMPS):
        return True
    if len(np.unique(x[:1000])) < len(x[:1000]):  # This spares most columns the sort.
        return False
    gaps = np.diff(np.sort(x))
    return bool(gaps.min() >= 1 and (gaps == 1).sum() >= _GAPS_OF_ONE)


def without(null: Null, times: list[Covariate]) -> Null:
    names, parsed = {own.name for own in times}, null.rows.parsed
    others = tuple(own for own in parsed.covariates if own.name not in names)
    return null.detached(null.rows.replace(parsed=replace(parsed, covariates=others)), np.asarray)

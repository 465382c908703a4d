"""A condition on a covariate as a query that `pandas.DataFrame.query` can run."""

import datetime
import keyword
import math
import re
import unicodedata
from typing import Any

import numpy as np

from gofkit._rows.covariates import Covariate
from gofkit._rows.readings import GAP
from gofkit._types.functions import Equals, Within, literal
from gofkit._utils.errors import warn_caller
from gofkit._utils.extras import pd

# A float tells the nanoseconds of a duration apart for about so many days.
_DAYS_WITH_NANOSECONDS = 25


def is_plain_name(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)


def condition_as_query(covariate: Covariate, condition: Within | Equals) -> str:
    """Infinite values count as missing, so a range leaves them out."""
    name = _name(covariate.gaps_of or covariate.name) + _conversion(covariate)
    if isinstance(condition, Equals):
        return _equality(covariate, name, condition)
    if math.isinf(condition.high):
        low = _value(covariate, condition.low)
        return f"{low} < {name} < inf" if covariate.had_infinities else f"{name} > {low}"
    high = _value(covariate, condition.high)
    if math.isinf(condition.low) and not covariate.had_infinities:
        return f"{name} <= {high}"
    return f"{_value(covariate, condition.low)} < {name} <= {high}"


def negated(covariate: Covariate, query: str) -> str:
    """A comparison with a missing value may itself be missing, and must then count as unmet."""
    name = _name(covariate.name)
    if query.startswith(f"{name} == ") and covariate.levels and GAP not in covariate.labels:
        return f"{name} != {query.removeprefix(f'{name} == ')}"
    return f"not ({query}).fillna(False)"


def _conversion(covariate: Covariate) -> str:
    """Rounds the column as its covariate is. And Python's own dates cannot be compared to text."""
    origin = covariate.origin
    if type(origin) is datetime.timedelta:
        return ".astype('timedelta64[us]')"
    if type(origin) in (datetime.date, datetime.datetime) or (origin and covariate.is_rounded):
        return f".astype('datetime64[us{', UTC' if getattr(origin, 'tzinfo', None) else ''}]')"
    return ".astype('float')" if covariate.is_rounded else ""


def _name(column: str) -> str:
    """Which names a query can hold depends on the version of pandas, so it is tried."""
    name = column if is_plain_name(column) else "`" + column.replace("`", "``") + "`"
    try:
        if not re.fullmatch(r"(?!(?i:inf)$)[\w .]+", column, re.ASCII):
            pd.DataFrame({column: [1]}).query(f"{name} > 0")
    except Exception:  # Its parser raises errors of many kinds.
        name = "_" + re.sub(r"\W+", "_", unicodedata.normalize("NFKC", column))
        warn_caller(f"To run a segment's query, first rename the column {column!r} to {name!r}.")
    return name


def _equality(covariate: Covariate, name: str, condition: Equals) -> str:
    (value,), (level,) = condition.values, condition.levels
    if covariate.gaps_of is not None and covariate.had_infinities:
        return f"not (abs({name}) < inf)" if value else f"abs({name}) < inf"
    if covariate.gaps_of is not None:
        return f"{name}.isna()" if value else f"{name}.notna()"
    if covariate.origin is not None:  # After ==, pandas does not read text as a date.
        return f"{_value(covariate, value)} <= {name} <= {_value(covariate, value)}"
    if covariate.levels is None:
        return f"{name} == {_value(covariate, value)}"
    if isinstance(level, str | bytes | int | float):
        return f"{name}.isna()" if level == GAP else f"{name} == {level!r}"
    return f"{name}.astype('str') == {str(level)!r}"  # An interval has no literal.


def _value(covariate: Covariate, value: float) -> str:
    """A date or a duration is counted in days from the covariate's origin."""
    if covariate.origin is None:
        return literal(value)
    kind: Any = pd.Timestamp if isinstance(covariate.origin, datetime.date) else pd.Timedelta
    origin = kind(covariate.origin)
    moment = origin.as_unit("us") + np.timedelta64(round(value * 86400e6), "us")
    if kind is pd.Timedelta and origin.unit == "ns" and abs(value) < _DAYS_WITH_NANOSECONDS:
        moment = origin + np.timedelta64(round(value * 86400e9), "ns")
    return repr(str(moment).removesuffix(" 00:00:00"))

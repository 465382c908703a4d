"""A box as a query that `pandas.DataFrame.query` can run."""

import datetime
import keyword
import math

from gofkit import Sample
from gofkit.toolkit import MISSING_LEVEL, Array, Covariate
from gofkit_builtin.scan.boxes import Box, Range, inside


def query(sample: Sample, box: Box) -> str:
    members = inside(sample, box)
    return " and ".join(_condition(sample.covariates[own.place], own, members) for own in box)


def _condition(covariate: Covariate, own: Range, members: Array) -> str:
    if covariate.gaps_of is not None:
        return _whether_known(covariate, _name(covariate.gaps_of), not own.high)
    name = _name(covariate.name)
    if covariate.levels is not None:
        label = covariate.labels[int(own.high)]
        if isinstance(label, str | int | float):
            return f"{name}.isna()" if label == MISSING_LEVEL else f"{name} == {label!r}"
        return f"{name}.astype('str') == {str(label)!r}"  # An interval has no literal.
    if type(covariate.origin) is datetime.date:  # Such objects cannot be compared with text.
        name += ".astype('datetime64[s]')"
    x = covariate.values[members]
    if len(x) and x.min() == x.max() and x[0] % 1 == 0:
        return f"{name} == {_literal(covariate, x[0])}"
    if math.isinf(own.low) and math.isinf(own.high):
        return _whether_known(covariate, name, True)
    if math.isinf(own.high):
        low = _literal(covariate, own.low)
        return f"{low} < {name} < inf" if covariate.had_infinities else f"{name} > {low}"
    high = _literal(covariate, own.high)
    if math.isinf(own.low) and not covariate.had_infinities:
        return f"{name} <= {high}"
    return f"{_literal(covariate, own.low)} < {name} <= {high}"


def _whether_known(covariate: Covariate, name: str, is_known: bool) -> str:
    if covariate.had_infinities:
        return f"abs({name}) < inf" if is_known else f"not (abs({name}) < inf)"
    return f"{name}.notna()" if is_known else f"{name}.isna()"


def _name(name: str) -> str:
    is_plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else "`" + name.replace("`", "``") + "`"


def _literal(covariate: Covariate, value: float) -> str:
    if covariate.origin is None:
        return repr(float(value)).removesuffix(".0")
    import pandas as pd

    origin = covariate.origin
    origin = pd.Timestamp(origin) if isinstance(origin, datetime.date) else origin
    return repr(str(origin + pd.Timedelta(days=value).round("us")).removesuffix(" 00:00:00"))

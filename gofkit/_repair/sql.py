"""A map as one SQL expression. It follows docs/saving.md, as `maps` does."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gofkit._repair.class_map import ClassMap
from gofkit._repair.maps import LinearMap, Part, Predictor, strictly_inside
from gofkit._rows.readings import GAP, Reading, kind_of
from gofkit._types.functions import Curves, Equals, Within, sql_case, sql_number, sql_pieces
from gofkit._types.terms import Factor, Interpolation, Term, TermColumns
from gofkit._utils.errors import InputError
from gofkit._utils.extras import pd

_SECONDS_PER_DAY = 86400
_MOST_IN_HALF_A_SUM = 50


def as_sql(saved: Predictor | ClassMap, columns: list[str]) -> str:
    """For a map that was read from its saved form, so that each term has one column."""
    if isinstance(saved, ClassMap):
        return _softmax(saved, columns)
    if len(columns) != 1:
        raise InputError("Name only the column that has the probability of the event.")
    p, fitted = _name(columns[0]), saved.map
    if isinstance(fitted, Interpolation):
        x, y = np.array(fitted.p), strictly_inside(np.array(fitted.repaired))
        slopes = np.append(np.diff(y) / np.maximum(np.diff(x), 1e-300), 0)
        repaired = sql_pieces(p, np.append(0, x), np.column_stack([[0, *slopes], [y[0], *y]]))
    else:
        assert isinstance(fitted, LinearMap)
        repaired = f"1 / (1 + EXP(-{_log_odds(fitted, saved.readings, p)}))"
    return f"CASE WHEN {p} BETWEEN 0 AND 1 THEN {repaired} END"


def _softmax(fitted: ClassMap, columns: list[str]) -> str:
    """From differences of logits within limits, since some databases refuse to overflow."""
    biases = fitted.in_order_of(pd.DataFrame(columns=columns)).biases
    names, floor = list(map(_name, columns)), sql_number(fitted.floor or 1e-300)
    logs = (f"LN(CASE WHEN {p} < {floor} THEN {floor} ELSE {p} END)" for p in names)
    power, pairs = sql_number(fitted.power), zip(logs, map(sql_number, biases), strict=True)
    logits = [f"({power} * {log} + {bias})" for log, bias in pairs]
    odds = ([f"EXP({_held(f'{z} - {own}', '-690', '690')})" for z in logits] for own in logits)
    valid = " AND ".join(f"{p} BETWEEN 0 AND 1" for p in names)
    return ", ".join(f"CASE WHEN {valid} THEN 1 / {_sum(own)} END" for own in odds)


def _log_odds(fitted: LinearMap, readings: Mapping[str, Reading], p: str) -> str:
    intercept, slope, at_zero, at_one, *added = fitted.weights.tolist()
    columns, numbers = _Columns(readings), iter(zip(added, fitted.means.tolist(), strict=True))
    parts = [(part, [next(numbers) for _ in range(part.width)]) for part in fitted.parts(())]

    def total(index: str, reading_index: bool) -> str:
        own = [
            columns.part(*part, index) for part in parts if _reads_index(part[0]) == reading_index
        ]
        return _sum(
            [f"{sql_number(slope)} * {index}" if reading_index else sql_number(intercept), *own]
        )

    at_ends = list(map(sql_number, fitted.ends.log_odds(np.array([0.0, 1.0]))))
    ends = [(f"{p} = 0", at_ends[0]), (f"{p} = 1", at_ends[1])]
    index = sql_case(ends, f"LN({p} / (1e0 - {p}))")
    branches = []
    has_ends = np.isfinite([fitted.ends.lowest, fitted.ends.highest])
    for (is_end, place), sign, shift, is_fitted in zip(
        ends, "<>", (-at_zero, at_one), has_ends, strict=True
    ):
        if is_fitted:
            at_end, bounds = total(place, True), map(sql_number, sorted([0, shift]))
            further = _held(f"{total(index, True)} - {at_end}", *bounds)
            branches += [(is_end, f"{at_end} + {sql_number(shift)}")]
            branches += [(f"{index} {sign} {place}", f"{at_end} + {further}")]
    low, high = (
        sql_case([(f"{index} {sign} {limit}", index)], limit)
        for sign, limit in zip("<>", map(sql_number, fitted.limits), strict=True)
    )
    return _held(f"{sql_case(branches, total(index, True))} + {total(index, False)}", low, high)


@dataclass(frozen=True)
class _Columns:
    """Writes the terms in the covariates that have these `readings`."""

    readings: Mapping[str, Reading]

    def part(self, part: Part, numbers: Sequence[tuple[float, float]], index: str) -> str:
        """`numbers` has the coefficient and the mean of each column."""
        products = [
            " * ".join([sql_number(weight), *(self._factor(f, index) for f in term.factors)])
            for term, weight in _with_curves_added_up(_terms(part), [own for own, _ in numbers])
        ]
        known = " AND ".join(filter(None, (_is_known(self.readings[name]) for name in part.reads)))
        average = sql_number(sum(weight * mean for weight, mean in numbers))
        return sql_case([(known, _sum(products))], average) if known else _sum(products)

    def _factor(self, factor: Factor, index: str) -> str:
        x = index
        if (name := factor.name) is not None:
            reading = self.readings[name]
            if cases := _cases(reading, factor):
                conditions, values = zip(*cases, strict=True)
                results = factor(np.empty(0), {name: np.array(values)}).ravel().tolist()
                pairs = zip(conditions, results, strict=True)
                return sql_case(((case, sql_number(own)) for case, own in pairs if own), "0")
            x = _number(reading)
        for function in factor.functions:
            x = function.sql(x)
        return x


def _cases(reading: Reading, factor: Factor) -> list[tuple[str, float]]:
    """If the factor is constant in each of some cases: their conditions, and a value of each."""
    column, first = _name(reading.column), next(iter(factor.functions), None)
    if reading.labels is not None:
        results = factor(np.empty(0), {str(factor.name): np.arange(len(reading.labels))})
        codes = np.flatnonzero(results).tolist() or [0]
        return [(_is_among(reading, [reading.labels[code]]), code) for code in codes]
    if reading.span is None:  # The column's type is not known, but every type has a text.
        is_gap = (
            f"COALESCE({_lower(column)}, 'nan') IN ('nan', 'inf', '-inf', 'infinity', '-infinity')"
        )
        return [(is_gap, 1), (f"NOT {is_gap}", 0)]
    if kind_of(reading.origin) != "date" or not isinstance(first, Within | Equals):
        return []
    # Databases differ in their arithmetic of dates, but all compare them.
    low, high = reading.span
    if isinstance(first, Within):
        cuts = [first.low, first.high]
    else:
        cuts = [_before(first.values[0]), *first.values]
    cuts = [cut for cut in cuts if low <= cut < high]
    found = [
        (_in_period(reading, *period), min(period[1], high))
        for period in pairwise([-math.inf, *cuts, math.inf])
    ]
    return [*found, (f"{column} IS NULL", low if reading.filler is None else reading.filler)]


def _in_period(reading: Reading, after: float, until: float) -> str:
    """With the time in full, which SQLite then compares rightly as text."""
    column = _name(reading.column)
    times = {
        sign: reading.origin + pd.Timedelta(round(days * _SECONDS_PER_DAY * 1e6), "us")
        for sign, days in ((">", after), ("<=", until))
        if math.isfinite(days)
    }
    each = (f"{column} {sign} '{time:%Y-%m-%d %H:%M:%S.%f}+00:00'" for sign, time in times.items())
    return " AND ".join(each) or f"{column} IS NOT NULL"


def _before(days: float) -> float:
    return days - 1 / _SECONDS_PER_DAY


def _raw(reading: Reading) -> str:
    """The column as a number, which for a date or a duration counts the days since its origin."""
    column, origin = _name(reading.column), reading.origin
    if origin is None:
        return column
    seconds = origin.timestamp() if kind_of(origin) == "date" else origin.total_seconds()
    return (
        f"(EXTRACT(EPOCH FROM {column}) + {sql_number(-seconds)}) / {sql_number(_SECONDS_PER_DAY)}"
    )


def _number(reading: Reading) -> str:
    assert reading.span is not None
    x, (low, high) = _raw(reading), map(sql_number, reading.span)
    ranges = [(low, high, x), ("-1e308", low, low), (high, "1e308", high)]
    filler = low if reading.filler is None else sql_number(reading.filler)
    return sql_case(((f"{x} BETWEEN {a} AND {b}", value) for a, b, value in ranges), filler)


def _is_known(reading: Reading) -> str:
    """It is empty if the covariate always is."""
    if reading.labels is not None:
        return _is_among(reading, reading.labels)
    if reading.span is None or (reading.holds_ends and reading.filler is not None):
        return ""
    if kind_of(reading.origin) == "date":
        inside = _in_period(reading, _before(reading.span[0]), reading.span[1])
        is_finite = f"{_name(reading.column)} IS NOT NULL"
    else:
        inside = f"{_raw(reading)} BETWEEN {' AND '.join(map(sql_number, reading.span))}"
        is_finite = f"{_raw(reading)} BETWEEN -1e308 AND 1e308"
    if reading.filler is None:
        return is_finite if reading.holds_ends else inside
    return f"{sql_case([(inside, '1'), (is_finite, '0')], '1')} = 1"


def _is_among(reading: Reading, levels: Sequence[Any]) -> str:
    column, known = _name(reading.column), [own for own in reading.labels or () if own != GAP]
    tests, levels = [f"{column} IS NULL"] * (GAP in levels), [own for own in levels if own != GAP]
    texts = [str(level).lower() for level in known]
    if set(texts) <= {"true", "false"} and len(set(texts)) == len(texts):
        # A database may hold these as booleans, as numbers or as text.
        spellings = {"true": "'true', '1'", "false": "'false', '0'"}
        column, listed = _lower(column), [spellings[str(level).lower()] for level in levels]
    elif any(isinstance(level, str) for level in known):
        listed = ["'" + str(level).replace("'", "''") + "'" for level in levels]
    else:
        listed = [sql_number(own) if isinstance(own, float) else str(int(own)) for own in levels]
    tests += [f"{column} IN ({', '.join(listed)})"] * bool(listed)
    return f"({' OR '.join(tests)})"


def _name(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def _lower(column: str) -> str:
    return f"LOWER(CAST({column} AS VARCHAR(40)))"


def _held(x: str, low: str, high: str) -> str:
    """x within two limits. It names x twice, where CASE would thrice."""
    return f"((ABS({x} - ({low})) - ABS({x} - ({high})) + {low} + {high}) / 2)"


def _sum(terms: Sequence[str]) -> str:
    """Long sums are halved, since databases limit the depth of an expression."""
    if (half := len(terms) // 2) > _MOST_IN_HALF_A_SUM:
        terms = [_sum(terms[:half]), _sum(terms[half:])]
    return f"({' + '.join(terms)})"


def _terms(part: Part) -> tuple[Term, ...]:
    assert isinstance(part.columns, TermColumns)
    return part.columns.terms


def _reads_index(part: Part) -> bool:
    return any(factor.name is None for term in _terms(part) for factor in term.factors)


def _with_curves_added_up(
    terms: Sequence[Term], weights: Sequence[float]
) -> list[tuple[Term, float]]:
    """The columns of one spline become one curve, which is far shorter to write."""
    others, curves = [], defaultdict[Term, Any](float)
    for term, weight in zip(terms, weights, strict=True):
        if term.factors and isinstance(curve := term.factors[-1].last, Curves):
            curves[_with_values(term, ())] += weight * np.array(curve.values)
        else:
            others.append((term, weight))
    return others + [(_with_values(term, values), 1.0) for term, values in curves.items()]


def _with_values(term: Term, values: Any) -> Term:
    *others, last = term.factors
    *inner, curve = last.functions
    assert isinstance(curve, Curves)
    return Term((*others, replace(last, functions=(*inner, replace(curve, values=values)))))

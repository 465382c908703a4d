"""The words and numbers that all reports have in common."""

import datetime
import math
from collections.abc import Iterable, Sequence

from gofkit._types.contents import Assessment
from gofkit._types.findings import Facts, Scoreboard
from gofkit._types.result import LEVEL, Result, valid_pvalues


def inert(value: object) -> str:
    """Text with its control characters spelled out, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def label_text(label: object) -> str:
    """A label as inert text. Crossed labels are joined by commas, and a date has no 00:00:00."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    is_day = isinstance(label, datetime.datetime) and label.time() == datetime.time()
    return inert(str(label)[:10] if is_day else label)


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def series(words: Iterable[str]) -> str:
    """Up to five, or else the first four, as in "a, b, c, d and 7 more"."""
    *first, last = words
    if len(first) > 4:
        first, last = first[:4], f"{len(first) - 3:,} more"
    has_parts = any("," in word or " and " in word for word in (*first, last))
    comma, conjunction = ("; ", "; and ") if has_parts else (", ", " and ")
    return comma.join(first) + conjunction + last if first else last


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, but a large number in full rather than with an exponent."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e8 else f"{value:.{digits}g}"


def decimal(value: float) -> str:
    """Three decimals, or two digits of a value that is too small or too large for those."""
    return f"{value:z.3f}" if abs(value) < 1e-6 or 0.01 <= abs(value) < 1e4 else number(value, 2)


def points(error: float, sign: str = "", decimals: int = 0) -> str:
    """A difference of probabilities in percentage points, to two digits or to so many decimals."""
    if math.isnan(value := 100 * error):
        return ""
    needed = 1 - math.floor(math.log10(abs(value))) if abs(value) > 1e-6 else 0
    return f"{value:{sign}z.{max(needed, decimals)}f}"


def percent(share: float) -> str:
    return f"{points(share, decimals=1)}%"


def with_range(estimate: str, lower: str, upper: str) -> str:
    return f"{estimate} ({lower} to {upper})" if estimate and lower else estimate


def rates_and_error(row: Assessment) -> dict[str, str]:
    """The cells of a subgroup, a class or a model, by their titles."""
    rates = {"predicted": percent(row.overall.mean_p), "observed": percent(row.overall.rate)}
    return rates | {"error in points": with_range(*map(points, row.error))}


def heading(facts: Facts) -> str:
    label = f" (y = {facts.event})" if facts.event else ""
    design = f", {facts.design}" if facts.design else ""
    link = f", {facts.link} link" if facts.link else ""
    return f"{facts.sample} sample, n = {facts.n:,}, {facts.events:,} events{label}{link}{design}"


def on_intervals(facts: Facts) -> str:
    if facts.is_weighted:
        return "Ranges are 95% intervals. Rates are weighted, and counts are not."
    return f"Ranges are 95% intervals{'' if facts.design else ', for independent rows'}."


def deciding_pvalues(board: Scoreboard) -> dict[str, float]:
    """Of each test that ran and is valid on these rows. In a subgroup they allow for the others."""
    valid = valid_pvalues(board.results)
    return {name: board.adjusted[name][1] for name in valid} if board.adjusted else valid


def dissenters(board: Scoreboard) -> list[str]:
    """The tests that reject even after Bonferroni's correction."""
    pvalues = deciding_pvalues(board)
    return [name for name, pvalue in pvalues.items() if pvalue * len(pvalues) <= LEVEL]


def own_note(result: Result, shared: Sequence[str]) -> str:
    """The result's note without the `shared` notes on the sample, which the report gives once."""
    return result.note.removesuffix(" ".join(shared)).strip()

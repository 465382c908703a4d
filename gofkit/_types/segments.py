"""A part of the rows in which the predictions are wrong."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Protocol

from gofkit._types.findings import ByName

_COUNTS = ("segment", "n", "events", "expected", "observed_over_expected")
SEGMENT_COLUMNS = (*_COUNTS, "pvalue_adjusted", "gap", "gap_lower", "gap_upper")


class Conditions(Protocol):
    """A `Term`, of which the renderers need no more."""

    @property
    def query(self) -> str: ...


@dataclass(frozen=True, eq=False)
class Segment(ByName):
    """A row of `Report.segments`, and a mapping from its columns. `term` may be only its query."""

    term: Conditions | str
    n: int
    events: float
    expected: float
    pvalue_adjusted: float
    gap_lower: float = math.nan
    gap_upper: float = math.nan

    @property
    def segment(self) -> str:
        """The conditions, as a query for `pandas.DataFrame.query`."""
        return self.term if isinstance(self.term, str) else self.term.query

    @property
    def observed_over_expected(self) -> float:
        """The ratio of `events` to `expected`."""
        return self.events / self.expected if self.expected else math.inf

    @property
    def gap(self) -> float:
        return (self.events - self.expected) / self.n if self.n else math.nan

    @property
    def least_gap(self) -> float:
        """How far off the rows are shown to be, in either direction."""
        return max(0.0, self.gap_lower, -self.gap_upper)

    def __iter__(self) -> Iterator[str]:
        return iter(SEGMENT_COLUMNS)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds plain data."""
        return dict, (dict(self),)


def as_segment(given: Mapping[str, Any]) -> Segment:
    """A plugin may give a dictionary."""
    if isinstance(given, Segment):
        return given
    known = {field.name: given[field.name] for field in fields(Segment)[1:] if field.name in given}
    return Segment(given["segment"], **known)

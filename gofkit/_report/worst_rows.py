"""Where the user's own predictions are furthest off: in segments, in bins, and at 0 and 1."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from gofkit._nulls.base import Null
from gofkit._numerics.intervals import wilson
from gofkit._report.influence import positions_of
from gofkit._report.outliers import FEW, named
from gofkit._rows.rows import Rows
from gofkit._rows.table import Table
from gofkit._sample.data_set import DataSet
from gofkit._types.contents import Refuted
from gofkit._types.result import LEVEL
from gofkit._types.segments import Segment
from gofkit._types.terms import Term


def least_gap(segment: Segment) -> float:
    """How far off the rows are shown to be, in either direction."""
    return max(0.0, segment.gap_lower, -segment.gap_upper)


def worst_bins(null: Null, table: Table) -> list[Segment]:
    """Those that are shown to be off, with Bonferroni's allowance; the furthest first."""
    rate, z = table.observed / table.size, -scipy.special.ndtri(LEVEL / 2 / len(table))
    lower, upper = np.array(wilson(rate, null.sums.effective_sizes(table), z)) - table.mean_p
    sizes = np.maximum(np.round(table.size * null.rows.counted[0] / table.size.sum()), 1)
    bins = []
    for n, share, p, *ends in np.transpose([sizes, rate, table.mean_p, lower, upper]).tolist():
        bins.append(Segment(f"p near {p:.3g}", int(n), n * share, n * p, math.nan, *ends))
    return sorted(filter(least_gap, bins), key=least_gap, reverse=True)


def with_predictions(segments: Sequence[Segment], rows: Rows) -> Iterator[Segment]:
    """Segments that were found on a refit, with these rows' predictions in place of the refit's."""
    values = {covariate.name: covariate.values for covariate in rows.covariates}
    for segment in segments:
        if isinstance(segment.term, Term):  # A bare query cannot be evaluated.
            inside = rows.trials * (segment.term(rows.p, values).ravel() > 0)
            expected = segment.n * float(np.average(rows.p, weights=inside))
            shift = (segment.expected - expected) / segment.n
            lower, upper = segment.gap_lower + shift, segment.gap_upper + shift
            yield replace(segment, expected=expected, gap_lower=lower, gap_upper=upper)


def refuted_certainties(data_set: DataSet) -> Iterator[Refuted]:
    rows = data_set.as_reported.rows
    if rows.is_summary or not len(rows):
        return
    counted = rows.sampling or rows
    events = rows.y if rows.sampling is None else rows.sampling.events
    for is_one, p in enumerate(rows.certain_from):
        places = np.flatnonzero(rows.p == p)
        trials = counted.trials[places]
        against = trials - events[places] if is_one else events[places]
        # A prediction of nearly 0 is refuted only by more outcomes than chance would give.
        chance = scipy.special.pdtrc(against.sum() - 1, trials.sum() * min(p, 1 - p))
        if against.any() and chance <= LEVEL:
            names = named(data_set, np.unique(positions_of(rows)[places[against > 0]])[:FEW])
            yield Refuted(float(p), round(against.sum()), round(trials.sum()), *names)

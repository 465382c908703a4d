"""A holdout sample of which only sums over fixed cells of p are known."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofkit._errors import InputError, NotApplicable
from gofkit._numerics.arrays import Array
from gofkit._sample import bins, data, outcome, review
from gofkit._sample.cached import computed_once
from gofkit._sample.columns import check_alignment
from gofkit._sample.sample import Sample
from gofkit._sample.table import Table, Totals, tabulate

SUM_NAMES = ("size", "observed", "expected", "variance", "brier_excess", "brier_variance")


@dataclass(frozen=True)
class Sums:
    """The rows of `SUM_NAMES` in each cell between `cuts`, and what else adds up over batches."""

    cuts: Array
    cells: Array
    dropped: int = 0
    impossible: int = 0
    labels: frozenset[str] = frozenset()

    @classmethod
    def empty(cls, cuts: Array) -> "Sums":
        return cls(cuts, np.zeros((len(SUM_NAMES), len(cuts) + 1)))

    @classmethod
    def of(cls, cuts: Array, batch: data.Data) -> "Sums":
        """Validate a batch of rows and sum it."""
        count = check_alignment(batch._given())
        if count == 0:
            return cls.empty(cuts)
        try:
            batch = batch.complete()
        except data.AllRowsMissing:
            return replace(cls.empty(cuts), dropped=count)
        rows = batch._rows()
        index, size = bins.assign(rows._p, cuts), len(cuts) + 1
        c = 1 - 2 * rows.p
        terms = c * rows.residual, c * c * rows.trials * rows.p * (1 - rows.p)
        extra = [np.bincount(index, term, size) for term in terms]
        cells = np.vstack([tabulate(index, size, rows._events, rows._p, rows._counts), *extra])
        return cls(
            cuts, cells, count - len(rows), review.count_impossible(rows), batch._non_events()
        )

    def __add__(self, other: "Sums") -> "Sums":
        labels = self.labels | other.labels
        if len(labels) > 1:
            raise InputError(
                f"y has more than two classes: besides the event, batches hold {sorted(labels)}. "
                "Code the outcome the same way throughout."
            )
        return Sums(
            self.cuts,
            self.cells + other.cells,
            self.dropped + other.dropped,
            self.impossible + other.impossible,
            labels,
        )

    def sample(self) -> "SummedSample":
        size, observed, expected, variance = self.cells[:4].sum(axis=1)
        if not size:
            raise InputError("There are no rows to report on. Pass at least one.")
        if not variance:
            raise InputError(outcome.HARD_LABELS)
        notes = []
        if self.dropped:
            notes.append(f"Rows dropped for missing values: {self.dropped:,}.")
        if self.impossible:
            notes.append(review.impossible_outcomes(self.impossible))
        reason = (
            review.one_class(int(observed), int(size), expected) if observed in (0, size) else ""
        )
        nothing = np.empty(0)
        return SummedSample(nothing, nothing, notes=tuple(notes), _obstacle=reason, _sums=self)


@dataclass(eq=False, repr=False)
class SummedSample(Sample):
    """Offers `n`, `events`, `totals` and `table`. Only tests that support "sums" are given one."""

    _sums: Any = None

    @property
    def n(self) -> int:
        return int(self._sums.cells[0].sum())

    @computed_once
    def events(self) -> int:
        return int(self._sums.cells[1].sum())

    @computed_once
    def totals(self) -> Totals:
        _, observed, expected, variance, ce, ccv = self._sums.cells.sum(axis=1)
        return Totals(observed - expected, variance, ce, ccv)

    def _new_table(self, groups: int, binning: bins.Binning) -> Table:
        cells, edges = self._sums.cells, np.append(self._sums.cuts, 1.0)
        if binning in ("rank", "quantile"):
            used = cells[0] > 0
            cumulative = np.cumsum(cells[0, used].astype(np.int64))
            cuts = bins.cuts_from_levels(edges[used], cumulative, groups, str(binning))
        elif binning == "rank_first":
            raise NotApplicable("binning='rank_first' needs the rows, and only sums were kept.")
        else:
            cuts = bins.width_cuts(groups) if binning == "width" else np.array(binning)
            nearest = edges[edges.searchsorted(cuts * (1 - bins.TIE_TOLERANCE))]
            if (nearest > cuts * (1 + bins.TIE_TOLERANCE)).any():
                raise NotApplicable("The sums were kept on other cut points than this test uses.")
        index = bins.assign(edges, cuts)
        return Table(np.array([np.bincount(index, row, len(cuts) + 1) for row in cells[:4]]), None)

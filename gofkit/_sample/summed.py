"""A holdout sample of which only sums over fixed cells of p are known."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gofkit._errors import InputError, NotApplicable
from gofkit._nulls.holdout import Holdout
from gofkit._numerics.arrays import Array
from gofkit._rows import bins, outcome
from gofkit._rows.columns import as_column, check_alignment
from gofkit._rows.rows import Rows
from gofkit._rows.table import Table, Totals, tabulate
from gofkit._sample import data, review
from gofkit._sample.subject import Subject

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
        count = check_alignment(data.row_arguments(batch))
        if count == 0:
            return cls.empty(cuts)
        try:
            batch = batch.complete()
        except data.AllRowsMissing:
            return replace(cls.empty(cuts), dropped=count)
        rows = data.checked_rows(batch)
        index, size = bins.assign(rows.p, cuts), len(cuts) + 1
        c = 1 - 2 * rows.p
        terms = c * rows.residual, c * c * rows.trials * rows.p * (1 - rows.p)
        extra = [np.bincount(index, term, size) for term in terms]
        cells = np.vstack([tabulate(index, size, rows.outcomes, rows.p, rows.counts), *extra])
        return cls(
            cuts, cells, count - len(rows), review.count_impossible(rows), _non_events(batch)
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

    def subject(self) -> Subject:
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
        return Subject(Holdout(SummedRows(nothing, nothing, sums=self)), tuple(notes), reason)


def _non_events(batch: data.Data) -> frozenset[str]:
    """The label of the non-events among these rows, if there are any."""
    if batch.pos_label is None:
        return frozenset()
    y = as_column(batch.y, "y")
    return frozenset(map(str, y[y != batch.pos_label][:1].tolist()))


@dataclass(eq=False, repr=False)
class SummedRows(Rows):
    """Offers `n`, `events`, `totals` and `table`. Only tests that support "sums" are given one."""

    sums: Any = None

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        if "sums" not in supports:
            return "This test needs the rows, and only their sums were kept."
        return super().unmet(needs, supports)

    @property
    def n(self) -> int:
        return int(self.sums.cells[0].sum())

    @cached_property
    def events(self) -> int:
        return int(self.sums.cells[1].sum())

    @cached_property
    def totals(self) -> Totals:
        _, observed, expected, variance, ce, ccv = self.sums.cells.sum(axis=1)
        return Totals(observed - expected, variance, ce, ccv)

    def _new_table(self, groups: int, binning: bins.Binning) -> Table:
        cells, edges = self.sums.cells, np.append(self.sums.cuts, 1.0)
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

"""A holdout sample of which only sums over fixed cells of p are known."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gofkit._input import data, review
from gofkit._input.subgroups import NOTHING_VARIES
from gofkit._nulls.holdout import Holdout
from gofkit._numerics.arrays import Array
from gofkit._plugins.options import check_choice
from gofkit._rows import bins, outcome
from gofkit._rows.columns import as_column, check_alignment
from gofkit._rows.rows import Rows
from gofkit._rows.table import ONLY_SUMS, Table, Totals, tabulate
from gofkit._sample.data_set import DataSet
from gofkit._utils.errors import InputError, NotApplicable

SUM_NAMES = ("size", "observed", "expected", "variance", "brier_excess", "brier_variance")


@dataclass(frozen=True)
class Sums:
    """The rows of `SUM_NAMES` in each cell between `cuts`, and what else adds up over batches."""

    cuts: Array
    cells: Any
    dropped: int = 0
    impossible: int = 0
    labels: frozenset[str] = frozenset()

    @property
    def n(self) -> int:
        return int(self.cells[0].sum())

    @classmethod
    def empty(cls, cuts: Array) -> "Sums":
        return cls(cuts, np.zeros((len(SUM_NAMES), len(cuts) + 1)))

    @classmethod
    def of(cls, cuts: Array, batch: data.Data) -> "Sums":
        """Validate a batch of rows and sum it."""
        count, complete = check_alignment(data.row_arguments(batch)), completed(batch)
        if complete is None:
            return replace(cls.empty(cuts), dropped=count)
        rows = data.checked_rows(complete)
        index, size = bins.assign(rows.p, bins.widened(cuts, rows.slack)), len(cuts) + 1
        c = 1 - 2 * rows.p
        terms = c * rows.residual, c * c * rows.trials * rows.p * (1 - rows.p)
        extra = [np.bincount(index, term, size) for term in terms]
        cells = np.vstack([tabulate(index, size, rows.outcomes, rows.p, rows.counts), *extra])
        return cls(cuts, cells, count - len(rows), rows.impossible, non_events(complete))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.cuts,
            self.cells + other.cells,
            self.dropped + other.dropped,
            self.impossible + other.impossible,
            joined_labels(self.labels, other.labels),
        )

    def as_data(self) -> dict[str, Any]:
        return {
            "cuts": self.cuts.tolist(),
            "sums": dict(zip(SUM_NAMES, self.cells.tolist(), strict=True)),
            "dropped": self.dropped,
            "impossible": self.impossible,
            "non_event_labels": sorted(self.labels),
        }

    def data_set(
        self, event: str | None = None, *, narrow: bool = False, is_subgroup: bool = False
    ) -> DataSet:
        """`narrow` says that a cell's predictions are so alike that it can stand for its rows."""
        size, observed, expected, variance, brier_excess, _ = self.cells
        if not size.any():
            raise InputError("There are no rows to report on. Pass at least one.")
        if not (variance.any() or is_subgroup):
            raise InputError(outcome.HARD_LABELS)
        rows = SummedRows(np.empty(0), np.empty(0), sums=self)
        if narrow:
            used = size > 0
            p, unit_variance = expected[used] / size[used], variance[used] / size[used]
            # Very near 1, only the variance has kept the digits of 1 - p.
            p = np.where(p > 1 - 1e-8, 1 - unit_variance, p)
            rows = NarrowCells(observed[used], p, size[used], sums=self)
            rows.shortcuts.add(("cells", "every result"))
        notes = (f"Rows dropped for missing values: {self.dropped:,}.",) * bool(self.dropped)
        obstacle = "" if variance.any() or self.impossible else NOTHING_VARIES
        found = review.with_notes_on_outcomes(
            DataSet(Holdout(rows), notes, obstacle=obstacle, event=event, is_subgroup=is_subgroup)
        )
        if 0 < rows.events < rows.n:
            # (1 - 2p)(y - p) is y - p - 2yp + 2p^2, and p^2 is p - v.
            squares = (expected - variance).sum()
            products = (observed - expected - brier_excess).sum() / 2 + squares
            moments = np.array([expected.sum(), squares, products])
            return found.noting(*review.remark_if_reversed(rows, moments, event))
        return found


def batch_of(
    X: Any, y: Any, p: Any, weights: Any, trials: Any, pos_label: Any, missing: str
) -> data.Data:
    check_choice("missing", missing, ("raise", "drop"))
    if y is None or p is None:
        raise InputError("update needs both y and p. Pass one value of each per row.")
    return data.Data(X, y, p, None, weights, trials, pos_label=pos_label, missing=missing)


def completed(batch: data.Data) -> data.Data | None:
    """Its complete rows, if it has any."""
    with suppress(data.AllRowsMissing):
        if check_alignment(data.row_arguments(batch)):
            return batch.complete(gaps_in_X=True)
    return None


def non_events(batch: data.Data) -> frozenset[str]:
    """The label of the non-events among these rows, if there are any."""
    if batch.trials is not None:
        return frozenset()
    y = as_column(batch.y, "y")
    others = y != (1 if batch.pos_label is None else batch.pos_label)
    return frozenset(map(canonical_label, y[others.argmax() :][: int(others.any())].tolist()))


def joined_labels(first: frozenset[str], second: frozenset[str]) -> frozenset[str]:
    if len(set(map(canonical_label, first | second))) > 1:
        raise InputError(
            "y has more than two classes: besides the event, batches hold "
            f"{sorted(first | second)}. Code the outcome the same way throughout."
        )
    return first or second


def canonical_label(label: object) -> str:
    """The same text for labels that are equal: 0, 0.0 and False."""
    text = str(label)
    try:
        return f"{float({'True': '1', 'False': '0'}.get(text, text)) + 0.0:.17g}"
    except ValueError:
        return text


@dataclass(eq=False, repr=False)
class SummedRows(Rows):
    """Offers `n`, `events`, `totals` and `table`. Only tests that support "sums" are given one."""

    sums: Any = None

    is_summary = True

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        if "sums" not in supports:
            return ONLY_SUMS
        return super().unmet(needs, supports)

    @property
    def n(self) -> int:
        return int(self.sums.n)

    @cached_property
    def events(self) -> int:
        return int(self.sums.cells[1].sum())

    @cached_property
    def impossible(self) -> int:
        return int(self.sums.impossible)

    @cached_property
    def totals(self) -> Totals:
        _, observed, expected, variance, ce, ccv = self.sums.cells.sum(axis=1)
        return Totals(observed - expected, variance, ce, ccv)

    def _new_table(self, groups: int, binning: bins.Binning) -> Table:
        cells, edges = self.sums.cells, np.append(self.sums.cuts, 1.0)
        if binning in ("rank", "quantile", "stata", "sas"):
            used = cells[0] > 0
            cumulative = np.cumsum(cells[0, used].astype(np.int64))
            cuts = bins.cuts_from_levels(edges[used], cumulative, groups, str(binning))
        elif binning == "rank_first":
            raise NotApplicable("binning='rank_first' needs the rows, and only sums were kept.")
        else:
            cuts = bins.width_cuts(groups) if binning == "width" else np.array(binning)
            nearest = edges[edges.searchsorted(cuts - bins.tie_width(cuts))]
            if (nearest > cuts + bins.tie_width(cuts)).any():
                raise NotApplicable("The sums were kept on other cut points than this test uses.")
        index = bins.assign(edges, cuts)
        return Table(np.array([np.bincount(index, row, len(cuts) + 1) for row in cells[:4]]), None)


class NarrowCells(SummedRows):
    """A row of events and trials for each cell, which tests that support "cells" may read too."""

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        return super().unmet(needs, ["sums"] if "cells" in supports else supports)

"""A holdout sample, and its subgroups, of which only sums over fixed cells of p are known."""

import operator
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import compress
from typing import Any

import numpy as np
import scipy

from gofkit._input import review
from gofkit._input.data import AllRowsMissing, Data, checked_rows, row_arguments
from gofkit._input.subgroups import NOTHING_VARIES, pooled
from gofkit._nulls.base import Holdout
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import expit
from gofkit._plugins.options import Settings, check_choice, groups_for
from gofkit._rows import bins, outcome
from gofkit._rows.columns import as_column, check_alignment, take_rows
from gofkit._rows.labels import category_orders, check_number, levels_by_column, members, subgroups
from gofkit._rows.rows import Rows
from gofkit._rows.table import ONLY_SUMS, Table, Totals, tabulate
from gofkit._sample.data_set import DataSet
from gofkit._utils.errors import InputError, NotApplicable
from gofkit._utils.extras import pd

SUM_NAMES = ("size", "observed", "expected", "variance", "brier_excess", "brier_variance")
_REACH, _CELLS = 20.0, 20_000
# Beyond that reach, cells grow with the log-odds, up to those of the least positive float.
_FARTHEST, _FAR_CELLS = 745.0, 3600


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
    def of(cls, cuts: Array, batch: Data) -> "Sums":
        """Validate a batch of rows and sum it."""
        count, complete = check_alignment(row_arguments(batch)), completed(batch)
        if complete is None:
            return replace(cls.empty(cuts), dropped=count)
        rows = checked_rows(complete)
        index, size = bins.assign(rows.p, bins.widened(cuts, rows.slack)), len(cuts) + 1
        c = 1 - 2 * rows.p
        terms = c * rows.residual, c * c * rows.trials * rows.p * (1 - rows.p)
        extra = [np.bincount(index, term, size) for term in terms]
        cells = np.vstack([tabulate(index, size, rows.outcomes, rows.p, rows.counts), *extra])
        return cls(cuts, cells, count - len(rows), rows.impossible, non_events(complete))

    def __add__(self, other: "Sums") -> "Sums":
        dropped, impossible = self.dropped + other.dropped, self.impossible + other.impossible
        labels = joined_labels(self.labels, other.labels)
        return Sums(self.cuts, self.cells + other.cells, dropped, impossible, labels)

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
        given = DataSet(Holdout(rows), notes, obstacle=obstacle, event=event)
        found = review.with_notes_on_outcomes(given.replace(is_subgroup=is_subgroup))
        if 0 < rows.events < rows.n:
            # (1 - 2p)(y - p) is y - p - 2yp + 2p^2, and p^2 is p - v.
            squares = (expected - variance).sum()
            products = (observed - expected - brier_excess).sum() / 2 + squares
            moments = np.array([expected.sum(), squares, products])
            return found.noting(*review.remark_if_reversed(rows, moments, event))
        return found


def batch_of(
    X: Any, y: Any, p: Any, weights: Any, trials: Any, pos_label: Any, missing: str
) -> Data:
    check_choice("missing", missing, ("raise", "drop"))
    if y is None or p is None:
        raise InputError("update needs both y and p. Pass one value of each per row.")
    return Data(X, y, p, None, weights, trials, pos_label=pos_label, missing=missing)


def completed(batch: Data) -> Data | None:
    """Its complete rows, if it has any."""
    with suppress(AllRowsMissing):
        if check_alignment(row_arguments(batch)):
            return batch.complete(gaps_in_X=True)
    return None


def non_events(batch: Data) -> frozenset[str]:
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


def fine_cuts(settings: Settings, every: int = 1) -> Array:
    """Narrow cells of the log-odds, split at every fixed cut point that a test may ask for.

    They do not depend on the data, so neither the partitioning nor the order of the rows can
    change a result, and one pass is enough. Cells that are stored take only `every` nth cut.
    """
    far = np.geomspace(_REACH, _FARTHEST, _FAR_CELLS)
    log_odds = np.concatenate([-far, np.linspace(-_REACH, _REACH, _CELLS + 1), far])[::every]
    # Exactly 0 and exactly 1 get a cell each.
    parts = [np.zeros(1), np.minimum(expit(log_odds), np.nextafter(1, 0))]
    for choice in [vars(settings), *settings.options.values()]:
        parts.append(bins.width_cuts(groups_for(choice.get("groups", settings.groups), 10**9)))
        if isinstance(choice.get("binning"), tuple):
            parts.append(np.array(choice["binning"]))
    return np.unique(np.concatenate(parts))


@dataclass(frozen=True)
class GroupedSums:
    """The cells of the `parts` are sparse, since a small subgroup leaves most of them empty.

    `orders` has, for each column of `by`, its labels if it is an ordered category.
    """

    whole: Sums
    parts: Mapping[Hashable, Sums] = field(default_factory=dict)
    orders: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, cuts: Array, batch: Data, dropped: int = 0) -> "GroupedSums":
        """`dropped` rows were left out of the batch before."""
        whole = Sums.of(cuts, batch)
        whole = replace(whole, dropped=whole.dropped + dropped)
        if batch.by is None or not whole.n:
            return cls(whole)
        batch = batch.complete()
        codes, labels = subgroups(batch.by)
        given, parts = row_arguments(replace(batch, by=None)), {}
        for label, chosen in zip(labels, members(codes, len(labels)), strict=True):
            taken = {name: take_rows(values, chosen) for name, values in given.items()}
            part = Sums.of(cuts, Data(pos_label=batch.pos_label, **taken))
            parts[label] = replace(part, cells=scipy.sparse.csr_array(part.cells))
        return cls(whole, parts, category_orders(batch.by))

    def __add__(self, other: "GroupedSums") -> "GroupedSums":
        parts = {**self.parts, **other.parts}
        check_number(len(parts))
        for label in self.parts.keys() & other.parts.keys():
            parts[label] = self.parts[label] + other.parts[label]
        orders = {
            name: max(self.orders.get(name, ()), other.orders.get(name, ()), key=len)
            for name in {**self.orders, **other.orders}
        }
        return GroupedSums(self.whole + other.whole, parts, orders)

    def data_set(self, event: str | None) -> DataSet:
        whole = self.whole.data_set(event, narrow=True)
        if not self.parts:
            return whole
        labels = pd.Index(list(self.parts)).to_frame().set_axis(list(self.orders), axis=1)
        for name, order in self.orders.items():
            if set(labels[name]) <= set(order):
                labels[name] = pd.Categorical(labels[name], order, ordered=True)
        ranks = subgroups(labels)[0]
        parts = {}
        for _, (label, sums) in sorted(zip(ranks, self.parts.items(), strict=True)):
            dense = replace(sums, cells=sums.cells.toarray(), dropped=self.whole.dropped)
            if dense.n:
                parts[label] = dense.data_set(event, narrow=True, is_subgroup=True)
        return whole.replace(parts=parts, by_levels=levels_by_column(labels))


def summed_margin(data_set: DataSet, column: str) -> dict[Hashable, DataSet]:
    """What `split` gives for this column, where only the crossed subgroups' sums are known."""
    parts: Any = data_set.parts
    labels, codes = pooled(data_set, list(parts), column)
    sums, margin = [part.rows.sums for part in parts.values()], {}
    for code in np.unique(codes):
        total = reduce(operator.add, compress(sums, codes == code))
        total = replace(total, dropped=sums[0].dropped)
        margin[labels[code]] = total.data_set(data_set.event, narrow=True, is_subgroup=True)
    return margin

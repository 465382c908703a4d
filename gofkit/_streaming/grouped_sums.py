"""Sums over the fine cells, for the whole of the data and for each subgroup."""

import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np
import scipy

from gofkit._input.data import Data, row_arguments
from gofkit._input.subgroups import pooled
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import expit
from gofkit._plugins.options import Settings, groups_for
from gofkit._rows.bins import width_cuts
from gofkit._rows.columns import take_rows
from gofkit._rows.labels import category_orders, check_number, levels_by_column, members, subgroups
from gofkit._sample.data_set import DataSet
from gofkit._streaming.sums import Sums
from gofkit._utils.extras import pd

_REACH, _CELLS = 20.0, 20_000
# Beyond that reach, cells grow with the log-odds, up to those of the least positive float.
_FARTHEST, _FAR_CELLS = 745.0, 3600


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
        parts.append(width_cuts(groups_for(choice.get("groups", settings.groups), 10**9)))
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

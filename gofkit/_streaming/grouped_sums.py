"""Sums over the fine cells, for the whole of the data and for each subgroup."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import scipy

from gofkit._input.data import Data, row_arguments
from gofkit._numerics.arrays import Array
from gofkit._rows.columns import take_rows
from gofkit._rows.labels import category_orders, check_number, members, subgroups
from gofkit._sample.data_set import DataSet
from gofkit._streaming.sums import Sums


@dataclass(frozen=True)
class GroupedSums:
    """The cells of the `parts` are sparse, since a small subgroup leaves most of them empty.

    `orders` has, for each column of `by`, its labels if it is an ordered category.
    """

    whole: Sums
    parts: Mapping[Hashable, Sums] = field(default_factory=dict)
    orders: Sequence[Any] = ()

    @classmethod
    def of(cls, cuts: Array, batch: Data, dropped: int = 0) -> "GroupedSums":
        """`dropped` rows were left out of the batch before."""
        whole = Sums.of(cuts, batch)
        whole = replace(whole, dropped=whole.dropped + dropped)
        if batch.by is None or not whole.cells[0].any():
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
        pairs = zip_longest(self.orders, other.orders, fillvalue=())
        orders = [max(pair, key=len) for pair in pairs]
        return GroupedSums(self.whole + other.whole, parts, orders)

    def data_set(self, event: str | None) -> DataSet:
        whole = self.whole.data_set(event, narrow=True)
        if not self.parts:
            return whole
        import pandas as pd

        labels = pd.Index(list(self.parts)).to_frame()
        for name, order in zip(labels, self.orders, strict=True):
            if set(labels[name]) <= set(order):
                labels[name] = pd.Categorical(labels[name], order, ordered=True)
        ranks = subgroups(labels)[0]
        parts = {}
        for _, (label, sums) in sorted(zip(ranks, self.parts.items(), strict=True)):
            dense = replace(sums, cells=sums.cells.toarray(), dropped=self.whole.dropped)
            if dense.cells[0].any():
                parts[label] = dense.data_set(event, narrow=True, is_subgroup=True)
        return whole.but(parts=parts)

"""Sums in frozen bins of the covariates. They add across batches, and are all that is kept of X."""

import math
from collections import UserString
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from gofkit._numerics.arrays import Array, blocks_of
from gofkit._rows.covariates import is_outcome
from gofkit._rows.rows import Rows
from gofkit._streaming.grid import Binned, Box, Columns, Grid, members, with_levels
from gofkit._utils.errors import InputError, listing
from gofkit._utils.saved import packed, unpacked

# So many rows are added to all tables at a time. A Dask worker gets any array of over 128 kB afresh
# from the system, which would take longer than the sums.
_ROWS = 16_000
# The quantiles of p between its strata. They are about evenly spaced in the log-odds.
STRATA = (0.03, 0.2, 0.5, 0.8, 0.97)
_OTHER_CUTS = (
    "merge needs the same cuts of X, and these two took theirs from different first batches. Give "
    "one Accumulator a typical batch, and start all others from its empty_copy()."
)

Places: TypeAlias = tuple[int, ...]


def subsets(count: int, most: int = 2) -> list[Places]:
    return [own for size in range(most + 1) for own in combinations(range(count), size)]


@dataclass(frozen=True)
class BinSums:
    """A table for each of some sets of the `grid`'s covariates, by their places.

    A table's first axis has the trials, the events and the expected events. Then each covariate has
    an axis of bins. The last axis has the strata of p, which is cut at `strata`. `header` names all
    columns of X. Some values of those that are `unread` had no bin of their own.
    """

    grid: Grid = ()
    strata: Sequence[float] = ()
    tables: dict[Places, Array] = field(default_factory=dict)
    header: Sequence[str] = ()
    unread: Sequence[str] = ()

    @property
    def notes(self) -> list[str]:
        cause = "for dates, gaps, too many levels, or values beyond the first batch's"
        return [f"Not examined in full: {listing(self.unread)}, {cause}."] * bool(self.unread)

    def emptied(self, among: Sequence[Places] = ()) -> "BinSums":
        """By default it has the tables of no covariate, of each one, and of each pair."""
        sizes, strata = list(map(len, self.grid)), len(self.strata) + 1
        among = among or subsets(len(self.grid))
        tables = {at: np.zeros((3, *(sizes[j] for j in at), strata)) for at in among}
        return replace(self, tables=tables)

    def codes(self, columns: Columns) -> list[Array]:
        return [own.codes(columns) for own in self.grid]

    def of(self, codes: Sequence[Array], rows: Rows) -> "BinSums":
        """The sums of these rows alone, in tables like this one's."""
        found = self.emptied(list(self.tables))
        for at in blocks_of(_ROWS, len(rows)):
            block, bins = rows.block(at), [own[at].astype(np.intp) for own in codes]
            summands = block.trials, block.y, block.trials * block.p
            stratum = np.searchsorted(self.strata, block.p)
            for places, table in found.tables.items():
                steps = zip(places, table.strides[1:], strict=False)
                cell = sum((bins[j] * (step // table.itemsize) for j, step in steps), stratum)
                for sums, values in zip(table.reshape(3, -1), summands, strict=True):
                    np.add.at(sums, cell, values)
        return found

    def __add__(self, other: "BinSums") -> "BinSums":
        """The levels may differ, but not the cuts."""
        if (self.grid, self.strata) != (other.grid, other.strata):
            shorter, grid = sorted((self.grid, other.grid), key=len)
            pairs = list(zip(shorter, grid, strict=False))
            has_other_cuts = any((a.name, a.cuts) != (b.name, b.cuts) for a, b in pairs)
            if has_other_cuts or self.strata != other.strata:
                raise InputError(_OTHER_CUTS)
            grid = (*(with_levels(a, b.labels or ()) for a, b in pairs), *grid[len(pairs) :])
            return self.on(grid) + other.on(grid)
        tables = {places: own + other.tables[places] for places, own in self.tables.items()}
        return replace(self, tables=tables, unread=sorted({*self.unread, *other.unread}))

    def on(self, grid: Grid) -> "BinSums":
        """That grid may have more levels; and more covariates, in which these rows are missing."""
        found, bins = replace(self, grid=grid).emptied(), [[0]] * len(grid)
        for j, own in enumerate(self.grid):
            texts = list(map(str, grid[j].labels or ()))
            moved = [1 + texts.index(str(label)) for label in own.labels or ()]
            bins[j] = [0, *(moved or range(1, len(own)))]
        for places, table in found.tables.items() if self.tables else ():
            at = np.ix_(range(3), *(bins[j] for j in places))
            known = tuple(j for j in places if j < len(self.grid))
            table[at] = self.tables[known].reshape(table[at].shape)
        return found

    def for_batch(self, grid: Grid, columns: Columns, rows: Rows) -> tuple["BinSums", list[Array]]:
        """These sums on a grid that was extended for a batch, and that batch's codes."""
        grid = tuple(own for own in grid if own.origin is None)  # Later dates pass every cut.
        if not grid:
            raise InputError("X has no numbers or categories. Pass such columns, or no X.")
        found, unread = self if grid == self.grid else self.on(grid), set(columns)
        for own, values in zip(grid, codes := found.codes(columns), strict=True):
            if 10 <= rows.events <= rows.n - 10 and np.ptp(values) and is_outcome(values, rows.y):
                raise InputError(f"X holds the outcome, as {own.name!r}. Leave it out.")
            if own.covers(columns, values):
                unread.remove(own.name)
        header = found.header or list(columns)
        return replace(found, header=header, unread=sorted(unread.union(self.unread))), codes

    def inside(self, box: Box) -> Array:
        """The three sums in each stratum, of a box that may have two conditions on a covariate."""
        places = tuple(sorted({place for place, _, _ in box}))
        table = self.tables[places]
        codes: Any = dict(zip(places, np.indices(table.shape[1:-1]), strict=True))
        return np.asarray(np.moveaxis(table, 0, -2)[members(box, codes)].sum(axis=0))

    def as_data(self) -> dict[str, Any]:
        """A label that JSON cannot hold, such as an interval, is kept as a list of its text."""
        grid = [
            [own.name, own.cuts, own.labels and list(map(_plain, own.labels)), own.is_exact]
            for own in self.grid
        ]
        cells = np.concatenate([own.ravel() for own in self.tables.values()])
        return vars(self) | {"grid": grid, "tables": packed(cells)}

    @classmethod
    def from_data(cls, saved: dict[str, Any]) -> "BinSums":
        grid = tuple(saved_bins(*own) for own in saved["grid"])
        found = cls(grid, saved["strata"], {}, saved["header"], saved["unread"]).emptied()
        cells = unpacked(saved["tables"])
        for table in found.tables.values():
            table.flat[:], cells = cells[: table.size], cells[table.size :]
        return found


def _plain(label: Any) -> Any:
    is_plain = isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))
    return label if is_plain else [str(label)]


def saved_bins(name: str, cuts: list[float], labels: Any, is_exact: bool = False) -> Binned:
    labels = labels and [UserString(*own) if isinstance(own, list) else own for own in labels]
    return Binned(name, cuts, labels, is_exact=is_exact)

"""Validated outcomes, predictions, counts and covariates. They know nothing of a fit."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gofkit._errors import NotApplicable
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.linalg import independent_columns
from gofkit._numerics.links import bernoulli_variance, logit
from gofkit._rows import bins, ordering
from gofkit._rows.covariates import MOST_COLUMNS, Covariate, CovariateSource, encode, is_outcome
from gofkit._rows.table import Table, Totals, tabulate

MOST_EXPANDED_ROWS = 20_000_000
NO_COVARIATES = "There are no covariates that vary. Pass X, or the fitted model."


@dataclass(eq=False, repr=False)
class Rows:
    """`outcomes` are events out of `counts` trials, or out of one, in the type they came in."""

    outcomes: Array
    p: Array
    counts: Array | None = None
    source: CovariateSource | None = None
    labels: Array | None = None
    # Where these rows stand among the `input_rows` rows of the input; None for all, in order.
    positions: Array | None = None
    input_rows: int = 0

    def __post_init__(self) -> None:
        self.tables: dict[Any, Table] = {}

    def __len__(self) -> int:
        return len(self.p)

    def but(self, **changes: Any) -> Self:
        """dataclasses.replace, at a fifth of its cost. Nothing computed is carried over."""
        changed, state = object.__new__(type(self)), vars(self)
        vars(changed).update({name: state[name] for name in self.__dataclass_fields__}, **changes)
        changed.__post_init__()
        return changed

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        """Why a test with these declarations cannot run on these rows, if it cannot."""
        return NO_COVARIATES if "covariates" in needs and self.source is None else ""

    @cached_property
    def y(self) -> Array:
        return self.outcomes.astype(np.float64, copy=False)

    @cached_property
    def trials(self) -> Array:
        return np.ones(len(self)) if self.counts is None else self.counts

    @property
    def n(self) -> int:
        return len(self.p) if self.counts is None else int(self.counts.sum())

    @cached_property
    def events(self) -> int:
        y = self.outcomes
        if self.counts is not None:
            return int(y.sum(dtype=np.float64))
        return int(y.dot(y) if y.dtype == np.float64 else np.count_nonzero(y))

    @cached_property
    def residual(self) -> Array:
        return np.asarray(self.y - self.trials * self.p)

    @cached_property
    def variance(self) -> Array:
        return np.asarray(self.trials * bernoulli_variance(self.p))

    @cached_property
    def eta(self) -> Array:
        return logit(self.p)

    def times_counts(self, values: Array, block: slice) -> Array:
        """Values per trial, as totals for that block of rows."""
        return values if self.counts is None else values * self.counts[block]

    @cached_property
    def totals(self) -> Totals:
        sums = np.zeros(4)
        for block in row_blocks(len(self)):
            p = self.p[block]
            expected = self.times_counts(p, block)
            e, q = self.outcomes[block] - expected, 1 - p
            c, v = q - p, expected * q
            sums += e.sum(), v.sum(), c.dot(e), c.dot(c * v)
        return Totals(*sums.tolist())

    @cached_property
    def covariates(self) -> tuple[Covariate, ...]:
        covariates = () if self.source is None else self.source.parse()
        if not covariates:
            raise NotApplicable(NO_COVARIATES)
        for covariate in covariates:
            if is_outcome(covariate.values, self.y):
                raise NotApplicable(f"X holds the outcome, as {covariate.name!r}. Leave it out.")
        return covariates

    @cached_property
    def encoded(self) -> Array:
        """1 and the encoded covariates, without dependent columns."""
        columns = [values for _, values in encode(self.covariates, self.trials)]
        if len(columns) > MOST_COLUMNS:
            raise NotApplicable(
                f"The covariates make {len(columns):,} columns; the limit is {MOST_COLUMNS:,}. "
                "Pass the predictions as p, and as X the columns that you want examined."
            )
        matrix = np.column_stack([np.ones(len(self)), *columns])
        return matrix[:, independent_columns(matrix)[1]]

    def table(self, groups: int = 10, binning: bins.Binning = "rank") -> Table:
        key = (groups, binning) if isinstance(binning, str) else binning
        if key not in self.tables:
            self.tables[key] = self._new_table(groups, binning)
        return self.tables[key]

    def tabulate(self, index: Array, count: int = 0) -> Table:
        count = count or int(index.max()) + 1
        return Table(tabulate(index, count, self.outcomes, self.p, self.counts), index)

    def _new_table(self, groups: int, binning: bins.Binning) -> Table:
        if binning == "rank_first":
            if self.counts is not None:
                raise NotApplicable("This test pools tied rows, which binning='rank_first' splits.")
            return self.tabulate(bins.assign_in_row_order(self.p, groups))
        if not isinstance(binning, str):
            cuts = np.array(binning)
        elif binning == "width":
            cuts = bins.width_cuts(groups)
        elif self.counts is None:
            cuts = bins.cuts_from_rows(self.p, groups, binning)
        else:
            cumulative = np.cumsum(self.levels.trials.astype(np.int64))
            cuts = bins.cuts_from_levels(self.levels.p, cumulative, groups, binning)
        return self.tabulate(bins.assign(self.p, cuts), len(cuts) + 1)

    @cached_property
    def levels(self) -> "Rows":
        """One row per distinct p, ascending, without covariates."""
        ascending = Rows(*ordering.sort_by_p(self.outcomes, self.p, self.counts))
        ends = bins.level_ends(ascending.p)
        return ascending if len(ends) == len(self) else ascending.pool(np.arange(len(self)), ends)

    def take(self, chosen: Array) -> "Rows":
        return self.but(
            outcomes=self.outcomes[chosen],
            p=self.p[chosen],
            counts=None if self.counts is None else self.counts[chosen],
            source=None if self.source is None else self.source.take(chosen),
            labels=None if self.labels is None else self.labels[chosen],
            positions=chosen if self.positions is None else self.positions[chosen],
        )

    def pool(self, order: Array, ends: Array) -> "Rows":
        """One row for each run of `order`, which the run's last member stands for."""
        if len(ends) == len(order):
            return self.take(order)
        starts = np.concatenate([[0], ends[:-1] + 1])
        return self.take(order[ends]).but(
            outcomes=np.add.reduceat(self.y[order], starts),
            counts=np.add.reduceat(self.trials[order], starts),
        )

    def expand(self) -> tuple["Rows", Array]:
        """One row per trial, events first within a row; and the row that each comes from."""
        if self.n > MOST_EXPANDED_ROWS:
            raise NotApplicable(
                f"This needs one row per trial, and {self.n:,} trials are more than the "
                f"{MOST_EXPANDED_ROWS:,} that are expanded."
            )
        counts = self.trials.astype(np.intp)
        origin = np.repeat(np.arange(len(self)), counts)
        place_in_row = np.arange(self.n) - (np.cumsum(counts) - counts)[origin]
        return self.take(origin).but(outcomes=place_in_row < self.y[origin], counts=None), origin

"""What the core knows of a sample, and a copy of it that is free of the caller's arrays."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array
from gofkit._numerics.design import copy_if_small
from gofkit._rows.classes import Classes
from gofkit._rows.columns import take_rows
from gofkit._rows.covariates import Covariate, CovariateSource
from gofkit._rows.outcome import EventColumn
from gofkit._rows.rows import Changeable, Rows

# (positions in the input, 0/1 outcomes for them, seed) -> the refitted model's predictions there.
# For `validate` it gets a fourth argument: the positions to predict in their place.
Refit: TypeAlias = Callable[..., Array]
ExtendFormula: TypeAlias = Callable[[str, Sequence[Covariate], None], str | None]


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    """What a penalty or class weights do to a fit's own probabilities.

    `squares` estimates the squared error of each row of the input. Their mean times `lower` and
    `upper` gives its interval. The `intercept` and `slope` correct the log-odds, and lower the
    deviance of new rows by `gain`.
    """

    squares: Array
    lower: float
    upper: float
    pvalue: float
    intercept: float
    slope: float
    gain: float


@dataclass(eq=False, repr=False)
class DataSet(Changeable):
    """Rows under their null, and what a reader must be told of them."""

    null: Null
    notes: tuple[str, ...] = ()
    # Those of the notes that count outcomes, and so do not hold for a part of the rows.
    notes_on_outcomes: tuple[str, ...] = ()
    # Why no test can run, if none can.
    obstacle: str = ""
    # The user's own predictions, where those that are tested come from a refit, or are fewer.
    own_rows: Rows | None = None
    penalised: PenalisedFit | None = None
    estimator: Refit | None = None
    model_link: str | None = None
    # The label that counts as the event, unless it is 1 or True.
    event: str | None = None
    event_column: EventColumn | None = None
    # The name of each subgroup, in the order of their codes in `Rows.labels`.
    subgroups: tuple[Hashable, ...] = ()
    # If several columns make the subgroups, the labels of each, under its name.
    by_levels: Mapping[str, Sequence[Hashable]] | None = None
    is_subgroup: bool = False
    # The subgroups themselves, where they were summed apart.
    parts: "dict[Hashable, DataSet] | None" = None
    # With three or more classes, the rows are those of the top label.
    classes: Classes | None = None
    formula: str | None = None
    extend_formula: ExtendFormula | None = None
    formula_design: Callable[[str], Array | None] | None = None
    # The labels of the input's rows, if it came as pandas objects.
    index: Any = None
    # If they came from a file, what those labels count: its "line", "row" or "record".
    file_unit: str | None = None

    @property
    def rows(self) -> Rows:
        return self.null.rows

    @cached_property
    def as_reported(self) -> Null:
        """The user's own predictions, which no likelihood equations bind after a refit."""
        return self.null if self.own_rows is None else self.null.of_predictions(self.own_rows)

    def noting(self, *notes: str) -> "DataSet":
        return self.replace(notes=(*self.notes, *notes)) if notes else self


def snapshot(data_set: DataSet) -> DataSet:
    """A copy for the report, which computes on demand, after the caller may have reused a buffer.

    A design or covariate table that is too large to copy is kept as it is.
    """
    copies: dict[int, Any] = {}

    def copy(table: Any) -> Any:
        # The design and the covariates are often one array, which is then copied once.
        if id(table) not in copies:
            copies[id(table)] = table, copy_if_small(table)
        return copies[id(table)][1]

    def own_source(source: CovariateSource) -> CovariateSource:
        if data_set.is_subgroup and source.rows is not None:  # It keeps only its own rows.
            return replace(source, table=take_rows(source.load(), source.rows), rows=None)
        return replace(source, table=copy(source.load()))

    def detached(rows: Rows) -> Rows:
        copied = rows.replace(
            outcomes=rows.outcomes.astype(bool if rows.counts is None else np.float64),
            p=rows.p.copy(),
            log_odds=None if rows.log_odds is None else rows.log_odds.copy(),
            source=rows.source and own_source(rows.source),
        )
        copied.tables.update(rows.tables)
        copied.shortcuts.update(rows.shortcuts)
        return copied

    null = data_set.null.detached(detached(data_set.rows), copy)
    own_rows = data_set.own_rows and detached(data_set.own_rows)
    return replace(data_set, null=null, own_rows=own_rows, estimator=None)

"""What an adapter tells of its model: the design, the link, and how to fit it again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import LOGIT, Link
from gofkit._rows import columns
from gofkit._rows.covariates import MOST_COLUMNS
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import ExtendFormula, Refit
from gofkit._utils.errors import InputError, restating


@dataclass(frozen=True)
class InputRefit:
    """A refit that takes positions in the input, from one that counts the adapter's rows."""

    refit: Refit
    positions: Array | None

    def __call__(self, rows: Array, y: Array, seed: int, *predicted: Array) -> Array:
        if self.positions is None:
            return self.refit(rows, y, seed, *predicted)
        place = self.positions.searchsorted
        return self.refit(place(rows), y, seed, *map(place, predicted))


@dataclass(frozen=True)
class ModelFacts:
    """The arguments of `Data.build`. Those with an entry for each row have the adapter's rows."""

    design: Any
    link: Link | None
    linear_predictor: Array | None
    names: Sequence[str] | None
    covariates: Callable[[], Any] | None
    classes: Sequence[Any] | None
    refit: Refit | None
    looks_fitted: bool
    extend_formula: ExtendFormula | None
    row_labels: Any
    event_column: int | None
    formula_design: Callable[[str], Array | None] | None
    formula: str | None
    # Where the adapter's rows stand in the input; None if it saw them all.
    positions: Array | None

    def linear_predictor_of(self, kept: Array | None) -> Array | None:
        """`kept` are some places among the adapter's rows, or None for all."""
        eta = self.linear_predictor if self.link else None
        return eta if eta is None or kept is None else eta[kept]

    def regression(self, rows: Rows, kept: Array | None) -> Regression | None:
        if self.design is None:
            return None
        design = self.design if kept is None else columns.take_rows(self.design, kept)
        names = self.names or getattr(design, "columns", None)
        eta = None if self.link is LOGIT else self.linear_predictor_of(kept)
        return Regression(rows, _numeric_design(design, len(rows)), self.link or LOGIT, eta, names)


def _numeric_design(design: Any, count: int) -> Array:
    if math.prod(getattr(design, "shape", ())[1:]) > MOST_COLUMNS:
        raise InputError(
            f"X has {design.shape[1]:,} columns; the limit for a training design is "
            f"{MOST_COLUMNS:,}. Test on holdout rows."
        )
    matrix = columns.as_array(design, "X")
    if matrix.ndim > 2 or len(matrix) != count:
        raise InputError(f"X has shape {matrix.shape}. Pass a table with one row per outcome.")
    with restating(InputError, after=" On training rows X is the encoded design of the fit."):
        return columns.as_floats(matrix if matrix.ndim == 2 else matrix[:, None], "X")


def without_empty_rows(rows: Rows, regression: Regression | None) -> tuple[Rows, Regression | None]:
    counts = rows.trials
    if not counts.any():
        raise InputError("weights or trials are 0 in every row. Pass at least one trial.")
    used = np.flatnonzero(counts)
    is_single = bool((counts[used] == 1).all())
    if counts.all() and not is_single:
        return rows, regression
    rows = rows.take(used).replace(counts=None) if is_single else rows.take(used)
    return rows, regression and regression.on(rows, used)

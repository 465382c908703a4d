"""The training rows of a binomial regression, or of another model, and part of them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from gofkit._nulls.base import Null
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array, Some
from gofkit._numerics.design import Design, compact, lazy_design
from gofkit._rows.rows import Rows
from gofkit._rows.table import Table, layout
from gofkit._utils.errors import NotApplicable

HOLDOUT_ONLY = "This test is for holdout rows: on training rows the fit pulls it towards zero."
WHOLE_ONLY = "This test's null does not hold within a subgroup of the training rows."
NO_DESIGN = (
    "On training rows this test must allow for the fit, which needs the design of a binomial "
    "regression, and none is known. Pass a regression or its X, or test on holdout rows."
)
# A row's span takes time in proportion to the square of the rank. Above this one, it is kept.
_NARROW = 16
_ONLY_SPREAD = (
    "The model is saturated: it reproduces the event rate of each covariate pattern. Only pearson, "
    "deviance and farrington apply: they test the spread between rows of one pattern."
)


class UnknownFit(Null):
    """No covariance is known. Only tests with a training form of their own can run."""

    training = True

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        return HOLDOUT_ONLY if "holdout" in needs else NO_DESIGN if "design" in needs else ""

    def part(self, chosen: Array) -> Null:
        return PartOfUnknownFit(self.rows.take(chosen))

    @property
    def rank(self) -> int:
        raise NotApplicable(NO_DESIGN)


class PartOfUnknownFit(UnknownFit):
    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        return super().unmet(needs, supports) or ("" if "subgroups" in supports else WHOLE_ONLY)


class FlexibleFit(UnknownFit):
    """Its level or slope on its own rows is unlike a regression's, so no training form holds."""

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        # A test that holds within subgroups takes its null from the fit, and not from such a form.
        return super().unmet(needs, supports) or ("" if "subgroups" in supports else NO_DESIGN)


@dataclass(eq=False, repr=False)
class Training(Null):
    """`whitener` is T with T'FT = I, for the information F of the whole fit."""

    # field() keeps the base class's property from passing for a default.
    regression: Regression = field()
    whitener: Array

    training = True

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        if "holdout" in needs:
            return HOLDOUT_ONLY
        if "logit" in needs and (link := self.regression.link.name) != "logit":
            return f"On training rows this test needs the logit link, not {link}."
        return ""

    def of_predictions(self, rows: Rows) -> Null:
        return UnknownFit(rows)

    def take(self, chosen: Array, rows: Rows | None = None) -> Self:
        rows = self.rows.take(chosen) if rows is None else rows
        return type(self)(rows, self.regression.on(rows, chosen), self.whitener)

    def detached(self, rows: Rows, copy: Callable[[Array], Array]) -> Self:
        design = self.regression.design
        stored = design if isinstance(design, np.ndarray) else design[:]
        regression = replace(self.regression, rows=rows, design=copy(stored))
        return type(self)(rows, regression, self.whitener)

    def part(self, chosen: Array) -> Null:
        taken = self.take(chosen)
        return PartOfTraining(taken.rows, taken.regression, self.whitener)

    @property
    def whole_fit(self) -> Regression | None:
        return self.regression

    @property
    def rank(self) -> int:
        return len(self.whitener)

    def span(self, block: Some) -> Array:
        is_wide = self.rank > _NARROW
        return self._span[block] if is_wide else _span_of(self.regression, self.whitener, block)

    @cached_property
    def _span(self) -> Design:
        return lazy_design(partial(_span_of, self.regression, self.whitener), len(self.rows))

    def absorbed(self, table: Table) -> Array:
        sums, index, kept = layout(table)
        assert index is not None
        totals = self.regression.gradient_sums(index, sums.shape[1])
        return np.asarray((totals[:, kept] / np.sqrt(table.variance)).T.dot(self.whitener))


def _span_of(regression: Regression, whitener: Array, block: Some) -> Array:
    span: Array = whitener.T @ compact(regression.design, block).T
    span *= regression.root_weight(block)
    return span.T


class PartOfTraining(Training):
    """A subgroup. A column is taken to be 0 on the rest of the rows, which the fit ties to it."""

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        return super().unmet(needs, supports) or ("" if "subgroups" in supports else WHOLE_ONLY)

    def of_predictions(self, rows: Rows) -> Null:
        return PartOfUnknownFit(rows)

    @property
    def whole_fit(self) -> None:
        return None


class Saturated(Training):
    """A coefficient for each distinct row. Only the spread among grouped rows is left to test."""

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        return super().unmet(needs, supports) or ("" if "saturated" in supports else _ONLY_SPREAD)

"""The training rows of a model that is no known regression."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gofkit._errors import NotApplicable
from gofkit._nulls.base import Null
from gofkit._nulls.holdout import NEEDS_ALL_ROWS
from gofkit._numerics.arrays import Array
from gofkit._rows.rows import Rows
from gofkit._rows.table import Table

# (positions in the input, 0/1 outcomes for them, seed) -> the refitted model's predictions there
Refit: TypeAlias = Callable[[Array, Array, int], Array]

HOLDOUT_ONLY = "This test is for holdout rows: on training rows the fit pulls it towards zero."
WHOLE_ONLY = "This test's null does not hold within a subgroup of the training rows."
_NO_DESIGN = (
    "On training rows this test must allow for the fit, which needs the design of a binomial "
    "regression, and none is known. Pass a regression or its X, or test on holdout rows."
)


class UnknownFit(Null):
    """No covariance is known. Only tests with a training form of their own can run."""

    training = True

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        return HOLDOUT_ONLY if "holdout" in needs else _NO_DESIGN if "design" in needs else ""

    def of_predictions(self, rows: Rows) -> Null:
        return UnknownFit(rows)

    def part(self, chosen: Array) -> Null:
        return PartOfUnknownFit(self.rows.take(chosen))

    @property
    def rank(self) -> int:
        raise NotApplicable(_NO_DESIGN)

    def span(self, block: slice) -> Array:
        raise NotApplicable(_NO_DESIGN)

    def bin_weights(self, table: Table, directions: Array) -> Array:
        raise NotApplicable(
            "On training rows the closed form needs the design of a binomial regression. Pass X, "
            "or pass the estimator with method='bootstrap', or test on holdout rows."
        )

    def refit(self, outcomes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        raise NotApplicable(_NO_DESIGN)


class PartOfUnknownFit(UnknownFit):
    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        return super().unmet(needs, supports) or ("" if "subgroups" in supports else WHOLE_ONLY)

    def of_predictions(self, rows: Rows) -> Null:
        return PartOfUnknownFit(rows)

    def for_bootstrap(self) -> Null:
        raise NotApplicable(NEEDS_ALL_ROWS)


@dataclass(eq=False, repr=False)
class EstimatorFit(UnknownFit):
    """The user's own estimator, which can be fitted again to redrawn outcomes."""

    estimator: Refit
    sets_level: bool = False

    bootstrap_note = "This tests your own probabilities, by refitting your estimator."

    @property
    def batch(self) -> int:
        return 1

    @property
    def level_is_free(self) -> bool:
        return not self.sets_level

    def for_bootstrap(self) -> Null:
        return self.take(self.patterns[0]).expanded

    def refit(self, outcomes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        assert self.rows.positions is not None
        p = np.full(outcomes.shape, np.nan)
        for number, y in enumerate(outcomes.T):
            if 0 < y.sum() < len(y):
                try:
                    p[:, number] = self.estimator(self.rows.positions, y, int(rng.integers(2**31)))
                except (ValueError, ArithmeticError):  # Other replicates may yet be fitted.
                    continue
        return p, np.isfinite(p).all(axis=0)

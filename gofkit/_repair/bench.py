"""The model that candidates are added to, and the fit of one candidate on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gofkit._candidate import Candidate
from gofkit._nulls.base import Null
from gofkit._nulls.holdout import Holdout
from gofkit._nulls.regression import Regression
from gofkit._nulls.sampled import under_its_design
from gofkit._numerics.arrays import LONG, Array, Some, row_blocks
from gofkit._numerics.fitting import log_likelihood
from gofkit._numerics.linalg import column_space
from gofkit._numerics.links import logit
from gofkit._numerics.long_fit import Likelihood
from gofkit._repair.maps import LinearMap, inside

# The price of a coefficient, in deviance. Akaike's 2 admits too many that mend nothing.
_PER_COEFFICIENT = 3.0
_MOST_KEPT_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted candidate. `regression` is the mended model, where it is a regression.

    In a large sample only the chosen trial has rows; `Bench.complete` gives it them. `coefficients`
    are for the reader. `change_of_fit` is how far the fit's own moved, and then the added ones.
    """

    candidate: Candidate
    p: Array | None
    gain: float
    df: int
    price: float
    coefficients: Mapping[str, float] = field(default_factory=dict)
    regression: Regression | None = None
    map: LinearMap | None = None
    # What the change does beyond what the candidate says.
    rider: str = ""
    change_of_fit: Array | None = None
    whitener: Array | None = None

    @property
    def net(self) -> float:
        return self.gain - self.price

    @property
    def change(self) -> str:
        change = self.candidate.change
        return (change(self.coefficients) if callable(change) else change) + self.rider


class Bench:
    """`base` is the fit that the candidates' columns are screened against."""

    base: Regression
    # The price of a search, per unit of the log of the number of rivals.
    per_search: float
    # The net gain of what every term is fitted on top of.
    line_net = 0.0

    def __init__(self, null: Null) -> None:
        self.null, self.rows, self.index = null, null.rows, null.linear_predictor
        rows, nothing = self.rows, np.empty((0, len(self.rows)))
        alone = Likelihood(
            lambda block: nothing[:, block],
            rows.outcomes,
            rows.counts,
            self.index,
            null.link,
        )
        self.likelihood = alone.at(np.empty(0)).log_likelihood

    @cached_property
    def values(self) -> dict[str, Array]:
        return {covariate.name: covariate.values for covariate in self.rows.covariates}

    def columns(self, candidate: Candidate, block: Some = slice(None)) -> Array:
        assert candidate.columns is not None
        index = self.index[block]
        if len(index) == len(self.index) >= LONG:
            return np.hstack([self.columns(candidate, b).T for b in row_blocks(len(index))]).T
        values = {name: self.values[name][block] for name in candidate.reads}
        return np.asarray(candidate.columns(index, values), np.float64).reshape(len(index), -1)

    def price(self, candidate: Candidate, df: int) -> float:
        """`df` counts the coefficients fitted here, and `candidate.df` the plugin's own."""
        search = self.per_search * math.log(max(candidate.rivals, 1))
        return (_PER_COEFFICIENT * (df + candidate.df) + search) * self._dispersion

    def _design_effect(self, trial: Trial, base: Regression | None) -> float:
        """How many times as much the gain of a useless repair of this form would be."""
        mended = trial.regression
        assert trial.p is not None
        if mended is None or not trial.df:  # The direction in which it moves the predictions.
            mended = Regression(
                self.rows.but(p=trial.p, log_odds=None), (logit(trial.p) - self.rows.eta)[:, None]
            )
            base = None
        root = mended.root_weight(slice(None))[:, None]
        added = column_space(mended.design * root)[:, 0 if base is None else base.design.shape[1] :]
        if not added.shape[1]:
            return 1.0
        after = under_its_design(Holdout(mended.rows))
        spread = after.spread(lambda: [(slice(None), added)], np.empty((0, added.shape[1])))
        return 1.0 if spread is None else float(np.trace(spread.covariance) / added.shape[1])

    @cached_property
    def _dispersion(self) -> float:
        """Grouped rows that vary more than binomials do make every gain larger."""
        rows, rank = self.base.rows, self.base.design.shape[1]
        if rows.repeats is None or rows.repeats.sum() - rank <= 30:
            return 1.0
        pearson = np.minimum(rows.residual**2 / rows.variance, 100 * rows.repeats).sum()
        return max(float(pearson / (rows.repeats.sum() - rank)), 1.0)

    def fit(self, candidate: Candidate) -> Trial | None:
        """None if the candidate adds nothing to the model, or cannot be fitted."""
        trial = (
            self._fit_mapping(candidate) if candidate.mapping else self._fit_regression(candidate)
        )
        if trial is None or self.null.independent:
            return trial
        return replace(trial, price=trial.price * self._design_effect(trial, self.null.whole_fit))

    def sketch(self, candidate: Candidate, pilot: Trial | None = None) -> Trial | None:
        """The trial, without its rows if they are many. `pilot` is the same on some of them."""
        trial = self.fit(candidate)
        is_bulky = self.base.design.size > _MOST_KEPT_CELLS
        return replace(trial, p=None, regression=None) if trial and is_bulky else trial

    def complete(self, trial: Trial) -> Trial:
        return trial if trial.p is not None else self.fit(trial.candidate) or trial

    def _fit_mapping(self, candidate: Candidate) -> Trial:
        assert candidate.mapping is not None
        p = inside(np.asarray(candidate.mapping(self.rows.p), np.float64))
        gain = self._gain(p) if candidate.gain is None else candidate.gain
        price = self.price(candidate, 0)
        return Trial(candidate, p, gain, candidate.df, price, candidate.coefficients)

    def own_trials(self) -> list[Trial]:
        """Repairs that the bench makes itself, beneath every candidate."""
        return []

    def _gain(self, p: Array) -> float:
        return 2 * (float(log_likelihood(self.rows.y, self.rows.trials, p)) - self.likelihood)

    def _fit_regression(self, candidate: Candidate) -> Trial | None:
        raise NotImplementedError

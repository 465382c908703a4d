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
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.fitting import fit_binomial, log_likelihood
from gofkit._numerics.linalg import column_space, independent_columns
from gofkit._numerics.links import expit, logit
from gofkit._numerics.long_fit import LONG
from gofkit._repair.maps import Ends, LinearMap, inside, no_columns

# The price of a coefficient, in deviance. Akaike's 2 admits too many that mend nothing.
_PER_COEFFICIENT = 3.0


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted candidate. `regression` is the mended model, where it is a regression."""

    candidate: Candidate
    p: Array
    gain: float
    df: int
    price: float
    coefficients: Mapping[str, float] = field(default_factory=dict)
    regression: Regression | None = None
    map: LinearMap | None = None
    # What the change does beyond what the candidate says.
    rider: str = ""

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
        nothing = np.empty((len(self.rows), 0))
        fit = fit_binomial(nothing, self.rows.y, self.rows.trials, self.index, null.link)
        self.likelihood = float(fit.log_likelihood)

    @cached_property
    def values(self) -> dict[str, Array]:
        return {covariate.name: covariate.values for covariate in self.rows.covariates}

    def columns(self, candidate: Candidate, block: slice = slice(None)) -> Array:
        assert candidate.columns is not None
        index = self.index[block]
        if len(index) >= LONG:
            return np.vstack([self.columns(candidate, part) for part in row_blocks(len(index))])
        values = {name: self.values[name][block] for name in candidate.reads}
        return np.asarray(candidate.columns(index, values), np.float64).reshape(len(index), -1)

    def price(self, candidate: Candidate, df: int) -> float:
        """`df` counts the coefficients fitted here, and `candidate.df` the plugin's own."""
        search = self.per_search * math.log(max(candidate.rivals, 1))
        return (_PER_COEFFICIENT * (df + candidate.df) + search) * self._dispersion

    def _design_effect(self, trial: Trial, base: Regression | None) -> float:
        """How many times as much the gain of a useless repair of this form would be."""
        mended = trial.regression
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


class TrainingBench(Bench):
    """The regression is refitted, with more columns or another link."""

    per_search = 1.0

    def __init__(self, null: Null, regression: Regression) -> None:
        super().__init__(null)
        self.base = regression

    def _fit_regression(self, candidate: Candidate) -> Trial | None:
        base, rows = self.base, self.rows
        design, link, start = base.design, candidate.link or base.link, self.index
        if candidate.link is None:
            design = np.column_stack([design, self.columns(candidate)])
            kept = independent_columns(design)[1]
            if kept[-1] != design.shape[1] - 1 and len(kept) == base.design.shape[1]:
                return None
            design = design[:, kept]
        else:  # As near to the same predictions as the design allows; any offset stays.
            root = np.sqrt(rows.variance)
            wanted = np.clip(link.forward(rows.p) - start, -30, 30)
            start = start + design @ _solve(design * root[:, None], wanted * root)
        fit = fit_binomial(design, rows.y, rows.trials, start, link)
        if not (fit.converged or fit.separated):
            return None
        df = design.shape[1] - base.design.shape[1]
        # A model without a maximum is a poor thing to hand over, and pays for it.
        price = self.price(candidate, df + bool(fit.separated))
        regression = Regression(rows, design, link).at(fit.p, fit.linear_predictor)
        gain = 2 * (float(fit.log_likelihood) - self.likelihood)
        return Trial(candidate, inside(fit.p), gain, df, price, regression=regression)


class HoldoutBench(Bench):
    """The predictions are mapped: logit q = intercept + slope * logit p + the columns."""

    # A map is used on new rows, where one that was picked by chance does harm.
    per_search = 2.0

    def __init__(self, null: Null) -> None:
        super().__init__(null)
        self.ends = Ends.of(self.rows.p)
        self.index = self.ends.index(self.rows.p)
        self._steps = self.ends.steps(self.rows.p)
        line = Candidate("slope", "", columns=no_columns)
        self._line_index: Array | None = None
        self.base = Regression(self.rows, np.ones((len(self.rows), 1)))
        if (trial := self._fit_regression(line)) and trial.regression:
            self.base, self.line_net = trial.regression, trial.net
            self._line_index = self.base.linear_predictor
            del self._dispersion  # It is measured around the line.

    def _tame_fit(self, design: Array, offset: Array, start: Array) -> Array | None:
        """The fitted log-odds. Where they are surer than the line's, and than so many rows can
        show, a new row could refute them: a weak prior on each coefficient then holds them back.
        """
        y, trials = self.rows.y, self.rows.trials
        fit = fit_binomial(design, y, trials, start)
        reach = np.inf if self._line_index is None else abs(self._line_index) + 2
        wild = abs(fit.linear_predictor) > np.maximum(reach, math.log(2 * self.rows.n))
        if fit.converged and not (wild.any() and design.shape[1] > 2):
            return fit.linear_predictor
        # Each is a row with half an event in one trial, at half of the column's range.
        prior = np.diag(np.maximum(np.ptp(design, axis=0), abs(design).min(axis=0)) / 2)
        y, trials, start = (
            np.append(values, np.full(len(prior), filler))
            for values, filler in ((y, 0.5), (trials, 1.0), (offset, 0.0))
        )
        fit = fit_binomial(np.vstack([design, prior]), y, trials, start)
        return fit.linear_predictor[: len(design)] if fit.converged else None

    def own_trials(self) -> list[Trial]:
        if not self._steps.any():
            return []
        alone = Candidate("curve", "Move", columns=no_columns, slope=1.0, opacity=-1)
        trial = self._fit_regression(alone, intercept=False)
        return [] if trial is None else [replace(trial, rider=self._moved(trial.p))]

    def _moved(self, mended: Array) -> str:
        ends = [(end, self.rows.trials * (self.rows.p == end)) for end in (0, 1)]
        moves = [
            f"{end} to {at @ mended / at.sum():.{2 + 2 * end}g}" for end, at in ends if at.any()
        ]
        return f" predictions of exactly {' and '.join(moves)}" if moves else ""

    def _fit_regression(self, candidate: Candidate, intercept: bool = True) -> Trial | None:
        if candidate.link is not None:
            return None
        rows, added = self.rows, self.columns(candidate)
        sloped = candidate.slope is None
        offset = (candidate.slope or 0.0) * self.index
        design = np.column_stack(
            [np.full(len(rows), intercept), self.index * sloped, self._steps, added]
        )
        own = np.arange(design.shape[1]) >= 4
        positive = (own & candidate.rising) | np.isin(np.arange(len(own)), (2, 3))
        kept = independent_columns(design)[1]
        if added.shape[1] and not own[kept].any():
            return None
        start = offset
        if sloped and self._line_index is not None:
            start = self._line_index
        elif sloped and np.ptp(self.index) < 30:
            start = self.index
        while True:
            index = self._tame_fit(design[:, kept], offset, start)
            if index is None:
                return None
            weights = np.zeros(len(own))
            weights[kept] = _solve(design[:, kept], index - offset)
            falling = np.where(positive, weights * design.std(axis=0), 0)
            if falling.min() > -1e-9:
                break
            kept.remove(int(falling.argmin()))
            start = offset
        weights[1] += candidate.slope or 0.0
        means = rows.trials @ added / rows.n
        fitted = LinearMap(candidate.columns, self.ends, weights, means)
        p = inside(expit(index))
        regression = Regression(rows, design[:, kept]).at(p, index)
        coefficients = fitted.coefficients(candidate.names)
        price, moved = self.price(candidate, len(kept)), self._moved(p)
        rider = " on top of a shift and slope" * bool(candidate.reads) + (
            moved and f", and move{moved}"
        )
        return Trial(
            candidate, p, self._gain(p), len(kept), price, coefficients, regression, fitted, rider
        )


def _solve(design: Array, target: Array) -> Array:
    """Least squares that do not care about the scale of a column."""
    whitener, kept = independent_columns(design)
    weights, basis = np.zeros(design.shape[1]), design[:, kept] @ whitener
    for _ in range(2):  # The second round removes the rounding of the first.
        weights[kept] += whitener @ ((target - design @ weights) @ basis)
    return weights


def design_coefficients(regression: Regression) -> dict[str, float] | None:
    """The coefficients by name; None if the linear predictor has an offset, or has no names."""
    eta = regression.linear_predictor
    weights = _solve(regression.design, eta)
    if regression.names is None or abs(regression.design @ weights - eta).max() > 1e-6:
        return None
    return dict(zip(map(str, regression.names), weights.tolist(), strict=True))

"""Candidates on holdout rows."""

import math
from dataclasses import replace

import numpy as np

from gofkit._candidate import Candidate
from gofkit._nulls.base import Null
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.linalg import independent_columns, least_squares
from gofkit._numerics.links import expit
from gofkit._repair.bench import Bench, Trial
from gofkit._repair.maps import Ends, LinearMap, inside, no_columns


class HoldoutBench(Bench):
    """The predictions are mapped: logit q = intercept + slope * logit p + the columns."""

    # A map is used on new rows, where one that was picked by chance does harm.
    per_search = 2.0

    def __init__(self, null: Null) -> None:
        super().__init__(null)
        self.ends = Ends.of(self.rows.p)
        self.index = self.ends.index(self.rows.p)
        self._steps = self.ends.steps(self.rows.p)
        # An end whose outcomes are all right has no finite coefficient.
        wrong = (self.rows.y, self.rows.trials - self.rows.y)
        self._is_sure = [
            at.any() and not at @ count for at, count in zip(self._steps.T, wrong, strict=True)
        ]
        line = Candidate("slope", "", columns=no_columns)
        self._line_index: Array | None = None
        self.base = Regression(self.rows, np.ones((len(self.rows), 1)))
        if (trial := self._fit_regression(line)) and trial.regression:
            self.base, self.line_net = trial.regression, trial.net
            self._line_index = self.base.linear_predictor
            del self._dispersion  # It is measured around the line.

    def _tame_fit(
        self, design: Array, offset: Array, start: Array, is_separated: bool
    ) -> Array | None:
        """The fitted log-odds. Where they are surer than the line's, and than so many rows can
        show, a new row could refute them: a weak prior on each coefficient then holds them back.
        """
        y, trials = self.rows.y, self.rows.trials
        if not is_separated:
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
        if trial is None or trial.p is None:
            return []
        return [replace(trial, rider=self._moved(trial.p))]

    def _moved(self, mended: Array) -> str:
        ends = [(end, self.rows.trials * (self.rows.p == end)) for end in (0, 1)]
        moves = [f"{end} to {_near(end, at @ mended / at.sum())}" for end, at in ends if at.any()]
        return f" predictions of exactly {' and '.join(moves)}" if moves else ""

    def _fit_regression(self, candidate: Candidate, intercept: bool = True) -> Trial | None:
        if candidate.link is not None:
            return None
        rows, added = self.rows, self.columns(candidate)
        sloped = candidate.slope is None
        offset = (candidate.slope or 0.0) * self.index
        # Column by column in memory, as that is how it is read.
        design = np.empty((4 + added.shape[1], len(rows))).T
        design[:, 0], design[:, 1] = intercept, self.index * sloped
        design[:, 2:4], design[:, 4:] = self._steps, added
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
            used = design[:, kept]
            is_separated = any(sure and j in kept for j, sure in enumerate(self._is_sure, 2))
            index = self._tame_fit(used, offset, start, is_separated)
            if index is None:
                return None
            weights = np.zeros(len(own))
            weights[kept] = least_squares(used, index - offset)
            falling = np.zeros(len(own))
            for j in np.flatnonzero(positive & (weights < 0)):
                falling[j] = weights[j] * design[:, j].std()
            if falling.min() > -1e-9:
                break
            kept.remove(int(falling.argmin()))
            start = offset
        weights[1] += candidate.slope or 0.0
        means = rows.trials @ added / rows.n
        fitted = LinearMap(candidate.columns, self.ends, weights, means)
        p = inside(expit(index))
        regression = Regression(rows, used).at(p, index)
        coefficients = fitted.coefficients(candidate.names)
        price, moved = self.price(candidate, len(kept)), self._moved(p)
        rider = " on top of a shift and slope" * bool(candidate.reads) + (
            moved and f", and move{moved}"
        )
        return Trial(
            candidate, p, self._gain(p), len(kept), price, coefficients, regression, fitted, rider
        )


def _near(end: int, p: float) -> str:
    """With the digits that tell p from the end that it has left."""
    return f"1 - {1 - p:.2g}" if end and p > 0.9999 else f"{p:.{2 + 2 * end}g}"

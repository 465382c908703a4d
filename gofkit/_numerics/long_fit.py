"""Newton's method for one well-behaved fit of many rows, a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gofkit._numerics.arrays import Array, long_blocks
from gofkit._numerics.linalg import whitener_from_gram
from gofkit._numerics.links import Link, log_odds, on_the_links_scale

_PILOT_ROWS, _MOST_STEPS = 20_000, 25
# A product of so many factors of at most 2 cannot overflow.
_FACTORS = 512


@dataclass(frozen=True)
class Point:
    """The likelihood at coefficients b, and Newton's step from there.

    `gain` is the fall in deviance that the step promises, and `reach` bounds what the new
    columns change in any row's linear predictor. `whitener` is T with T'FT = I, or None if the
    information F is too near singular.
    """

    b: Array
    log_likelihood: float
    information: Array
    whitener: Array | None
    step: Array
    gain: float
    reach: float


@dataclass(frozen=True)
class Likelihood:
    """Of the linear predictors `start + b @ columns(block)`. Without `trials`, each row has one.

    `known` is the whitener of the leading columns, if those have been fitted before.
    """

    columns: Callable[[slice], Array]
    y: Array
    trials: Array | None
    start: Array
    link: Link
    known: Array = field(default_factory=lambda: np.empty((0, 0)))

    def steps(self, b: Array) -> Iterator[Point]:
        """Ends early where the steps need a more careful method."""
        last = None
        for _ in range(_MOST_STEPS):
            point = self.at(b)
            if last and not point.log_likelihood > last.log_likelihood - 1e-6:
                b = (b + last.b) / 2
                continue
            yield point
            # Towards a separated fit the gain dwindles, but the steps do not.
            if point.whitener is None or (point.gain < 1e-4 and point.reach > 0.5):
                return
            b, last = b + point.step, point

    def at(self, b: Array) -> Point:
        likelihood, score, information = 0.0, np.zeros(len(b)), np.zeros((len(b), len(b)))
        old, scaling = len(self.known), np.eye(len(b))
        scaling[:old, :old] = self.known
        lowest, highest = np.full(len(b) - old, np.inf), np.full(len(b) - old, -np.inf)
        for block in long_blocks(len(self.y), len(b)):
            columns = self.columns(block)
            own, residual, weight = self._terms(block, self.start[block] + b @ columns)
            likelihood += own
            score += columns @ residual
            lowest = np.minimum(lowest, columns[old:].min(axis=1))
            highest = np.maximum(highest, columns[old:].max(axis=1))
            columns *= np.sqrt(weight)
            information += columns @ columns.T
        information = scaling.T @ information @ scaling
        if (whitener := whitener_from_gram(information)) is None:
            return Point(b, likelihood, information, None, np.zeros(len(b)), np.inf, np.inf)
        whitener = scaling @ whitener
        standardised = score @ whitener
        step, gain = whitener @ standardised, float(standardised @ standardised)
        reach = abs(step[old:]) @ (highest - lowest) + (0 if old else abs(step @ lowest))
        return Point(b, likelihood, information, whitener, step, gain, float(reach))

    def _terms(self, block: slice, eta: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, and each row's score and weight for its linear predictor."""
        y, odds = self.y[block], log_odds(self.link, eta)
        small = np.exp(-abs(odds))
        both = 1.0 + small
        p = np.maximum(small, odds > 0) / both
        weight = small / (both * both)
        if self.trials is None:
            logs = np.log(np.multiply.reduceat(both, np.arange(0, len(both), _FACTORS)))
            likelihood = odds @ y - np.maximum(odds, 0).sum() - logs.sum()
        else:
            trials = self.trials[block]
            likelihood = odds @ y - trials @ (np.maximum(odds, 0) + np.log1p(small))
            p, weight = trials * p, trials * weight
        return float(likelihood), *on_the_links_scale(self.link, eta, odds, y - p, weight)

    def linear_predictor(self, b: Array) -> Array:
        eta = self.start.copy()
        for block in long_blocks(len(eta), len(b)):
            eta[block] += b @ self.columns(block)
        return eta

    def maximum(self, b: Array) -> Point | None:
        """The point from which one step more is as good as at the maximum."""
        enough = 0.01 if self.link.name == "logit" else 1e-9  # The logit's steps square the error.
        return next((at for at in self.steps(b) if at.gain < enough and at.reach < 0.003), None)


def fit(X: Array, y: Array, trials: Array, start: Array, link: Link) -> tuple[Array, float] | None:
    """The linear predictor at the maximum and the log-likelihood, starting from some rows' fit."""
    whole = Likelihood(lambda block: X[block].T.copy(), y, trials, start, link)
    every, b = np.s_[:: len(y) // _PILOT_ROWS], np.zeros(X.shape[1])
    few = X[every].T.copy()
    pilot = replace(
        whole,
        columns=lambda block: few[:, block].copy(),
        y=y[every],
        trials=trials[every],
        start=start[every],
    )
    near = next((at.b + at.step for at in pilot.steps(b) if at.gain < 1 and at.reach < 1), b)
    if (found := whole.maximum(near)) is None:
        return None
    return start + X @ (found.b + found.step), found.log_likelihood + found.gain / 2

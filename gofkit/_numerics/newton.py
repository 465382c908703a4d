"""Newton's method for binomial regression, a block of rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofkit._numerics import links
from gofkit._numerics.arrays import Array
from gofkit._numerics.design import Design, compact_blocks, gram, lazy_design, linear_predictor
from gofkit._numerics.linalg import SAFE_PIVOT, orthonormaliser
from gofkit._numerics.links import Link

# The iteration ends when a further step would lower the deviance by less than this. A fit that ran
# out of steps still counts as converged below the second bound.
_NEGLIGIBLE, _CONVERGED = 1e-15, 1e-9
_MOST_STEPS, _MOST_HALVINGS = 100, 40
# Separation makes the information singular, so this share of its largest entry joins its diagonal.
# Extreme predictions make it vanish, so a step in the linear predictors is cut to about this
# length.
_RIDGE, _LONGEST_STEP = 1e-14, 1000.0
# The observed information is used if it has this share of the expected in every direction.
_LEAST_CURVATURE = 0.01


@dataclass(frozen=True)
class Binomials:
    """`y` events in `trials`, or in one, with the linear predictors `offset + X b`.

    `y` has a row for each replicate, and so may `trials`. Each gets a fit of its own.
    """

    X: Design
    y: Array
    trials: Array | None
    offset: Array


@dataclass(frozen=True)
class Maximum:
    """Where the iteration ended, by replicate. `rank` is that of X.

    `largest_log_odds` tells whether any row is fitted as nearly certain, as under separation.
    """

    coefficients: Array
    log_likelihood: Array
    converged: Array
    largest_log_odds: Array
    rank: int


def maximise(
    parts: Sequence[Binomials],
    link: Link,
    start: Array | None = None,
    tolerance: float = 0.0,
    steps: int = _MOST_STEPS,
) -> Maximum:
    """Maximise the joint likelihood of these sets of rows, from the coefficients `start` or 0.

    It may stop early, once further steps would lower the deviance by less than the share
    `tolerance` of it. Where the information is nearly singular, it goes on in an orthonormal basis.
    """
    b = np.zeros((len(parts[0].y), parts[0].X.shape[1])) + (0 if start is None else start)
    found = _iterate(parts, link, b, tolerance, steps, is_orthonormal=False)
    if isinstance(found, Maximum):
        return found
    basis, kept = orthonormaliser(*(part.X for part in parts))
    rebased = [_in_basis(part, basis, found) for part in parts]
    origin = np.zeros((len(b), len(kept)))
    final = _iterate(rebased, link, origin, tolerance, steps, is_orthonormal=True)
    assert isinstance(final, Maximum)
    return replace(final, coefficients=found + final.coefficients @ basis.T)


def _in_basis(part: Binomials, basis: Array, origin: Array) -> Binomials:
    X = lazy_design(lambda block: (basis.T @ part.X[block].T).T, len(part.X))
    return replace(part, X=X, offset=linear_predictor(part.X, origin, part.offset))


def _iterate(
    parts: Sequence[Binomials],
    link: Link,
    b: Array,
    tolerance: float,
    steps: int,
    is_orthonormal: bool,
) -> Maximum | Array:
    """The maximum; or the coefficients so far, if it must go on in an orthonormal basis."""
    at, previous = _Derivatives(parts, link, b), np.zeros(len(b))
    for _ in range(steps):
        if (found := at.damped_step() if is_orthonormal else at.full_step()) is None:
            return b
        step, decrement = found
        # If the decrements shrink fast, as they do unless there is separation, the next will too.
        enough = np.maximum(-2 * tolerance * at.log_likelihood, _NEGLIGIBLE)
        is_last = (100 * decrement < previous) & (decrement <= np.sqrt(enough * previous))
        if (is_last := is_last | (decrement <= _NEGLIGIBLE)).all():
            likelihood = at.log_likelihood + decrement / 2
            return Maximum(b + step, likelihood, is_last, at.largest_log_odds, b.shape[1])
        before, rounding = at.log_likelihood, 1e-11 * (1 + abs(at.log_likelihood))
        b, at, was_halved = _take_step(parts, link, b, step, before - rounding)
        if (was_halved & (at.log_likelihood < before + rounding)).all():  # No step helps.
            break
        # A halved step says nothing of the rate, nor does a promise beyond the whole deviance.
        previous = np.minimum(decrement, 2 * abs(before)) * ~was_halved
    return Maximum(b, at.log_likelihood, decrement < _CONVERGED, at.largest_log_odds, b.shape[1])


def _take_step(
    parts: Sequence[Binomials], link: Link, b: Array, step: Array, floor: Array
) -> tuple[Array, "_Derivatives", Array]:
    """Halve each step until the log-likelihood is above `floor`, or else give it up."""
    share = np.ones((len(b), 1))
    for halvings in range(_MOST_HALVINGS + 1):
        at = _Derivatives(parts, link, moved := b + share * step)
        if not (overshot := ~(at.log_likelihood >= floor)).any():
            break
        share[overshot] *= 0.5 if halvings + 1 < _MOST_HALVINGS else 0
    return moved, at, share[:, 0] < 1


def _if_concave(expected: Array, beyond: Array) -> Array:
    """The observed information where it is safely positive definite, and else the expected.

    With the expected alone, a model that fits badly can take hundreds of steps.
    """
    scale = 1 / np.sqrt(expected.diagonal(0, 1, 2) + 1e-200)
    margin = ((1 - _LEAST_CURVATURE) * expected + beyond) * scale[:, :, None] * scale[:, None, :]
    least = np.linalg.eigvalsh(np.nan_to_num(margin, nan=-1.0)).min(axis=1, initial=np.inf)
    return np.where((least > 0)[:, None, None], expected + beyond, expected)


def _grams(X: Any, weights: Array) -> Array:
    """One for each row of weights."""
    if len(weights) == 1 or not isinstance(X, np.ndarray):
        return np.array([gram(X, own) for own in weights])
    return np.asarray((X.T * weights[:, None, :]) @ X)


class _Derivatives:
    """The log-likelihood, score and information at coefficients b, from one pass over the rows."""

    def __init__(self, parts: Sequence[Binomials], link: Link, b: Array) -> None:
        self.log_likelihood, self.largest_log_odds, self._largest_eta = np.zeros((3, len(b)))
        score, information = np.zeros(b.shape), np.zeros((*b.shape, b.shape[1]))
        beyond = None if link.name in links.CONCAVE else np.zeros_like(information)
        for part in parts:
            for block, X in compact_blocks(part.X, copies=8):
                eta = b @ X.T + part.offset[..., block]
                trials = None if part.trials is None else part.trials[..., block]
                residual, weight = self._add_rows(link, eta, part.y[:, block], trials)
                score += residual @ X
                information += _grams(X, weight)
                if beyond is not None:
                    weight = links.curvature_beyond_expected(link, eta, residual)
                    beyond += _grams(X, weight)
        self._score = score
        self._information = information if beyond is None else _if_concave(information, beyond)
        self._rows = sum(len(part.X) for part in parts)

    def _add_rows(
        self, link: Link, eta: Array, y: Array, trials: Array | None
    ) -> tuple[Array, Array]:
        """Add up the log-likelihood. Returns each row's score and curvature in eta."""
        odds = links.log_odds(link, eta)
        size = np.abs(odds)
        self.largest_log_odds = np.maximum(self.largest_log_odds, size.max(axis=1))
        self._largest_eta = np.maximum(self._largest_eta, abs(eta).max(axis=1))
        # With the smaller of the two odds, nothing overflows.
        small = np.exp(-size)
        total = 1 + small
        p, variance = np.maximum(small, odds > 0) / total, small / total**2
        loss = np.maximum(odds, 0) + np.log1p(small)
        if trials is not None:
            p, variance, loss = trials * p, trials * variance, trials * loss
        self.log_likelihood += (y * odds - loss).sum(axis=1)
        if link.name not in links.LINKS:  # The log and identity links can leave [0, 1].
            self.log_likelihood[(abs(link.inverse(eta) - 0.5) > 0.5).any(axis=1)] = -np.inf
        return links.on_the_links_scale(link, eta, odds, y - p, variance)

    def full_step(self) -> tuple[Array, Array] | None:
        """Newton's step, and its decrement: the fall in deviance that it promises.

        None if the information is nearly singular, or so small that the promise is absurd.
        """
        try:
            pivots = np.linalg.cholesky(self._information).diagonal(0, 1, 2)
        except np.linalg.LinAlgError:
            return None
        # Against the diagonal, the units of the columns are of no account.
        if not (pivots**2 > SAFE_PIVOT**2 * self._information.diagonal(0, 1, 2) + 1e-200).all():
            return None
        step, decrement = self._solve(self._information)
        return None if (decrement > 10 - 20 * self.log_likelihood).any() else (step, decrement)

    def damped_step(self) -> tuple[Array, Array]:
        """The same for orthonormal columns, but of bounded length, whatever the information."""
        largest = self._information.max(axis=(1, 2), initial=0, keepdims=True)
        ridge = (_RIDGE * largest + 1e-200) * np.eye(self._information.shape[-1])
        step, decrement = self._solve(self._information + ridge)
        # The step's length is that of the change in the linear predictors.
        change = np.hypot.reduce(step, axis=1, initial=0) / np.sqrt(self._rows)
        excess = np.maximum(change / (_LONGEST_STEP + self._largest_eta), 1)
        # A step that promises nothing is only rounding, and may be long.
        return step * ((decrement > _NEGLIGIBLE) / excess)[:, None], decrement

    def _solve(self, matrix: Array) -> tuple[Array, Array]:
        step = np.linalg.solve(matrix, self._score[:, :, None])[:, :, 0]
        return step, np.maximum((step * self._score).sum(axis=1), 0)

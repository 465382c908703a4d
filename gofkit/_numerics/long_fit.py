"""Newton's method for one well-behaved fit of many rows, in blocks that stay in the cache."""

import numpy as np

from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.linalg import whitener_from_gram
from gofkit._numerics.links import Link, bernoulli_variance

LONG = 50_000
_PILOT_ROWS, _MOST_STEPS = 20_000, 12


def maximum(X: Array, y: Array, trials: Array, start: Array, link: Link) -> Array | None:
    """The linear predictor at the maximum; None if the steps need a more careful method."""
    every = np.s_[:: len(y) // _PILOT_ROWS]
    pilot = [np.ascontiguousarray(values[every]) for values in (X, y, trials, start)]
    near = _newton(pilot[0], pilot[1], pilot[2], pilot[3], link, np.zeros(X.shape[1]), 1.0)
    # The logit's steps square the error, so the last one can be taken unchecked.
    enough = 1e-4 if link.name == "logit" else 1e-9
    found = _newton(
        X, y, trials, start, link, np.zeros(X.shape[1]) if near is None else near, enough
    )
    return None if found is None else np.asarray(start + X @ found)


def _newton(
    X: Array, y: Array, trials: Array, start: Array, link: Link, b: Array, enough: float
) -> Array | None:
    before = np.inf
    for _ in range(_MOST_STEPS):
        score, information = np.zeros(len(b)), np.zeros((len(b), len(b)))
        for rows in row_blocks(len(y), min(len(b), 16)):
            eta = start[rows] + X[rows] @ b
            p = link.inverse(eta)
            v = bernoulli_variance(p)
            residual, weight = y[rows] - trials[rows] * p, trials[rows] * v
            if link.name != "logit":
                ratio = link.derivative(eta) / v
                residual, weight = residual * ratio, weight * ratio * ratio
            score += residual @ X[rows]
            information += (X[rows].T * weight) @ X[rows]
        if (whitener := whitener_from_gram(information)) is None:
            return None
        standardised = score @ whitener
        gain, step = float(standardised @ standardised), whitener @ standardised
        b = b + step
        if gain < enough:  # Towards a separated fit, too, the gain dwindles; but the steps do not.
            return b if abs(X @ step).max() < enough**0.25 else None
        if not gain < before / 2:
            return None
        before = gain
    return None

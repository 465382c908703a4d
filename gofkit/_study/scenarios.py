"""The simulation designs of the EDGE paper. Each returns covariates and true probabilities."""

from collections.abc import Callable
from functools import partial
from inspect import signature

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._numerics.links import LINKS, expit, logit

_COVARIATES: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "x": lambda rng, n: rng.uniform(-3, 3, n),
    "d": lambda rng, n: rng.integers(0, 2, n) * 1.0,
    "z": lambda rng, n: rng.standard_normal(n),
    "s": lambda rng, n: (rng.chisquare(4, n) - 4) / np.sqrt(8),
}
# The points through which an interaction goes: x, the other covariate, and p.
_WITH_BINARY = [(-3, 0, 0.1), (-3, 1, 0.1), (3, 0, 0.2), (3, 1, 0.5)]
_WITH_CONTINUOUS = [(-3, -2, 0.1), (-3, 0, 0.1), (3, 0, 0.2), (3, 2, 0.7)]


def _stukel(upper: float, lower: float, t: Array) -> Array:
    a = np.where(t >= 0, upper, lower)
    return expit((np.sqrt(np.maximum(0, 1 + 2 * a * t)) - 1) / a)


def _quadratic(x: Array) -> Array:
    coefficients = np.polyfit([-1.5, 3, -3], logit(np.array([0.05, 0.95, 0.02])), 2)
    return expit(np.polyval(coefficients, x))


def _bilinear(points: list[tuple[int, int, float]], x: Array, other: Array) -> Array:
    """The probabilities whose logit is linear in x, `other` and their product, through 4 points."""
    a, b, p = np.array(points).T
    c = np.linalg.solve(np.column_stack([np.ones(4), a, b, a * b]), logit(p))
    return expit(c[0] + c[1] * x + c[2] * other + c[3] * x * other)


# The true probability, as a function of the covariates that are drawn.
_TRUTHS: dict[str, Callable[..., Array]] = {
    "null": lambda x, d: expit(0.6 * x + 0.5 * d),
    "cloglog": lambda x, d: LINKS["cloglog"].inverse(0.6 * x + 0.5 * d),
    "probit": lambda x, d: LINKS["probit"].inverse(0.6 * x + 0.5 * d),
    "stukel_heavy": lambda x, d: _stukel(-1, -1, 0.6 * x + 0.5 * d),
    "stukel_light": lambda x, d: _stukel(1, 1, 0.6 * x + 0.5 * d),
    "stukel_asym": lambda x, d: _stukel(-1, 1, 0.6 * x + 0.5 * d),
    "quadratic": _quadratic,
    "binary_interaction": lambda x, d: _bilinear(_WITH_BINARY, x, d),
    "continuous_interaction": lambda x, z: _bilinear(_WITH_CONTINUOUS, x, z),
    "oscillation": lambda x: expit(0.8 * x + 1.5 * np.sin(4 * x)),
    "sawtooth": lambda x: expit(0.8 * x + 2.4 * (x / 1.5 - np.floor(x / 1.5 + 0.5))),
    "crossover": lambda x, d: expit(0.9 * x - 0.5 * x * d),
    "sparse": lambda s: expit(-4.9 + s),
}


def _draw(scenario: str, rng: np.random.Generator, n: int) -> tuple[dict[str, Array], Array]:
    truth = _TRUTHS[scenario]
    X = {name: _COVARIATES[name](rng, n) for name in signature(truth).parameters}
    return X, truth(**X)


SCENARIOS = {name: partial(_draw, name) for name in _TRUTHS}

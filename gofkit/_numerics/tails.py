"""Upper tails of the null distributions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from gofkit._numerics.arrays import Array
from gofkit._utils.errors import InputError

# The inversion contour is a hyperbola that leaves the saddlepoint upwards and bends right by
# _BEND. The integrand decays within _BEND either side of it, so the error of the trapezoid rule
# is about exp(-2 pi _BEND / _STEP) = 1e-12. _SCALE keeps that strip clear of the singularities.
_BEND, _STEP, _SCALE = math.pi / 8, 0.09, 1.5
_ARGUMENTS = _BEND + 1j * _STEP * np.arange(80)
_NODES = _SCALE * (np.sin(_ARGUMENTS) - math.sin(_BEND))
_NODE_WEIGHTS = _SCALE * _STEP / math.pi * np.cos(_ARGUMENTS)
_NODE_WEIGHTS[0] /= 2
# The standard errors on each side of a 95% interval.
NORMAL_QUANTILE = 1.959963984540054


@dataclass
class Reference:
    """A weighted chi-square. `df` is Satterthwaite's; `eigenvalues` are the raw weights."""

    eigenvalues: Array
    weights: list[float]
    df: float

    @classmethod
    def of_shares(cls, eigenvalues: Array) -> "Reference":
        """From what a fit leaves of unit variances, largest first."""
        weights = [min(max(value, 0.0), 1.0) for value in eigenvalues.tolist()]
        return cls(eigenvalues, weights, sum(weights) ** 2 / (sum(w * w for w in weights) or 1))

    def tail(self, statistic: float) -> float:
        return quadratic_form_sf(statistic, self.weights)

    def satterthwaite(self, statistic: float) -> float:
        return chi2_sf(statistic * self.df / sum(self.weights), self.df)


def chi2_sf(statistic: float, df: float) -> float:
    """The chi-square tail. A statistic just below zero, from rounding, counts as zero."""
    return 1.0 if statistic <= 0 else float(scipy.special.chdtrc(df, statistic))


def normal_sf(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2))


def weighted_chi2_sf(q: float, weights: ArrayLike) -> float:
    """Compute the upper tail of a weighted sum of independent chi-squares.

    Each chi-square has one degree of freedom. This is the null distribution of a quadratic form in
    standard normal variables, where the weights are the eigenvalues of the form's matrix.

    Parameters
    ----------
    q : float
        The value of the statistic.
    weights : array-like
        The weights. They must be finite, and none may be negative.

    Returns
    -------
    float
        The chance that the sum is above `q`.

    Raises
    ------
    InputError
        If `q` is NaN, or the weights are empty, negative or not finite.

    Notes
    -----
    The moment generating function is inverted along a contour through its saddlepoint. The
    relative error is below 1e-8 for tails down to 1e-300.

    Examples
    --------
    >>> import gofkit
    >>> round(gofkit.weighted_chi2_sf(4.83, [0.978, 0.06]), 3)
    0.027
    """
    try:
        q, values = float(q), np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("q must be one number and weights a list of numbers.") from error
    terms: list[float] = values.ravel().tolist()
    if values.ndim > 1 or not terms or not all(0 <= weight < math.inf for weight in terms):
        raise InputError(
            "weights must be a non-empty list of finite numbers, none negative. Clip eigenvalues "
            "that are negative by rounding to 0."
        )
    if math.isnan(q):
        raise InputError("q is NaN. Pass the value of the statistic.")
    return quadratic_form_sf(q, terms)


def quadratic_form_sf(q: float, weights: list[float], shifts: list[float] | None = None) -> float:
    """P(sum of weights[j] * chi2(1, non-centrality shifts[j]) > q).

    Inverts the moment generating function along a contour through the saddlepoint, where the
    integrand has the size of the answer, so nothing cancels however far out the tail is.
    """
    largest = max(weights)
    if largest == 0:
        return float(q < 0)
    x = q / largest
    scaled = [weight / largest for weight in weights]
    pulls = [w * s for w, s in zip(scaled, shifts, strict=True)] if shifts else [0.0] * len(scaled)
    mean = sum(scaled) + sum(pulls)
    if x < 1e-34:
        return 1.0
    if x > 2 * mean + 3000:  # Chernoff's bound is below the smallest float.
        return 0.0
    if not shifts and min(scaled) > 1 - 1e-13:
        return chi2_sf(x, len(scaled))

    saddle, width = _saddlepoint(x, scaled, pulls, mean)
    t = saddle + width * _NODES
    factors = 1 - np.multiply.outer(scaled, t)
    # Real logarithms and angles are vectorised; the complex logarithm is not.
    logs = np.log(abs(factors)).sum(axis=0) + 1j * np.angle(factors).sum(axis=0)
    exponent = (t * (pulls @ (1 / factors) - x) - logs) / 2
    integral = width * float((np.exp(exponent) / t).dot(_NODE_WEIGHTS).real)
    # Left of the pole at 0 the integral is minus the lower tail.
    return min(1.0, max(0.0, integral if saddle > 0 else 1 + integral))


def _saddlepoint(
    x: float, weights: list[float], pulls: list[float], mean: float
) -> tuple[float, float]:
    """Roughly where M(t/2) exp(-tx/2) / t is least on the smaller tail's side, and its width."""
    if x >= mean:
        low, high = 0.0, 1.0
        b = mean - x + 2
        t = (math.sqrt(b * b + 8 * x) - b) / (2 * x)
    else:
        low, high = -math.inf, 0.0
        t = -2 / x
    for _ in range(100):
        slope, curvature = -x - 2 / t, 2 / (t * t)
        for weight, pull in zip(weights, pulls, strict=True):
            tilt = 1 / (1 - weight * t)
            slope += (weight + pull * tilt) * tilt
            curvature += (weight + 2 * pull * tilt) * weight * tilt * tilt
        if slope * slope < 0.005 * curvature:
            break
        low, high = (low, t) if slope > 0 else (t, high)
        t -= slope / curvature
        if not low < t < high:
            t = (low + high) / 2
    return t, math.sqrt(2 / curvature)


def holm(pvalues: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment. A NaN stays NaN, and does not count."""
    order = sorted((i for i, p in enumerate(pvalues) if not math.isnan(p)), key=pvalues.__getitem__)
    adjusted, running = list(pvalues), 0.0
    for rank, position in enumerate(order):
        running = max(running, min(1.0, (len(order) - rank) * pvalues[position]))
        adjusted[position] = running
    return adjusted


@dataclass
class RaoScott(Reference):
    """A weighted chi-square (Rao and Scott 1984), widened for the error of its weights.

    Noise spreads the eigenvalues of an estimated covariance apart. So `df` leaves out each
    cluster's product with itself, and the weights are drawn together to match it. `denominator` is
    the degrees of freedom of their sum. Noise can also make it far too small, so no tail is below
    that of `independent` rows.
    """

    denominator: float
    independent: Reference

    @classmethod
    def of(cls, deviations: Array, design_df: float, independent: Reference) -> "RaoScott":
        """`deviations` has a row for each cluster, and D'D is the covariance."""
        values = np.maximum(np.linalg.eigvalsh(deviations.T @ deviations)[::-1], 1e-100)
        sizes = np.einsum("ij,ij->i", deviations, deviations)
        total, squares, own = float(values.sum()), float(values @ values), float(sizes @ sizes)
        df = min(
            max((total**2 - own) / max(squares - own, 1e-9 * squares), total**2 / squares),
            len(values),
        )
        apart = values - values.mean()
        wanted = max(total**2 / df - total**2 / len(values), 0)
        weights = values.mean() + apart * min(wanted / max(apart @ apart, 1e-300), 1) ** 0.5
        return cls(values, weights.tolist(), df, df * design_df, independent)

    def satterthwaite(self, statistic: float) -> float:
        return float(scipy.special.fdtrc(self.df, self.denominator, statistic / sum(self.weights)))

    def tail(self, statistic: float) -> float:
        """The F tail allows for the error of the weights' sum, the exact one for their shape."""
        rough = self.satterthwaite(statistic)
        if rough < 1e-280:
            return max(rough, self.independent.tail(statistic))
        chi_square = float(scipy.special.chdtri(self.df, rough))
        own = super().tail(sum(self.weights) / self.df * chi_square)
        return max(own, self.independent.tail(statistic))

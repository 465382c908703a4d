"""The GiViTI test and calibration belt (Nattino, Finazzi and Bertolini 2014, 2016)."""

from typing import Any

import numpy as np
import scipy

from gofkit import NotApplicable, Result, Sample
from gofkit.toolkit import LINKS, Array, Fit, log_likelihood, weighted_moments
from gofkit_builtin.family import Family
from gofkit_builtin.overall.null import unit_rule
from gofkit_builtin.prediction.cox import DistinctPredictions

_ENTRY = 3.841458820694124  # The 95% point of chi2(1).
_HIGHEST_DEGREE = 4
_BELT_POINTS = 60
_LOGIT = LINKS["logit"]

TESTS = Family("prediction", needs=["logit"], supports=["counts"])


def null_sf(t: Array, base_df: int, steps: int) -> Array:
    """The tail of chi2(base_df) plus `steps` chi2(1) terms, each conditioned to exceed _ENTRY."""
    if steps == 0:
        t = np.maximum(t, 0)
        return np.exp(-t / 2) if base_df == 2 else scipy.special.erfc(np.sqrt(t / 2))
    nodes, weights = unit_rule(32)
    reach = np.maximum(t - steps * _ENTRY, 0)
    term = _ENTRY + reach[..., None] * nodes
    density = np.exp(-term / 2) / np.sqrt(2 * np.pi * term)
    inside = reach * ((density * null_sf(t[..., None] - term, base_df, steps - 1)) @ weights)
    return np.asarray((scipy.special.erfc(np.sqrt((_ENTRY + reach) / 2)) + inside) / 0.05)


@TESTS.add(
    "A polynomial calibration curve, with a belt that shows where it strays",
    citation="Nattino, Finazzi and Bertolini (2014, 2016)",
    provides=["belt"],
)
def giviti(sample: Sample, *, belt: bool = False) -> Result:
    """Test for a polynomial calibration curve, and draw its confidence belt.

    Parameters
    ----------
    belt : bool, default False
        Whether to add `details["belt"]`, the 95% calibration belt. It has the
        arrays `p`, `fit`, `lower` and `upper`.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is that the true log-odds are another polynomial in logit(p).

    Statistic. The outcomes are regressed on a polynomial in logit(p). Its degree
    starts at 2 on training rows, and at 1 on holdout rows. The degree rises, to at
    most 4, while the next power lowers the deviance by more than 3.84. The
    statistic is the deviance of p less that of the chosen polynomial, and
    `details["degree"]` has the degree.

    Null distribution. The distribution is conditional on the chosen degree. It
    starts as a chi-square with 1 degree of freedom on training rows, and with 2 on
    holdout rows. Each rise in the degree adds an independent chi-square with 1
    degree of freedom, conditioned to exceed 3.84.

    Limits. The test misses rough errors. On training rows it needs a calibration
    intercept of 0 and a slope of 1, as a logistic fit with an intercept and no
    offset has. It is skipped if the polynomial meets separation, which means that
    a coefficient grows without bound.

    References
    ----------
    Nattino, Finazzi and Bertolini (2014). Statistics in Medicine 33, 2390-2407.

    Nattino, Finazzi and Bertolini (2016). Statistics in Medicine,
    doi:10.1002/sim.6744.
    """
    rows = DistinctPredictions.of(sample)
    first = 2 if sample.training else 1
    highest = min(rows.distinct - 1, _HIGHEST_DEGREE)
    if highest < first:
        raise NotApplicable(f"The polynomial needs {first + 1} distinct predictions.")
    mean, deviation = weighted_moments(rows.eta, rows.trials * rows.p * (1 - rows.p))
    powers = np.vander((rows.eta - mean) / deviation, highest + 1, increasing=True)

    def fitted(degree: int, start: Array | None = None) -> Fit:
        return rows.fit(powers[:, : degree + 1], start)

    if sample.training and rows.gain(fitted(1)) > 0.1:
        raise NotApplicable(
            "The training form needs a calibration intercept of 0 and a slope of 1, as a logistic "
            "fit with an intercept and no offset has. Use edge_poly3, or holdout rows."
        )
    degree, fit = first, fitted(first)
    while fit.converged and degree < highest:
        larger = fitted(degree + 1, fit.linear_predictor)
        if 2 * (larger.log_likelihood - fit.log_likelihood) <= _ENTRY:
            break
        degree, fit = degree + 1, larger
    if not fit.converged:
        raise NotApplicable(f"The polynomial of degree {degree} in logit p meets separation.")

    def tail(t: float) -> float:
        return min(float(null_sf(np.array(t), 3 - first, degree - first)), 1.0)

    statistic = rows.gain(fit)
    details: dict[str, Any] = {"degree": degree}
    if belt:
        radius = scipy.optimize.brentq(lambda t: tail(t) - 0.05, 0, 200)
        details["belt"] = _belt(DistinctPredictions.of(sample.cells("the belt")), degree, radius)
    return Result(statistic=statistic, pvalue=tail(statistic), details=details)


def _belt(rows: DistinctPredictions, degree: int, radius: float) -> dict[str, Array]:
    """The lowest and highest curves whose deviance is within `radius` of the best."""
    uncertain = (rows.p > 0) & (rows.p < 1)
    eta, y, trials = rows.eta[uncertain], rows.y[uncertain], rows.trials[uncertain]
    p = rows.p[uncertain]
    # Rare events are drawn on a log scale.
    is_rare = p[np.cumsum(trials).searchsorted(trials.sum() / 2)] < min(0.02, p[-1] / 15)
    grid = (np.geomspace if is_rare else np.linspace)(p[0], p[-1], _BELT_POINTS)
    scaled = (2 * (values - eta[0]) / np.ptp(eta) - 1 for values in (eta, _LOGIT.forward(grid)))
    X, at = (np.polynomial.legendre.legvander(values, degree) for values in scaled)
    fit = DistinctPredictions(_LOGIT.inverse(eta), eta, y, trials).fit(X)
    best = np.linalg.lstsq(X, fit.linear_predictor)[0]
    aims, target = np.vstack([-at, at]), fit.log_likelihood - radius / 2
    coefficients = np.tile(best, (len(aims), 1))
    for _ in range(200):
        # Step to the point of the quadratic model's boundary that lies farthest along each aim.
        p = _LOGIT.inverse(X @ coefficients.T)
        score = (y[:, None] - trials[:, None] * p).T @ X
        information = (X.T * (trials * (p * (1 - p)).T)[:, None, :]) @ X
        information += 1e-12 * np.eye(degree + 1)
        solved = np.linalg.solve(information, np.stack([score, aims], 2))
        slack = 2 * (log_likelihood(y[:, None], trials[:, None], p) - target)
        room = np.maximum(slack + (score * solved[..., 0]).sum(axis=1), 0)
        to_the_top, along_aim = np.moveaxis(solved, -1, 0)
        step = to_the_top + np.sqrt(room / (aims * along_aim).sum(axis=1))[:, None] * along_aim
        # Full steps can circle where the likelihood is far from quadratic.
        coefficients += step / 2
        unsettled = abs((aims * step).sum(axis=1)) + abs(slack) > 1e-6
        if not unsettled.any():
            break
    reach = np.where(unsettled, np.inf, (aims * coefficients).sum(axis=1))
    lower, upper = _LOGIT.inverse(-reach[:_BELT_POINTS]), _LOGIT.inverse(reach[_BELT_POINTS:])
    return {"p": grid, "fit": _LOGIT.inverse(at @ best), "lower": lower, "upper": upper}

"""How good a fit's own probabilities are, if it is penalised or has class weights.

Its training rows cannot show that directly. But each row's linear predictor without that row is one
Newton step away (Rahnama Rad and Maleki 2020), and behaves like the prediction for a new row. The
penalty and the weights are read off the fit's score equations, so that any adapter's fit will do.
"""

import math

import numpy as np
import scipy

from gofkit._nulls.base import Holdout, Null
from gofkit._nulls.design import under_its_design
from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial, log_likelihood
from gofkit._numerics.linalg import least_squares
from gofkit._numerics.links import expit, log_odds
from gofkit._numerics.tails import NORMAL_QUANTILE, chi2_sf
from gofkit._sample.data_set import PenalisedFit

# A coefficient that moves the linear predictor by less than this is a lasso's zero.
_ZERO = 1e-5
# A penalty leaves some column a score of at least so many standard errors.
_LEAST_SCORE = 0.1
# With less variance of the outcomes for each coefficient, a plain fit is too extreme. By judgement.
_VARIANCE_PER_COEFFICIENT = 4
# The step is unbounded as a trial's leverage nears 1.
_MOST_LEVERAGE = 0.95


def is_penalised(fit: Regression) -> bool:
    """For a fit without a maximum. One that is only separated has scores near 0."""
    X, rows = fit.design[:], fit.rows
    return bool((abs(rows.residual @ X) > _LEAST_SCORE * np.sqrt(rows.variance @ X**2)).any())


def judge_penalised(fit: Regression, refit: Null | None) -> PenalisedFit | None:
    """`refit` is the null of the unpenalised refit, if that has all the rows."""
    rows = fit.rows
    left_out, variances, df = _leave_one_out(fit)
    outcomes = np.array([rows.y, rows.trials - rows.y])
    if (line := _recalibration(left_out, outcomes)) is None:
        return None
    intercept, slope, gain = line
    n, effective_size = rows.trials.sum(), under_its_design(Holdout(rows)).sums.effective_size()
    corrected = expit(intercept + slope * rows.eta)
    unit_variance = corrected * (1 - corrected)
    # The error is what a recalibration would remove, and the spread of true risks that it leaves.
    removable = (corrected - rows.p) ** 2
    standard_error = math.sqrt(rows.trials @ unit_variance / n / effective_size)
    of_level = standard_error**2 / np.average(unit_variance**2, weights=rows.trials)
    spreads = unit_variance * (abs(slope) * variances * n / effective_size + of_level)
    spreads = unit_variance * spreads / (1 + spreads)  # No risk can vary by more than an outcome.

    # A fit that is nearly at the maximum has the faults of a plain fit, which are no misfit.
    on_own_rows = _recalibration(np.array([rows.eta, rows.eta]), outcomes)
    statistic = min(gain, on_own_rows[2] if on_own_rows else gain) * effective_size / n
    pvalue = chi2_sf(max(statistic, 0), 2)
    # A penalty may distort some coefficients far more than others. A crowded refit cannot tell.
    if refit is not None and refit.rows.totals.v > _VARIANCE_PER_COEFFICIENT * refit.rank:
        loss = 2 * float(_log_likelihood(refit.regression) - _log_likelihood(fit))
        pvalue = min(2 * min(pvalue, chi2_sf(max(loss, 0) * effective_size / n, refit.rank)), 1)
        distortion = (refit.rows.p - rows.p) ** 2
        by_chance = scipy.special.chdtri(refit.rank, 0.025) * standard_error**2
        if (excess := rows.trials @ distortion / n - by_chance) > rows.trials @ removable / n:
            removable = distortion * (1 - refit.rank * standard_error**2 / (excess + by_chance))

    size, noises = math.sqrt(rows.trials @ removable / n), spreads @ rows.trials / n
    ends = (size + np.array([-1, 1]) * NORMAL_QUANTILE * standard_error).clip(0) ** 2
    ends += noises * scipy.special.chdtri(df, np.array([0.975, 0.025])) / df
    squares = np.zeros(max(rows.input_rows, len(rows)))
    squares[rows.in_input] = removable + spreads.mean(axis=0)
    lower, upper = (ends / max(size**2 + noises.mean(), 1e-300)).tolist()
    return PenalisedFit(squares, lower, upper, pvalue, intercept, slope, gain)


def _log_likelihood(fit: Regression) -> Array:
    return log_likelihood(fit.rows.y, fit.rows.trials, fit.rows.p)


def _leave_one_out(fit: Regression) -> tuple[Array, Array, float]:
    """Each row's log-odds without one of its events, and without one of its non-events.

    Also a low and a high estimate of the variance of its log-odds given the data, and the effective
    number of coefficients.
    """
    rows, X, eta = fit.rows, fit.design[:], fit.linear_predictor
    p, others = rows.p, rows.trials - rows.y
    to_log_odds = fit.link.derivative(eta) / rows.unit_variance(slice(None))
    residuals, is_constant = np.array([1 - p, -p]) * to_log_odds, np.ptp(X, axis=0) == 0
    # The intercept's score equation gives the weight of an event, if a non-event's is 1.
    of_events = -(others @ residuals[1]) / (rows.y @ residuals[0]) if is_constant.any() else 1.0
    class_weights = np.array([[of_events], [1.0]])
    counts = class_weights * np.array([rows.y, others])
    curvature = to_log_odds**2 * p * (1 - p)
    weights = counts.sum(axis=0) * curvature

    # If columns are dependent, a ridge picks the shortest coefficients, and so does this.
    centre = X.mean(axis=0) * is_constant.any()
    coefficients = np.linalg.lstsq(X - centre, eta - eta.mean() * is_constant.any())[0]
    is_active = ~is_constant & (abs(coefficients) * X.std(axis=0) > _ZERO)
    X, coefficients = X[:, is_active], coefficients[is_active]
    if is_constant.any():  # The level is fitted again, so its part in the step is left out.
        X = X - weights @ X / weights.sum()
    # The score is a ridge's strength times the coefficients, plus a lasso's times their signs.
    score = (counts * residuals).sum(axis=0) @ X
    pulls = np.array([coefficients, np.sign(coefficients)]).T
    ridge, lasso = np.linalg.lstsq(pulls, score)[0].clip(0)
    information = (X.T * weights) @ X + ridge * np.eye(X.shape[1])
    q = _quadratic_forms(X, information)

    of_one_trial = class_weights * (rows.trials / rows.sampling.trials if rows.sampling else 1)
    leverage = np.minimum(of_one_trial * curvature * q, _MOST_LEVERAGE)
    left_out = eta - q * of_one_trial * residuals / (1 - leverage)
    left_out = log_odds(fit.link, left_out.ravel()).reshape(2, -1)
    # Class weights make the scores vary more, or less, than their information says.
    dispersion = (counts * class_weights * residuals**2).sum() / weights.sum()
    # A lasso holds a small coefficient near 0 as a strong ridge would (Fan and Li 2001). That
    # overlooks the columns that it has missed, where q takes those that it has kept for free.
    held = _quadratic_forms(X, information + np.diag(lasso / abs(coefficients)))
    variances = np.array([held, q]) * dispersion * to_log_odds**2
    return left_out, variances, max(float(weights @ q) + is_constant.any(), 1.0)


def _quadratic_forms(X: Array, information: Array) -> Array:
    """x' F^-1 x for each row x."""
    scale = np.sqrt(information.diagonal())
    inverse = np.linalg.pinv(information / np.outer(scale, scale), 1e-10, hermitian=True)
    return np.asarray(np.einsum("ij,ij->i", X / scale @ inverse, X / scale))


def _recalibration(
    log_odds_by_outcome: Array, outcomes: Array
) -> tuple[float, float, float] | None:
    """The intercept, the slope and the fall in deviance. None if they have no finite best."""
    occurs = outcomes > 0
    eta, trials = log_odds_by_outcome[occurs].clip(-30, 30), outcomes[occurs]
    events, line = (outcomes * [[1], [0]])[occurs], np.vander(eta, 2, increasing=True)
    if np.ptp(eta) < 1e-9:  # The penalty has left only the intercept.
        line = line[:, :1]
    fit = fit_binomial(line, events, trials, eta)
    if not fit.converged:
        return None
    intercept, slope = np.append(least_squares(line, fit.linear_predictor - eta), 0)[:2]
    gain = 2 * float(fit.log_likelihood - log_likelihood(events, trials, expit(eta)))
    return float(intercept), float(1 + slope), gain

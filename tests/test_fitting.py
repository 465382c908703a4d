"""Newton's method, against statsmodels, a general optimiser and a linear program."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog, minimize
from scipy.special import expit

from gofkit.toolkit import LINKS, fit_binomial
from tests.helpers import binomial
from tests.test_large_samples import N, X, Y


@pytest.mark.parametrize(("ours", "theirs"), [("logit", "Logit"), ("cloglog", "CLogLog")])
def test_a_fit_of_many_blocks_is_that_of_statsmodels(ours, theirs):
    fit = fit_binomial(X, Y, np.ones(N), np.zeros(N), LINKS[ours])
    expected = sm.GLM(Y, X, binomial(theirs)).fit(tol=1e-12, tol_criterion="params")
    assert fit.converged
    assert fit.p == pytest.approx(expected.mu, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(expected.llf, rel=1e-12)


def test_a_fit_of_many_blocks_still_finds_separation():
    rare = (np.arange(N) < 20) & (Y == 1)
    assert fit_binomial(np.column_stack([X, rare]), Y, np.ones(N), np.zeros(N)).separated


def test_a_link_is_fitted_where_its_predictions_round_to_one():
    x = np.append(np.linspace(-3, 1, 400), 6.0)
    y = np.append(np.random.default_rng(0).random(400) < -np.expm1(-np.exp(x[:-1])), 0) * 1.0
    design = sm.add_constant(x)

    def loss(b):
        hazard = np.exp(design @ b)
        return (1 - y) @ hazard - y @ np.log(-np.expm1(-hazard))

    best = minimize(loss, [0, 0.5], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    fit = fit_binomial(design, y, np.ones(401), x, LINKS["cloglog"])
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-7)


def awkward(seed):
    """Skewed, rare, uncentred and dependent columns, with effects that often separate."""
    rng = np.random.default_rng(seed)
    n = rng.choice([15, 40, 200])
    choices = [
        rng.normal(size=n),
        rng.lognormal(0, 2, n),
        rng.random(n) < 0.1,
        rng.integers(0, 9, n),
    ]
    plain = np.column_stack([choices[j] for j in rng.choice(4, rng.integers(1, 5), replace=False)])
    plain = sm.add_constant((plain - plain.mean(0)) / (plain.std(0) + 1e-9), has_constant="add")
    y = rng.random(n) < expit(plain @ rng.normal(size=plain.shape[1]) * rng.choice([0.5, 2, 10]))
    given = np.column_stack([plain[:, :-1], 2000 + plain[:, -1], 1e6 * plain[:, 1]])
    return plain, given, y * 1.0, plain @ rng.normal(size=plain.shape[1])


def can_be_separated(design, y):
    """Konis (2007): some direction moves no row the wrong way, and some row the right way."""
    signed = design * (2 * y - 1)[:, None]
    return -linprog(-signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1)).fun > 1e-6


@pytest.mark.parametrize("start", [0, 30])
def test_awkward_designs_are_fitted_or_found_to_be_separated(start):
    kinds = []
    for seed in range(120):
        plain, given, y, direction = awkward(seed)
        fit = fit_binomial(given, y, np.ones(len(y)), start * direction)
        kinds.append(can_be_separated(plain, y))
        assert (fit.separated, fit.converged) == (kinds[-1], not kinds[-1]), seed
        # The score equations hold at the maximum, and in the limit of a separated fit.
        assert (y - fit.p) @ plain == pytest.approx(0, abs=1e-7), seed
    assert 20 < sum(kinds) < 100


def test_replicates_are_fitted_as_each_would_be_alone():
    design = sm.add_constant(np.column_stack([np.linspace(-2, 2, 40), np.arange(40) % 13 == 0]))
    y = np.random.default_rng(0).random((40, 30)) < expit(design[:, [1]])
    fits = fit_binomial(design, y * 1.0, np.ones(40), np.zeros(40))
    assert fits.separated.tolist() == [can_be_separated(design, own) for own in y.T]
    assert 0 < fits.separated.sum() < 30
    for j in np.flatnonzero(fits.converged):
        expected = sm.Logit(y[:, j], design).fit(disp=0)
        assert fits.p[:, j] == pytest.approx(expected.predict(), abs=1e-9)
        assert fits.log_likelihood[j] == pytest.approx(expected.llf, rel=1e-12)


def test_a_cauchit_fit_converges_where_fisher_scoring_is_slow():
    converged = 0
    for seed in range(120):
        plain, given, y, _ = awkward(seed)
        if can_be_separated(plain, y):
            continue
        fit = fit_binomial(given, y, np.ones(len(y)), np.zeros(len(y)), LINKS["cauchit"])
        assert fit.converged, seed
        eta, p = fit.linear_predictor, fit.p
        # A fit may stop where score^2 / information is 1e-15, and the information is below 1,000.
        assert (y - p) / (p * (1 - p) * (1 + eta**2)) @ plain == pytest.approx(0, abs=1e-6), seed
        converged += 1
    assert converged > 20

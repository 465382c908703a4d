"""The verdict."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import gofkit
from studies.designs import fifty_covariates


def test_two_hundred_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 200))
    y = rng.random(5000) < expit(X[:, 7] - X[:, 150] + 0.5 * X[:, 7] * X[:, 150])
    report = gofkit.run(sm.Logit(y, sm.add_constant(X)).fit(disp=0), tests="overall")
    assert "each of the 200 covariates" in report["overall"].note
    assert report["overall"].pvalue < 1e-6
    assert "x8:x151" in report.diagnosis.advice


def test_power_on_the_papers_scenarios():
    table = gofkit.simulate(
        ["cloglog", "sawtooth", "crossover"], "overall", replicates=100, adjust=False
    )
    assert (table.rejection_rate >= [0.65, 0.9, 0.9]).all()


def test_the_size_holds_with_many_coefficients():
    """Without the moments that are conditional on the fit, it is 0.17 here."""
    table = gofkit.simulate(fifty_covariates, "overall", n=300, replicates=300, adjust=False)
    assert table.rejection_rate[0] < 0.09


def test_the_option_puts_the_diagnosis_in_the_details(beetle_fit):
    report = gofkit.run(beetle_fit, options={"overall": {"diagnosis": True}})
    assert report["overall"].details["diagnosis"] == report.diagnosis


def test_a_member_has_the_variance_of_its_statistic():
    n, p, events = 400, 0.02, 15
    squares = (np.arange(n + 1) - n * p) ** 2 / (n * p * (1 - p))
    scale = (stats.binom.pmf(np.arange(n + 1), n, p) @ squares**2 - 1) / 2
    result = gofkit.run(y=[events], trials=[n], p=[p])["overall"]
    expected = stats.chi2.sf(squares[events] / scale, 1 / scale)
    assert result.details["members"]["lead"] == pytest.approx(expected, rel=1e-9)


def test_a_score_is_centred_at_its_mean_given_the_fit():
    """Three doses leave one direction free, whose exact law is a product of binomial terms."""
    y, X = np.array([2, 22, 50]), sm.add_constant([-1.0, 0, 1])
    fit = sm.GLM(np.column_stack([y, 200 - y]), X, sm.families.Binomial()).fit()
    moves = np.arange(-2, 12)
    law = stats.binom.pmf(y + np.outer(moves, [1, -2, 1]), 200, fit.mu).prod(axis=1)
    mean = np.average(moves, weights=law)
    statistic = mean**2 / np.average((moves - mean) ** 2, weights=law)
    lead = gofkit.run(fit, tests="overall")["overall"].details["members"]["lead"]
    assert stats.chi2.isf(lead, 1) == pytest.approx(statistic, rel=0.03)


def test_a_far_tail_is_binomial_even_on_slightly_sparse_data():
    pvalue = gofkit.run(y=[31], trials=[3000], p=[0.005])["overall"].pvalue
    assert pvalue == pytest.approx(stats.binom.sf(30, 3000, 0.005), rel=0.2)

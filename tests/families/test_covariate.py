"""The covariate family."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import gofkit
from tests.helpers import make_rows


def test_random_directions_approach_the_exact_projection(fit):
    exact, many = (
        gofkit.run(
            fit, tests="projection", options={"projection": {"directions": count, "replicates": 2}}
        )
        for count in ("exact", 30_000)
    )
    assert many["projection"].statistic == pytest.approx(exact["projection"].statistic, rel=0.01)
    large = make_rows(1001)
    options = {"projection": {"directions": "exact"}}
    refused = gofkit.run(X=large.x, y=large.y, p=large.p, tests="projection", options=options)
    assert "limit of 1,000" in refused["projection"].note


def test_bagoft_runs_only_when_named_and_finds_an_interaction(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 2))
    fit = sm.Logit(rng.random(500) < expit(2 * X[:, 0] * X[:, 1]), sm.add_constant(X)).fit(disp=0)
    options = {"bagoft": {"splits": 2, "replicates": 19, "trees": 10}}
    assert "only when named" in gofkit.run(fit, tests="covariate")["bagoft"].note
    assert gofkit.run(fit, tests="bagoft", options=options)["bagoft"].pvalue == 0.05
    monkeypatch.setattr("gofkit_builtin.covariate.bagoft.find_spec", lambda name: None)
    assert "gofkit[sklearn]" in gofkit.run(fit, tests="bagoft")["bagoft"].note


@pytest.mark.filterwarnings("ignore")
def test_ten_clusters_leave_nine_degrees_of_freedom_in_a_fit_on_the_boundary():
    """The indicators add up to the intercept, even where rows fitted as 0 have huge weights."""
    rng, family = np.random.default_rng(0), sm.families.Binomial(sm.families.links.Identity())
    for _ in range(60):
        X = sm.add_constant(rng.random((150, 3)))
        y = rng.random(150) < np.maximum(0.8 * X[:, 1] - 0.2, 0)
        fit = sm.GLM(y, X, family).fit(start_params=[0.3, 0, 0, 0])
        assert gofkit.run(fit, tests="tsiatis")["tsiatis"].df == 9

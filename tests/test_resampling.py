"""The resampling engine, and the tests that draw random numbers."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import gofkit
from gofkit import NotApplicable, Sample
from gofkit._nulls.holdout import Holdout
from gofkit._rows.rows import Rows
from gofkit._sample.subject import Subject
from gofkit.toolkit import LINKS, Resampler, fit_binomial
from gofkit_builtin.prediction.ehl import ehl
from tests.helpers import binomial, design, make_rows


def constant(values):
    return lambda rng, count: np.array(values[:count], dtype=float)


def test_failed_replicates_are_counted_and_left_out():
    result = Resampler((0,)).compare(2.0, constant([1, 2, 3, np.nan, 0]), 5, batch=5)
    assert result.pvalue == (1 + 2) / (1 + 4)
    assert "1 of 5 replicates failed" in result.note
    with pytest.raises(NotApplicable, match="2 of 3"):
        Resampler((0,)).compare(2.0, constant([1, np.nan, np.nan]), 3, batch=3)


def test_a_nan_statistic_gets_no_pvalue():
    result = Resampler((0,)).compare(np.nan, constant([1]), 100)
    assert result.status == "failed"
    assert np.isnan(result.pvalue)


def test_progress_shows_only_on_long_work(fit, capsys, monkeypatch):
    gofkit.run(fit, tests="stute_zhu", progress=True, options={"stute_zhu": {"replicates": 2}})
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("gofkit._workers._QUIET_SECONDS", 0)
    gofkit.run(fit, tests="stute_zhu", progress=True)
    assert "stute_zhu" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "link"), [("logit", "Logit"), ("cloglog", "CLogLog")])
def test_batched_fits_are_those_of_statsmodels(rows, name, link):
    X, offset = design(rows), 0.1 * rows.z.to_numpy() ** 2
    Y = np.random.default_rng(0).binomial(3, rows.p.to_numpy()[:, None], (400, 3)).astype(float)
    Y[:, 2] = 3 * (rows.x > 0)
    fit = fit_binomial(X, Y, np.full(400, 3.0), offset, LINKS[name])
    assert fit.separated.tolist() == [False, False, True]
    for y, p in zip(Y.T[:2], fit.p.T, strict=False):
        model = sm.GLM(np.column_stack([y, 3 - y]), X, family=binomial(link), offset=offset)
        assert p == pytest.approx(model.fit(tol=1e-13).mu, rel=1e-5)


def test_redrawn_outcomes_give_the_exact_binomial_test():
    data = {"y": [37, 0], "trials": [99, 1], "p": [0.3, 0.3]}
    report = gofkit.run(
        **data, tests="ece_resampling", options={"ece_resampling": {"replicates": 50_000}}
    )
    exact = stats.binom.sf(36, 100, 0.3) + stats.binom.cdf(23, 100, 0.3)
    assert report["ece_resampling"].pvalue == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize("name", ["stute_zhu", "projection"])
def test_one_linear_step_is_as_good_as_refitting(fit, name):
    step, newton = (
        gofkit.run(fit, tests=name, options={name: {"refit": refit}})[name].pvalue
        for refit in ("step", "newton")
    )
    assert step == pytest.approx(newton, abs=0.04)


def test_edge_bootstrap_agrees_with_the_closed_form(fit, rows):
    for given in ({"model": fit}, {"y": rows.y, "p": rows.p}):
        bootstrap = gofkit.edge(**given, method="bootstrap", replicates=2000)
        assert bootstrap.pvalue == pytest.approx(gofkit.edge(**given).pvalue, abs=0.04)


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


def test_the_evalue_has_mean_one():
    """Over all outcomes of eight rows; only the splits are random."""
    p, mean = np.linspace(0.2, 0.7, 8), 0
    for y in map(np.array, itertools.product([0, 1], repeat=8)):
        log_evalue = ehl(
            Sample(Subject(Holdout(Rows(y, p)))),
            rng=np.random.default_rng(y @ 2 ** np.arange(8)),
            splits=30,
        )
        mean += np.where(y, p, 1 - p).prod() * np.exp(log_evalue.statistic)
    assert mean == pytest.approx(1, abs=0.02)


def test_bagoft_runs_only_when_named_and_finds_an_interaction(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 2))
    fit = sm.Logit(rng.random(500) < expit(2 * X[:, 0] * X[:, 1]), sm.add_constant(X)).fit(disp=0)
    options = {"bagoft": {"splits": 2, "replicates": 19, "trees": 10}}
    assert "only when named" in gofkit.run(fit, tests="covariate")["bagoft"].note
    assert gofkit.run(fit, tests="bagoft", options=options)["bagoft"].pvalue == 0.05
    monkeypatch.setattr("gofkit_builtin.covariate.bagoft.find_spec", lambda name: None)
    assert "gofkit[sklearn]" in gofkit.run(fit, tests="bagoft")["bagoft"].note

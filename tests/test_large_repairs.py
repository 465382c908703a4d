"""The repair of a large sample is the one that its rows lead to without any shortcut."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit

import gofkit
from gofkit._numerics import design as designs
from gofkit.toolkit import Data
from tests.helpers import binomial, make_rows
from tests.planted import MAPS, TERMS, planted
from tests.test_large_samples import N, P, X, Y


def test_a_repair_from_cells_gains_on_the_rows_what_it_says():
    p = np.where(np.arange(N) == 3, np.nan, P)
    repair = pickle.loads(pickle.dumps(gofkit.run(y=Y, p=p, missing="drop").repair))
    assert np.flatnonzero(np.isnan(repair.p)).tolist() == [3]
    ratio = np.where(Y, repair.p / p, (1 - repair.p) / (1 - p))
    assert repair.gain == pytest.approx(2 * np.nansum(np.log(ratio)), rel=2e-3)


@pytest.mark.parametrize("rows", ["training", "holdout"])
def test_a_pilot_leads_to_the_repair_that_all_rows_lead_to(rows, monkeypatch):
    data = make_rows(24_000)
    extra = 0.5 * data.x * (data.arm == "c")
    data["y"] = (np.random.default_rng(1).random(len(data)) < expit(logit(data.p) + extra)) * 1
    given = {"X": data[["x", "z", "arm"]], "y": data.y, "p": data.p}
    if rows == "training":
        given = {"model": smf.logit("y ~ x + z + arm", data).fit(disp=0)}
    whole = gofkit.run(**given, tests="overall")
    assert set(whole.repair.term.split(":")) == {"x", "arm[c]"}
    monkeypatch.setattr("gofkit._numerics.sizes.PILOT", 6000)
    monkeypatch.setattr("gofkit._numerics.sizes.PILOTED", 24_000)
    piloted = gofkit.run(**given, tests="overall")
    assert len(piloted.repairs) < len(whole.repairs)
    assert piloted.repair.term == whole.repair.term
    assert piloted.repair.gain == pytest.approx(whole.repair.gain, rel=1e-9)


def large_fit(extra, n=N, inverse=expit, formula="y ~ x + w + age"):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.normal(size=n), "w": rng.lognormal(size=n)})
    data["age"] = rng.integers(18, 90, n)
    data["y"] = (rng.random(n) < inverse(0.6 * data.x - 1 + extra(data))) * 1
    return data, smf.logit(formula, data).fit(disp=0)


@pytest.mark.parametrize(
    ("extra", "term"),
    [
        (lambda d: 0.15 * d.x**2, "x^2"),
        (lambda d: 0.4 * np.log(d.w), "log(w)"),
        (lambda d: 0.5 * (d.age > 61), "age > 61"),
        (lambda d: 1.2 * (d.x > 0.7), "x > 0.7"),
    ],
)
def test_the_gain_and_the_retest_are_those_of_the_new_formula(extra, term):
    data, fit = large_fit(extra, n=250_000)
    repair = gofkit.run(fit, tests="overall").repair
    name, _, cut = term.partition(" > ")
    found, _, place = repair.term.partition(" > ")
    assert (found, float(place or 0)) == (name, pytest.approx(float(cut or 0), abs=0.005))
    refit = smf.logit(repair.formula, data).fit(disp=0)
    assert repair.gain == pytest.approx(2 * (refit.llf - fit.llf), rel=1e-6)
    assert repair.p == pytest.approx(refit.predict(), abs=1e-8)
    after = gofkit.run(refit, tests="overall")["overall"].pvalue
    assert repair.pvalue_after == pytest.approx(after, rel=1e-6)


def test_the_gains_of_the_other_links_are_those_of_statsmodels():
    data, fit = large_fit(lambda d: 0, inverse=lambda eta: -np.expm1(-np.exp(eta)))
    report = gofkit.run(fit, tests="overall")
    gains = report.repairs.set_index("change").gain
    assert report.repairs.set_index("change").net_gain.idxmax() == "Use the cloglog link"
    for ours, theirs in {"cloglog": "CLogLog", "probit": "Probit", "loglog": "LogLog"}.items():
        other = smf.glm("y ~ x + w + age", data, family=binomial(theirs)).fit()
        assert gains[f"Use the {ours} link"] == pytest.approx(2 * (other.llf - fit.llf), rel=1e-6)
    assert "Add an intercept" not in gains


def test_a_term_that_separates_is_still_found():
    data, _ = large_fit(lambda d: 0)
    data["site"] = np.where(np.arange(N) < 200, "new", "old")
    data.loc[data.site == "new", "y"] = 1
    fit = smf.logit("y ~ x", data).fit(disp=0)
    given = {"X": data[["x", "site"]], "y": data.y, "p": fit.predict()}
    sample = gofkit.toolkit.Data(**given, sample="training").build(design=fit.model.exog)
    repair = gofkit.run(sample, tests="overall").repair
    rest = smf.logit("y ~ x", data[200:]).fit(disp=0)
    assert repair.term == "site"
    assert repair.gain == pytest.approx(2 * (rest.llf - fit.llf), rel=1e-6)


def test_the_report_does_not_follow_later_changes_to_the_arrays():
    given = {"X": X[:, 1:].copy(), "y": Y.copy(), "p": P.copy()}
    expected, report = str(gofkit.run(**given)), gofkit.run(**given)
    for values in given.values():
        values[:] = values[::-1] / 2
    assert str(report) == expected


def periodic_repair(X, eta, extra):
    y = np.random.default_rng(1).random(len(X)) < expit(eta + extra)
    return gofkit.run(X=X, y=y, p=expit(eta), tests="overall").repair


def test_a_panel_with_tied_predictions_shows_all_its_waves():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"b": rng.normal(size=180_000), "wave": np.tile(list("pqrs"), 45_000)})
    eta = np.repeat(rng.normal(size=45_000), 4)
    repair = periodic_repair(X, eta, X.b * np.where(X.wave == "s", 1, 0))
    assert set(repair.term.split(":")) == {"b", "wave[s]"}


@pytest.mark.parametrize("n", [60_000, 120_000])
def test_a_step_is_found_in_hourly_rows(n):
    X, eta = pd.DataFrame({"hour": np.arange(n) % 24}), np.random.default_rng(0).normal(size=n)
    assert periodic_repair(X, eta, 0.5 * (X.hour > 17)).term == "hour > 17"


def test_an_alternating_column_among_many_gets_its_interactions():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 22))).add_prefix("x")
    X["arm"] = np.arange(len(X)) % 2
    assert periodic_repair(X, X.x0 + X.arm, 0.5 * X.x0 * X.arm).term == "x0:arm"


@pytest.mark.parametrize("rows", ["training", "holdout"])
@pytest.mark.parametrize("term", ["spline(x)", "arm[b]:k[3]"])
def test_neither_blocks_nor_an_unstored_design_change_the_repairs(rows, term, monkeypatch):
    formula, change = TERMS[term]
    # In this order, the first block lacks some levels.
    data = planted(change).sort_values(["arm", "k"])
    given = {"X": data[["x", "z", "arm", "k"]], "y": data.y, "p": data.p.round(1)}
    given = {"model": smf.logit(formula, data).fit(disp=0)} if rows == "training" else given
    whole = gofkit.run(**given, tests="overall")
    expected = whole.repairs
    monkeypatch.setattr("gofkit._numerics.arrays._BLOCK_ROWS", (211, 211))
    monkeypatch.setattr("gofkit._numerics.sizes.STORED_ENTRIES", 0)
    in_blocks = gofkit.run(**given, tests="overall")
    pd.testing.assert_frame_equal(in_blocks.repairs, expected, rtol=1e-8)
    assert in_blocks.repair.p == pytest.approx(whole.repair.p, rel=1e-8)
    assert in_blocks.repair.pvalue_after == pytest.approx(whole.repair.pvalue_after, rel=1e-6)


def test_a_pilot_runs_where_the_covariates_are_refused():
    rows = planted(MAPS["shift"], n=160_000)
    assert gofkit.run(X=rows[["z", "y"]], y=rows.y, p=rows.p).repair.kind == "level"


@pytest.mark.parametrize("rows", ["training", "holdout"])
def test_a_sparse_design_gives_the_repair_of_a_dense_one(rows, monkeypatch):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=8000), "site": rng.integers(0, 70, 8000)})
    data["y"] = (rng.random(8000) < expit(data.x + rng.normal(0, 0.6, 70)[data.site])) * 1
    fit = smf.logit("y ~ x", data).fit(disp=0)
    given = {"X": data[["x", "site"]], "y": data.y, "p": fit.predict(), "sample": rows}
    design = {"design": fit.model.exog} if rows == "training" else {}

    def repair():
        return gofkit.run(Data(**given).build(**design), tests="overall").repair

    dense = repair()
    monkeypatch.setattr("gofkit._numerics.sizes.STORED_ENTRIES", 0)
    with mock.patch.object(designs, "_from_sparse", wraps=designs._from_sparse) as made_sparse:
        sparse = repair()
    assert made_sparse.called
    assert sparse.p == pytest.approx(dense.p, rel=1e-7)
    assert sparse.pvalue_after == pytest.approx(dense.pvalue_after, rel=1e-6)
    if rows == "training":
        refit = smf.logit("y ~ x + C(site)", data).fit(disp=0)
        assert sparse.gain == pytest.approx(2 * (refit.llf - fit.llf), rel=1e-7)


@pytest.mark.parametrize(
    ("extra", "inverse"),
    [
        (lambda d: 0.4 * np.log(d.w), expit),
        (lambda d: 0.7 * (d.age > 61), expit),
        (lambda d: 1.5 * d.x, lambda eta: -np.expm1(-np.exp(eta))),
    ],
)
def test_slow_candidates_are_fitted_only_if_they_may_win(extra, inverse, monkeypatch):
    fit = large_fit(extra, n=8000, inverse=inverse)[1]
    whole = gofkit.run(fit, tests="overall")
    expected = whole.repair
    monkeypatch.setattr("gofkit._repair.search._SLOW", 0)
    sparing = gofkit.run(fit, tests="overall")
    assert len(sparing.repairs) < len(whole.repairs)
    assert sparing.repair.change == expected.change
    assert sparing.repair.gain == pytest.approx(expected.gain, rel=1e-9)

"""The shortcuts for many rows give what the plain route gives."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, logit

import gofkit
from gofkit.toolkit import LINKS, fit_binomial
from gofkit_builtin.overall import long_sample
from tests.helpers import binomial, make_rows

N = 60_000
RNG = np.random.default_rng(0)
X = sm.add_constant(RNG.normal(size=(N, 2)))
P = expit(X @ [-1, 1, 0.5])
Y = (RNG.random(N) < expit(logit(P) + 0.03 * logit(P) ** 2)) * 1.0


@pytest.mark.parametrize("p", [P, P.round(6), expit(-1 + 1e-3 * logit(P))])
def test_overall_from_cells_is_overall_from_rows(p, monkeypatch):
    y = Y if p.std() > 0.1 else np.random.default_rng(1).random(N) < p
    quick = gofkit.run(y=y, p=p, tests="overall")["overall"]
    monkeypatch.setattr(long_sample, "LONG", 10**9)
    plain = gofkit.run(y=y, p=p, tests="overall")["overall"]
    assert quick.statistic != plain.statistic
    assert quick.details["members"] == pytest.approx(plain.details["members"], rel=1e-3, abs=0)
    assert quick.statistic == pytest.approx(plain.statistic, rel=1e-4)


def test_intercept_and_slope_are_those_of_statsmodels():
    metrics = gofkit.run(y=Y, p=P).metrics
    line = sm.Logit(Y, sm.add_constant(logit(P))).fit(disp=0)
    shift = sm.Logit(Y, np.ones(N), offset=logit(P)).fit(disp=0)
    assert metrics.slope == pytest.approx(line.params[1], abs=1e-8)
    assert metrics.intercept == pytest.approx(shift.params[0], abs=1e-8)
    assert metrics.slope_interval == pytest.approx(line.conf_int()[1], abs=1e-6)


@pytest.mark.parametrize(("ours", "theirs"), [("logit", "Logit"), ("cloglog", "CLogLog")])
def test_a_long_fit_is_that_of_statsmodels(ours, theirs):
    fit = fit_binomial(X, Y, np.ones(N), np.zeros(N), LINKS[ours])
    expected = sm.GLM(Y, X, binomial(theirs)).fit(tol=1e-12, tol_criterion="params")
    assert fit.converged
    assert fit.p == pytest.approx(expected.mu, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(expected.llf, rel=1e-12)


def test_a_long_fit_still_finds_separation():
    rare = (np.arange(N) < 20) & (Y == 1)
    assert fit_binomial(np.column_stack([X, rare]), Y, np.ones(N), np.zeros(N)).separated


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
    monkeypatch.setattr("gofkit._repair.pilot.PILOT_ROWS", 6000)
    piloted = gofkit.run(**given, tests="overall")
    assert len(piloted.repairs) < len(whole.repairs)
    assert (piloted.repair.term, piloted.repair.gain) == (whole.repair.term, whole.repair.gain)

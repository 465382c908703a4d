"""Survival models. The conformance suite holds their risks and validation to R."""

import lifelines
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv
from statsmodels.duration.hazard_regression import PHReg

import gofkit
from tests.helpers import assert_same, make_rows

pytestmark = pytest.mark.filterwarnings("ignore:::lifelines")
COLUMNS = ["x", "z"]


def cohort(seed, n=300):
    rows, rng = make_rows(n, seed), np.random.default_rng(seed + 100)
    ends, leaves = rng.exponential(np.exp(0.4 * rows.z - 0.3 * rows.x)), rng.exponential(2, n)
    return rows[["x", "z", "arm"]].assign(days=np.minimum(ends, leaves), died=ends <= leaves)


def records(rows):
    return Surv.from_dataframe("died", "days", rows)


OLD, NEW = cohort(0), cohort(1)
# At a time of the fit, lifelines has nothing to interpolate.
HORIZON = float(OLD.days.sort_values().iloc[200])
FOLLOW_UP = {"y": NEW.died, "time": NEW.days, "horizon": HORIZON}
FITS = {
    "formula": smf.phreg("days ~ x + z", OLD, status="died").fit(),
    "columns": PHReg(OLD.days, OLD[COLUMNS], OLD.died).fit(),
    "lifelines": lifelines.CoxPHFitter().fit(OLD, "days", "died", formula="x + z"),
    "scikit-survival": CoxPHSurvivalAnalysis().fit(OLD[COLUMNS], records(OLD)),
    "pipeline": make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis()).fit(
        OLD[COLUMNS], records(OLD)
    ),
}


def risks(model, X):
    return np.array([1 - curve(HORIZON) for curve in model.predict_survival_function(X)])


@pytest.mark.parametrize("name", FITS)
def test_a_cox_model_gives_the_report_of_its_risks(name):
    bare = gofkit.run(X=NEW[COLUMNS], p=risks(FITS["scikit-survival"], NEW[COLUMNS]), **FOLLOW_UP)
    assert_same(gofkit.run(FITS[name], NEW[["z", "x"]], **FOLLOW_UP), bare, rel=1e-3)


def test_the_status_and_time_may_be_records_or_the_columns_that_lifelines_knows():
    cox = FITS["lifelines"]
    expected = gofkit.run(cox, NEW, **FOLLOW_UP)
    assert_same(gofkit.run(cox, NEW, horizon=HORIZON), expected)
    assert_same(gofkit.run(cox, NEW, records(NEW), horizon=HORIZON), expected)
    assert_same(gofkit.run(cox, NEW, NEW.died, time="days", horizon=HORIZON), expected)


def test_each_row_gets_the_baseline_of_its_stratum_whatever_the_rows_labels_and_gaps():
    old = OLD.assign(days=OLD.days.mask(OLD.index < 10, HORIZON))
    assert old.arm[:10].nunique() == 3
    old.loc[:9, "died"] = False
    fits = {
        "statsmodels": smf.phreg("days ~ x", old, status="died", strata="arm").fit(),
        "lifelines": lifelines.CoxPHFitter().fit(old, "days", "died", formula="x", strata="arm"),
    }
    new = NEW.assign(x=NEW.x.mask(NEW.index % 50 == 0)).set_axis(NEW.index % 7)
    both = gofkit.compare(fits, new, records(new), horizon=HORIZON, missing="drop", by="arm")
    assert abs(both.summary().brier_difference).max() < 1e-4
    assert "Dropped 6 of 300" in both["statsmodels"].notes[0]


def test_other_survival_models_give_their_own_risks():
    X = NEW[COLUMNS]
    forest = RandomSurvivalForest(5, min_samples_leaf=20).fit(OLD[COLUMNS], records(OLD))
    weibull = lifelines.WeibullAFTFitter().fit(OLD.drop(columns="arm"), "days", "died")
    own = {
        "forest": risks(forest, X),
        "weibull": 1 - weibull.predict_survival_function(X, [HORIZON]).iloc[0],
    }
    found, expected = (
        gofkit.compare(models, X, **FOLLOW_UP).summary()
        for models in ({"forest": forest, "weibull": weibull}, own)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_every_library_gives_the_same_validation():
    settings = {"horizon": HORIZON, "replicates": 4}
    expected = gofkit.validate(FITS["formula"], **settings)
    assert "censored" in str(expected)
    for model, *rows in [
        (FITS["columns"],),
        (FITS["lifelines"], OLD),
        (FITS["pipeline"], OLD[COLUMNS], records(OLD)),
        (CoxPHSurvivalAnalysis(), OLD[COLUMNS], records(OLD)),
    ]:
        found = gofkit.validate(model, *rows, **settings).summary()
        # A resample has ties, for which lifelines takes Efron's rule.
        near = 0.02 if model is FITS["lifelines"] else 1e-4
        assert found.to_numpy() == pytest.approx(expected.summary().to_numpy(), abs=near)


def test_the_apparent_figures_are_those_of_a_report_on_the_same_rows():
    found = gofkit.validate(FITS["formula"], horizon=HORIZON, replicates=1).summary().apparent
    report = gofkit.run(FITS["formula"], OLD, records(OLD), horizon=HORIZON, sample="holdout")
    names = ["auc", "slope", "brier", "log_loss"]
    assert found[names].tolist() == pytest.approx([report.metrics[k] for k in names], rel=1e-5)


def test_clusters_are_drawn_whole_with_their_censored_rows(monkeypatch):
    # Twice the rows would otherwise get a larger model of censoring.
    monkeypatch.setattr("gofkit._rows.censoring._MOST_PERIODS", 1)
    monkeypatch.setattr("gofkit._rows.censoring._LEVEL", 0)
    copies = OLD.loc[OLD.index.repeat(2)].reset_index()
    twice = smf.phreg("days ~ x + z", copies, status="died").fit()
    once, clustered = (
        gofkit.validate(fit, horizon=HORIZON, replicates=5, cluster=cluster).summary().optimism
        for fit, cluster in ((FITS["formula"], None), (twice, "index"))
    )
    assert clustered.tolist() == pytest.approx(once.tolist(), abs=5e-3)


def test_the_strata_follow_rows_that_are_dropped_for_their_cluster():
    rows = OLD.assign(died=True, site=(OLD.index // 2).where(OLD.index > 0))
    found, expected = (
        gofkit.validate(
            smf.phreg("days ~ x", own, status="died", strata="arm").fit(),
            horizon=HORIZON,
            cluster="site",
            missing="drop",
            replicates=3,
        ).summary()
        for own in (rows, rows[1:])
    )
    assert found.optimism.tolist() == pytest.approx(expected.optimism.tolist(), abs=1e-6)


def test_a_classifier_is_refitted_without_the_censored_rows():
    known = OLD[OLD.died | (OLD.days >= HORIZON)]
    model = LogisticRegression().fit(known[COLUMNS], known.died & (known.days <= HORIZON))
    rows = {"X": OLD[COLUMNS], "y": OLD.died, "time": OLD.days, "horizon": HORIZON}
    expected = gofkit.run(p=model.predict_proba(OLD[COLUMNS]), **rows).metrics.brier
    for given in (model, LogisticRegression()):
        found = gofkit.validate(given, **rows, replicates=3)
        assert found.summary().apparent["brier"] == pytest.approx(expected, rel=5e-3)
        assert not any("fresh fit" in note for note in found.notes)


def penalised():
    return FITS["formula"].model.fit_regularized(alpha=0.1)


def late_entry():
    return smf.phreg("days ~ x", OLD, status="died", entry=OLD.days / 2).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cox: gofkit.run(cox, NEW, NEW.died), "needs horizon="),
        (lambda cox: gofkit.validate(cox), "needs horizon="),
        (lambda cox: gofkit.run(cox, horizon=1), "gofkit.validate"),
        (lambda cox: gofkit.run(cox, OLD, records(OLD), horizon=1), "gofkit.validate"),
        (lambda cox: gofkit.run(FITS["lifelines"], OLD, horizon=1), "gofkit.validate"),
        (lambda cox: gofkit.run(cox, NEW, **FOLLOW_UP, sample="training"), "gofkit.validate"),
        (lambda cox: gofkit.run(cox, NEW, NEW.died, time=NEW.days * 365, horizon=365), "last time"),
        (lambda cox: gofkit.run(cox, NEW, records(NEW), time="days", horizon=1), "field as y"),
        (lambda cox: gofkit.run(y=records(NEW), p=np.full(300, 0.5)), "time and horizon"),
        (lambda cox: gofkit.run(late_entry(), NEW, **FOLLOW_UP), "delayed entry"),
        (lambda cox: gofkit.run(cox, NEW, **FOLLOW_UP, offset=NEW.x), "offset"),
        (lambda cox: gofkit.run(FITS["lifelines"], NEW[["x"]], **FOLLOW_UP), "cannot predict"),
        (lambda cox: gofkit.run(CoxPHSurvivalAnalysis(), NEW[COLUMNS], **FOLLOW_UP), "a fitted"),
        (lambda cox: gofkit.validate(FITS["lifelines"], horizon=1), "data frame as X"),
        (lambda cox: gofkit.validate(penalised(), horizon=1), "penalised"),
    ],
)
def test_what_cannot_be_judged_is_refused(call, message):
    with pytest.raises(gofkit.InputError, match=message):
        call(FITS["formula"])

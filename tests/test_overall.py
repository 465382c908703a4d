"""The verdict, its diagnosis, and subgroups."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.stats.multitest import multipletests

import gofkit
from studies.designs import fifty_covariates
from tests.helpers import assert_none_ran, assert_same, binomial, make_rows

TRUTHS = {
    ("level", None): lambda eta, rows: eta + 0.8,
    ("slope", None): lambda eta, rows: 0.6 * eta,
    ("curve", None): lambda eta, rows: eta + 0.3 * (eta**2 - 1.3),
    ("rough", None): lambda eta, rows: eta + np.sin(6 * eta),
    ("covariate", "x:z"): lambda eta, rows: eta + 0.4 * rows.x * rows.z,
    ("covariate", "arm[c]"): lambda eta, rows: eta + (rows.arm == "c"),
}


@pytest.mark.parametrize("cause", TRUTHS, ids=str)
@pytest.mark.parametrize("n", [3000, 100_000])
def test_the_diagnosis_names_the_planted_fault(cause, n):
    rows = make_rows(n)
    truth = expit(TRUTHS[cause](np.log(rows.p / (1 - rows.p)), rows))
    y = np.random.default_rng(5).random(n) < truth
    report = gofkit.run(X=rows[["x", "z", "arm"]], y=y, p=rows.p, tests="overall")
    assert report["overall"].pvalue < 1e-8
    assert (report.diagnosis.kind, report.diagnosis.term) == cause


def test_the_diagnosis_is_silent_unless_overall_rejects(fit):
    report = gofkit.run(fit)
    assert report["overall"].pvalue > 0.05
    assert report.diagnosis.kind == "none"


def test_with_one_covariate_a_curve_and_a_square_are_the_same_evidence(beetle_fit):
    diagnosis = gofkit.run(beetle_fit, tests="stukel").diagnosis
    assert (diagnosis.kind, diagnosis.alternative) == ("curve", "covariate")
    assert "cannot tell" in diagnosis.advice


def test_two_hundred_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 200))
    y = rng.random(5000) < expit(X[:, 7] - X[:, 150] + 0.5 * X[:, 7] * X[:, 150])
    report = gofkit.run(sm.Logit(y, sm.add_constant(X)).fit(disp=0), tests="overall")
    assert "Of 20,100 covariate terms" in report["overall"].note
    assert report["overall"].pvalue < 1e-6
    assert "x8:x151" in report.diagnosis.advice


def test_power_on_the_papers_scenarios():
    table = gofkit.simulate(
        ["cloglog", "sawtooth", "crossover"], "overall", replicates=100, adjust=False
    )
    assert (table.rejection_rate >= [0.65, 0.9, 0.9]).all()


def test_holdout_subgroups_are_separate_runs_with_holms_adjustment(rows):
    reports = gofkit.run(y=rows.y, p=rows.p**1.3, by=rows.arm)
    for label, part in rows.groupby("arm"):
        assert_same(gofkit.run(y=part.y, p=part.p**1.3), reports[label])
    for _, frame in reports.to_frame().groupby("test"):
        expected = multipletests(frame.pvalue, method="holm")[1]
        assert frame.pvalue_adjusted.to_numpy() == pytest.approx(expected)


def test_training_subgroups_allow_for_the_whole_fit(rows):
    fit = sm.GLM(rows.y, sm.add_constant(rows[["x", "z"]]), family=binomial()).fit(tol=1e-13)
    reports = gofkit.run(fit, by=rows.arm, tests=["stukel", "hosmer_lemeshow"])
    eta = np.log(fit.mu / (1 - fit.mu)) * (rows.arm == "b").to_numpy()
    rao = fit.score_test(exog_extra=np.column_stack([np.maximum(eta, 0), np.minimum(eta, 0)]) ** 2)
    assert reports["b"]["stukel"].statistic == pytest.approx(np.ravel(next(iter(rao)))[0])
    assert "subgroup" in reports["b"]["hosmer_lemeshow"].note


def test_a_shifted_site_is_found_on_training_rows():
    rows = make_rows(3000)
    y = np.random.default_rng(1).random(3000) < expit(0.6 * rows.x + (rows.arm == "c"))
    reports = gofkit.run(sm.Logit(y, sm.add_constant(rows.x)).fit(disp=0), by=rows.arm)
    assert reports["c"]["edge_poly3"].pvalue < 1e-10
    assert "too low" in reports["c"].diagnosis.advice


def test_a_subgroup_without_events_stands_aside(rows):
    reports = gofkit.run(y=rows.y * (rows.arm != "a"), p=rows.p, by=rows.arm)
    assert "no events" in reports["a"]["overall"].note
    assert reports["b"]["overall"].status == "ok"
    with pytest.raises(gofkit.InputError, match="Did you mean 'arm'"):
        gofkit.run(X=rows, y=rows.y, p=rows.p, by="arms")


def test_a_subgroup_of_certain_predictions_stands_aside():
    given = {"y": [1, 0, 1, 0, 1, 0], "p": [1, 0, 1, 0, 0.4, 0.6], "by": ["10"] * 4 + ["9"] * 2}
    reports = gofkit.run(**given, tests="all")
    assert list(reports) == ["9", "10"]
    assert_none_ran(reports["10"], "exactly 0 or 1")


def test_the_size_holds_with_many_coefficients():
    """Without the moments that are conditional on the fit, it is 0.17 here."""
    table = gofkit.simulate(fifty_covariates, "overall", n=300, replicates=300, adjust=False)
    assert table.rejection_rate[0] < 0.09

"""The verdict and its diagnosis."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import gofkit
from studies.designs import fifty_covariates
from tests.helpers import make_rows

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


def test_the_size_holds_with_many_coefficients():
    """Without the moments that are conditional on the fit, it is 0.17 here."""
    table = gofkit.simulate(fifty_covariates, "overall", n=300, replicates=300, adjust=False)
    assert table.rejection_rate[0] < 0.09

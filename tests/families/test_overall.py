"""The verdict."""

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

import gofkit
from studies.designs import fifty_covariates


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


def test_the_option_puts_the_diagnosis_in_the_details(beetle_fit):
    report = gofkit.run(beetle_fit, options={"overall": {"diagnosis": True}})
    assert report["overall"].details["diagnosis"] == report.diagnosis

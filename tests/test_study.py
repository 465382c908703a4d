"""gofkit.simulate, gofkit.power and gofkit.sample_size."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit, logit

import gofkit
from gofkit import InputError
from gofkit._study.populations import SCENARIOS
from gofkit._study.simulation import _adjusted
from studies.paper import PUBLISHED

RISKS = expit(stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000), -1))


@pytest.mark.simulation
@pytest.mark.parametrize("scenario", PUBLISHED.index)
def test_the_papers_scenarios_give_the_papers_power(scenario):
    table = gofkit.simulate(
        scenario, ["edge_poly3", "hosmer_lemeshow"], replicates=200, adjust=False
    )
    published = PUBLISHED.loc[scenario, table.test].to_numpy()
    error = np.sqrt(published * (1 - published) / 200)
    assert (abs(table.rejection_rate - published) <= 3.5 * error + 0.005).all()


def test_a_test_registered_at_run_time_reaches_the_workers_and_is_size_adjusted():
    @gofkit.register_test("too_eager")
    def too_eager(sample):
        result = gofkit.edge(sample)
        return gofkit.Result(statistic=result.statistic, pvalue=result.pvalue**2)

    arguments = {"scenario": "cloglog", "tests": ["too_eager", "edge_poly3"], "n": 400}
    table = gofkit.simulate(**arguments, replicates=200, n_jobs=2)
    pd.testing.assert_frame_equal(table, gofkit.simulate(**arguments, replicates=200))
    eager, plain = table.to_dict("records")
    assert eager["size"] == pytest.approx(np.sqrt(0.05), abs=0.09)
    assert eager["rejection_rate"] > plain["rejection_rate"]
    assert eager["adjusted_power"] == plain["adjusted_power"]
    rate = plain["rejection_rate"]
    assert plain["mc_error"] == pytest.approx(np.sqrt(rate * (1 - rate) / 200))


def test_a_scenario_in_a_script_reaches_the_workers():
    code = """import multiprocessing, gofkit
from scipy.special import expit
def scenario(rng, n):
    x = rng.normal(size=n)
    return x, expit(x)
print(gofkit.simulate(scenario, "edge_poly3", replicates=40, n_jobs=2).usable[0])"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "40\n"


def test_several_sizes_give_the_rows_of_each_alone(fit):
    arguments = {"tests": "stukel", "replicates": 4, "alpha": 0.5}
    together = gofkit.simulate(["cloglog", fit], n=np.array([150, 80]), **arguments)
    alone = [gofkit.simulate(s, n=n, **arguments) for s in ("cloglog", fit) for n in (150, 80)]
    assert together.n.tolist() == [150, 80, 150, 80]
    pd.testing.assert_frame_equal(together, pd.concat(alone, ignore_index=True))


def test_several_numbers_of_groups_share_their_samples():
    arguments = {"tests": "hosmer_lemeshow", "n": 200, "replicates": 5, "pvalues": True}
    ax = Figure().subplots()
    together = gofkit.simulate("cloglog", groups=[5, "auto"], ax=ax, **arguments)
    alone = [gofkit.simulate("cloglog", groups=count, **arguments) for count in (5, 10)]
    assert together.groups.tolist() == [5, "auto"]
    assert [list(own) for own in together.pvalues] == [list(own.pvalues[0]) for own in alone]
    assert list(together.pvalues[0]) != list(together.pvalues[1])
    assert "hosmer_lemeshow, 5 bins" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_link_is_the_one_that_is_fitted():
    arguments = {"tests": "stukel", "replicates": 100, "pvalues": True}
    right, wrong = (gofkit.simulate("cloglog", link=k, **arguments) for k in ("cloglog", "logit"))
    assert stats.kstest(right.pvalues[0], "uniform").pvalue > 0.01
    assert wrong.rejection_rate[0] == np.mean(wrong.pvalues[0] <= 0.05) > 0.7
    assert wrong["size"][0] == np.mean(wrong.null_pvalues[0] <= 0.05)


def test_the_error_of_the_adjusted_power_is_its_spread_over_studies():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1000, 2, 500)) + np.array([[1.5], [0]])
    studies = [_adjusted(own, np.sort(null), 0.05) for own, null in stats.norm.sf(z)]
    power, error = np.array(studies).T
    assert error.mean() == pytest.approx(power.std(), rel=0.1)
    # Without the uncertainty of the cut-off, it would be about half of that.
    assert error.mean() > 1.7 * np.sqrt(0.25 / 500)


def test_the_power_curves_show_the_table():
    axes = Figure().subplots(2, 2)
    scenarios, levels = ["quadratic", "null"], [0.05, 0.5]
    tests = ["stukel", "spiegelhalter"]
    table = gofkit.simulate(scenarios, tests, n=[200, 100], alpha=levels, replicates=6, ax=axes)
    for (i, j), ax in np.ndenumerate(axes):
        rows = table[(table.scenario == scenarios[i]) & (table.alpha == levels[j])]
        rows = rows[rows.test == "stukel"].sort_values("n")
        power, size = ax.lines[:2]
        assert ax.get_title("left") == scenarios[i]
        assert power.get_xydata().tolist() == rows[["n", "rejection_rate"]].to_numpy().tolist()
        assert list(size.get_ydata()) == rows["size"].tolist()
        wilson = stats.binomtest(round(6 * rows.rejection_rate.iloc[0]), 6)
        bar = ax.collections[0].get_segments()[0][:, 1]
        assert bar == pytest.approx(wilson.proportion_ci(method="wilson"))
        labels = {text.get_text() for text in ax.get_legend().get_texts()}
        assert {"stukel", "spiegelhalter (no p-value)", f"alpha = {levels[j]}"} < labels


def test_samples_without_a_pvalue_are_counted():
    broken = gofkit.GofTest("broken", lambda sample: 1 / 0)
    with pytest.warns(gofkit.GofkitWarning, match="broken failed .* ZeroDivisionError"):
        table = gofkit.simulate("null", [broken, "spiegelhalter"], replicates=5)
    assert table[["usable", "not_applicable", "failed"]].to_numpy().tolist() == [
        [0, 0, 5],
        [0, 5, 0],
    ]
    assert table.rejection_rate.isna().all()


def test_a_fitted_design(fit):
    null = gofkit.simulate(fit, "edge_poly3", replicates=300, adjust=False).iloc[0]
    assert null.n == 400
    assert null.rejection_rate == pytest.approx(0.05, abs=0.04)

    def bent(p):
        return expit(logit(p) + 0.15 * logit(p) ** 2)

    simulated = gofkit.simulate(fit, "edge_poly3", n=800, truth=bent, replicates=1000, adjust=False)
    planned = gofkit.power(800, fit, truth=bent, sample="training")
    assert planned == pytest.approx(simulated.rejection_rate[0], abs=0.05)


def test_the_planned_size_has_its_power_on_holdout_rows():
    n = gofkit.sample_size(RISKS, slope=0.8)
    assert gofkit.power(n - 1, RISKS, slope=0.8) < 0.8 <= gofkit.power(n, RISKS, slope=0.8)

    def scenario(rng, n):
        p = rng.choice(RISKS, n)
        return {"p": p, "truth": expit(0.8 * logit(p))}

    table = gofkit.simulate(scenario, "edge_poly3", n=n, replicates=1000, adjust=False)
    assert table.rejection_rate[0] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("scenario", ["null", "cloglog", "stukel_light", "binary_interaction"])
def test_the_formula_gives_the_papers_power_on_training_rows(scenario):
    X, truth = SCENARIOS[scenario](np.random.default_rng(0), 100_000)
    planned = gofkit.power(1000, X=pd.DataFrame(X), truth=truth)
    assert planned == pytest.approx(PUBLISHED.edge_poly3[scenario], abs=0.05)


def test_power_for_one_level_is_that_of_the_z_test():
    spread, shift = np.sqrt(0.35 * 0.65 / 0.21), 0.05 * np.sqrt(500 / 0.21)
    z = stats.norm.isf(0.025)
    exact = stats.norm.sf(z, shift, spread) + stats.norm.cdf(-z, shift, spread)
    assert gofkit.power(500, [0.3], truth=[0.35]) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: gofkit.sample_size(RISKS), "No sample size"),
        (lambda fit: gofkit.sample_size(fit, slope=0.8, sample="training"), "absorbs"),
        (lambda fit: gofkit.sample_size(RISKS, slope=0.8, power=80), "between 0 and 1"),
        (lambda fit: gofkit.power(100, slope=0.8), "Describe the rows"),
        (lambda fit: gofkit.power(100, RISKS, truth=[0.5]), "1,000 probabilities"),
        (lambda fit: gofkit.power(9, pd.Series(RISKS), truth=pd.Series(RISKS)[::-1]), "index"),
        (lambda fit: gofkit.power(100, [0, 1, 1], slope=0.8), "predicted labels"),
        (lambda fit: gofkit.simulate("cloglg"), "Did you mean 'cloglog'"),
        (lambda fit: gofkit.simulate(lambda rng, n: 1), "must return"),
        (lambda fit: gofkit.simulate(replicates=0), "replicates=0"),
        (lambda fit: gofkit.simulate(n=[100, 2.5]), "n=2.5"),
        (lambda fit: gofkit.simulate(n="100"), "n='100'"),
        (lambda fit: gofkit.simulate(n=[]), "n is empty"),
        (lambda fit: gofkit.simulate(groups=[10, 1]), "groups=1"),
        (lambda fit: gofkit.simulate(link="log"), "link='log'"),
        (lambda fit: gofkit.simulate(fit, link="probit"), "has its own"),
        (
            lambda fit: gofkit.simulate(lambda *_: {"p": RISKS, "truth": RISKS}, link="logit"),
            "none",
        ),
        (lambda fit: gofkit.simulate(ax=Figure()), r"plt.subplots\(\)"),
        (lambda fit: gofkit.simulate([fit, fit], ax=Figure().subplots()), r"subplots\(2, 1\)"),
    ],
)
def test_bad_plans_are_refused(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)


def test_certain_predictions_only_dilute_the_sample():
    diluted = gofkit.sample_size(np.append(RISKS, np.zeros(250)), slope=0.8)
    assert diluted == pytest.approx(1.25 * gofkit.sample_size(RISKS, slope=0.8, groups=8), abs=2)

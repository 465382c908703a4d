"""Clusters, strata and sampling weights. Their sizes are in studies/sampling.py."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, logit, ndtr
from scipy.stats import binom, ttest_1samp
from scipy.stats import f as f_distribution
from scipy.stats import t as t_distribution
from statsmodels.stats.proportion import proportion_confint

import gofkit
from gofkit import InputError
from gofkit._cli.main import main
from gofkit.toolkit import Data, Scores, chi2_result
from studies.sampling import Design, arguments
from tests.helpers import assert_same, binomial, make_rows

FAST = {"tests": "fast"}


@pytest.fixture
def survey():
    return Design(60, 12, strata=5, lognormal=0.5).draw(np.random.default_rng(1))


@pytest.mark.parametrize("sample", ["holdout", "training"])
def test_neither_the_scale_of_weights_nor_order_nor_labels_matter(survey, sample):
    other = survey.sample(frac=1, random_state=0)
    other = other.assign(
        sampling_weights=other.sampling_weights * 1e7, cluster="c" + other.cluster.astype(str)
    )
    first, second = (gofkit.run(**arguments(rows, sample), **FAST) for rows in (survey, other))
    assert_same(first, second)
    assert first.metrics.auc_interval == pytest.approx(second.metrics.auc_interval)


def test_copies_of_a_row_within_its_cluster_add_no_evidence(rows):
    """Near even odds the residuals are as large as expected, so the design effect is just 5."""
    rows = rows.assign(id=rows.index, p=0.5 + (rows.p - 0.5) / 20)
    copies = pd.concat([rows] * 5)
    once, five = (gofkit.run(y=d.y, p=d.p, cluster=d.id) for d in (rows, copies))
    unaware = gofkit.run(y=copies.y, p=copies.p)
    for name in ("edge_poly3", "hosmer_lemeshow"):
        assert np.log(five[name].pvalue) == pytest.approx(np.log(once[name].pvalue), rel=0.1)
        assert once[name].pvalue > 1e3 * unaware[name].pvalue
    assert five.metrics.slope_interval == pytest.approx(once.metrics.slope_interval, rel=0.01)
    levels = [
        gofkit.run(y=d.y, p=d.p, cluster=d.id, tests="calibration_in_the_large").pvalue
        for d in (rows, copies)
    ]
    assert levels[1] == pytest.approx(levels[0], rel=0.2)


def rare_rows():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(1500, 2))
    p = expit(-5.5 + X @ [1, 0.5])
    return {"X": X, "y": rng.random(1500) < p * (1 + 3 * (X[:, 1] < 0.3) * X[:, 1] ** 2), "p": p}


@pytest.mark.parametrize(
    "design", [{"cluster": np.arange(1500)}, {"sampling_weights": np.full(1500, 7.0)}]
)
def test_singleton_clusters_and_equal_weights_give_the_plain_sparse_tails(design):
    tests = ["overall", "edge_poly3", "covariate_poly", "covariate_spline", "tsiatis"]
    plain, sampled = (gofkit.run(**rare_rows(), **d, tests=tests) for d in ({}, design))
    assert_same(plain, sampled)
    for name in tests[1:]:
        finite = plain[name].details["pvalue_finite"]
        assert finite > 2 * plain[name].pvalue
        assert sampled[name].details["pvalue_finite"] == pytest.approx(finite, rel=0.3)
    # Under a design, Wald's intervals too have the sandwich variance where that is the larger.
    for name in plain.metrics.keys() - {"intercept_interval", "slope_interval"}:
        assert sampled.metrics[name] == pytest.approx(plain.metrics[name], rel=1e-6), name


@pytest.mark.parametrize(
    "design",
    [{"cluster": np.arange(200) // 2}, {"sampling_weights": np.linspace(1, 3, 200)}],
    ids=["pairs", "weights"],
)
def test_no_event_where_one_is_expected_is_no_evidence(design):
    """That has a chance of 0.37."""
    p = np.linspace(0.002, 0.008, 200)
    assert gofkit.run(y=np.zeros(200), p=p, **design).pvalue > 0.37


def test_weights_that_ignore_the_outcome_get_the_exact_tail():
    """Five of 40 rows have ten times the weight. Two of those, and one other, are events."""
    weights, y = np.repeat([10, 1], [5, 35]), np.isin(np.arange(40), [0, 1, 20])
    heavy, light = np.mgrid[:6, :36]
    chances = binom.pmf(heavy, 5, 0.02) * binom.pmf(light, 35, 0.02)
    exact = chances[10 * heavy + light >= 21].sum()
    report = gofkit.run(X=weights, y=y, p=np.full(40, 0.02), sampling_weights=weights)
    assert 0.9 < report["edge_poly3"].pvalue / exact < 1.3


def level(events, trials, p):
    given = clustered_binomials(events, trials, [p] * len(events))
    return gofkit.run(**given, tests="calibration_in_the_large").pvalue


def test_the_level_of_equal_clusters_at_even_odds_is_students_test_of_their_totals():
    events = np.tile([3, 4, 6, 7, 9, 5], 5)
    assert level(events, [10] * 30, 0.5) == pytest.approx(ttest_1samp(events, 5).pvalue)


@pytest.mark.parametrize("p", [0.1, 0.25])
def test_the_design_effect_scales_the_variance_that_the_model_expects(p):
    events = np.tile([0, 0, 1, 2, 5, 2], 5)
    total, expected = events.sum() - 300 * p, 300 * p * (1 - p)
    observed = events.sum() * (1 - p) ** 2 + (300 - events.sum()) * p**2
    between = 30 * events.var(ddof=1)
    variance = max(between * expected / observed, between + expected - observed)
    variance += max(expected / observed - 1, 0) * total**2 / 29
    assert level(events, [10] * 30, p) == pytest.approx(
        f_distribution.sf(total**2 / variance, 1, 29)
    )


def test_a_gross_error_in_every_cluster_is_found():
    events = np.tile([6, 9, 14], 10)
    pvalues = [level(events, [10_000] * 30, p) for p in (0.002, 0.01, 0.1)]
    assert max(pvalues) < 1e-4


@pytest.mark.parametrize("sample", ["holdout", "training"])
@pytest.mark.parametrize(
    "design", [Design(60, 10), Design(3000, level=-2.5, non_events_kept=0.1)], ids=["", "thinned"]
)
def test_a_true_model_is_seldom_rejected(design, sample):
    draws = (design.draw(np.random.default_rng(seed)) for seed in range(150))
    pvalues = np.array([gofkit.run(**arguments(d, sample))["overall"].pvalue for d in draws])
    assert (pvalues <= 0.05).mean() < 0.11
    assert 0.3 < (pvalues <= 0.5).mean() < 0.65


def test_weights_undo_thinned_non_events_and_the_repair_goes_by_them():
    rng = np.random.default_rng(0)
    rows = Design(40_000, level=-3, non_events_kept=0.1).draw(rng)
    given = {"y": rows.y, "sampling_weights": rows.sampling_weights}
    assert gofkit.run(y=rows.y, p=rows.p)["overall"].pvalue < 1e-50
    assert gofkit.run(**given, p=rows.p)["overall"].pvalue > 0.05
    # A model that was trained on the thinned rows has ten times the odds.
    repair = gofkit.run(**given, p=10 * rows.p / (1 + 9 * rows.p)).repair
    assert repair.kind == "level"
    assert repair.p == pytest.approx(rows.p, rel=0.1)


def test_a_plugin_takes_part_only_if_it_says_so(survey):
    def squared(sample):
        return chi2_result(*Scores(sample, sample.eta**2).test())

    tests = [
        gofkit.GofTest("aware", squared, supports=["counts", "sampling"]),
        gofkit.GofTest("unaware", squared, supports=["counts"]),
    ]
    report = gofkit.run(**arguments(survey, "holdout"), tests=tests)
    assert report["aware"].status == "ok"
    assert "needs independent rows" in report["unaware"].note
    own = gofkit.edge(**arguments(survey, "holdout"), basis=lambda p: np.column_stack([p, p**2]))
    assert own.pvalue == pytest.approx(
        gofkit.edge(**arguments(survey, "holdout"), basis="poly2").pvalue
    )


@pytest.mark.parametrize("sample", ["holdout", "training"])
def test_every_test_runs_or_stands_aside_and_every_export_works(survey, sample):
    report = gofkit.run(**arguments(survey, sample), tests="all", tolerance=0.05)
    assert {result.status for result in report.values()} == {"ok", "not_applicable"}
    assert "60 clusters" in report.to_html()
    assert "60 clusters" in " ".join(str(report).split())
    groups = gofkit.run(**arguments(survey, sample), by=survey.z > 0)
    assert 0 < groups.pvalue <= 1


def test_adapters_read_the_design_from_the_fit(survey):
    plain = smf.glm("y ~ x + z", survey, family=binomial())
    expected = gofkit.run(plain.fit(), cluster="cluster", **FAST)
    robust = plain.fit(cov_type="cluster", cov_kwds={"groups": survey.cluster})
    assert_same(expected, gofkit.run(robust, **FAST))
    for structure in (sm.cov_struct.Independence(), sm.cov_struct.Exchangeable()):
        gee = smf.gee("y ~ x + z", "cluster", survey, family=binomial(), cov_struct=structure)
        assert_same(expected, gofkit.run(gee.fit(), **FAST), rel=1e-4)


def test_a_weighted_fit_is_tested_as_weighted(survey):
    weights = survey.sampling_weights
    fit = smf.glm("y ~ x + z", survey, family=binomial(), var_weights=weights).fit()
    report = gofkit.run(fit, cluster="cluster", strata="strata", **FAST)
    assert_same(gofkit.run(**arguments(survey, "training"), **FAST), report, rel=1e-4)
    assert "refit" not in str(report)


def test_a_mixed_model_is_tested_on_new_clusters(survey):
    old, new = survey[survey.cluster < 30], survey[survey.cluster >= 30]
    fit = sm.BinomialBayesMixedGLM.from_formula("y ~ x", {"a": "0 + C(cluster)"}, old).fit_vb()
    p = expit(fit.fe_mean[0] + fit.fe_mean[1] * new.x)
    assert_same(
        gofkit.run(y=new.y, p=p, cluster=new.cluster, tests="edge"),
        gofkit.run(fit, new, new.y, cluster=new.cluster, tests="edge"),
    )
    with pytest.raises(InputError, match="new clusters"):
        gofkit.run(fit, old, old.y, cluster=old.cluster)


def test_compare_allows_for_clusters(rows):
    copies = pd.concat([rows.assign(id=rows.index)] * 4)
    models = {"old": copies.p**1.5, "new": copies.p}
    plain, clustered = (
        gofkit.compare(models, y=copies.y, cluster=c).summary().iloc[1] for c in (None, copies.id)
    )
    widths = [r.brier_difference_upper - r.brier_difference_lower for r in (plain, clustered)]
    assert widths[1] / widths[0] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cluster": np.arange(400) % 5}, "too few clusters.*5 clusters"),
        ({"strata": np.r_[9, np.arange(399) % 2]}, "strata 9 have only one of the rows"),
        ({"sampling_weights": np.r_[1, -1, np.ones(398)]}, "-1 at position 1"),
        ({"sampling_weights": np.r_[np.nan, np.ones(399)]}, "sampling_weights is missing in 1"),
        ({"sampling_weights": np.zeros(400)}, "0 in every row"),
        ({"cluster": [None, *range(399)]}, "cluster is missing in 1"),
        ({"cluster": range(399)}, "399"),
        ({"cluster": "clinic"}, "not a column of X"),
        ({"weights": np.full(400, 0.5)}, "sampling_weights"),
    ],
)
def test_a_bad_design_is_refused(given, message):
    rows = make_rows()
    with pytest.raises(InputError, match=message):
        gofkit.run(y=rows.y, p=rows.p, **given)


def test_rows_without_weight_are_counted_in_a_note(rows):
    report = gofkit.run(y=rows.y, p=rows.p, sampling_weights=np.arange(400) % 4)
    assert "100 rows have a sampling weight of 0" in str(report)


@pytest.mark.parametrize(
    ("sample", "source"),
    [
        ("holdout", "--outcome y --prob p --covariates x z"),
        ("training", "--formula y~x+z"),
    ],
)
def test_the_flags_give_the_same_answer(survey, sample, source, tmp_path, capsys):
    survey.to_csv(path := tmp_path / "survey.csv", index=False)
    flags = "--cluster cluster --strata strata --sampling-weights sampling_weights --format csv"
    assert main(["check", str(path), *source.split(), *flags.split()]) == 0
    path.write_text(capsys.readouterr().out)
    expected = gofkit.run(**arguments(survey, sample)).to_frame().pvalue
    assert pd.read_csv(path).pvalue.tolist() == pytest.approx(expected.tolist(), rel=1e-4)


def clustered_binomials(events, trials, p):
    return {"y": events, "trials": trials, "p": p, "cluster": range(len(events))}


# One cluster in ten is eight times as large as the others.
UNEQUAL = np.tile([80] + [10] * 9, 3)
EVENTS = np.array([48, 2, 3, 5, 6, 7, 4, 3, 5, 4] * 2 + [22, 2, 3, 5, 6, 7, 4, 3, 5, 4])


def test_an_interval_allows_for_the_variance_that_large_clusters_hide():
    events = np.where(UNEQUAL > 10, EVENTS, np.tile([0, 9, 1], 10))
    share, rate = UNEQUAL / UNEQUAL.sum(), events.sum() / UNEQUAL.sum()
    variance = 30 * (events - rate * UNEQUAL).var(ddof=1)
    error = np.sqrt(variance) / (UNEQUAL.sum() * rate * (1 - rate))
    # If the totals have variances like share^2, centring on the fitted rate leaves this much.
    kept = (((np.eye(30) - share[:, None]) * share) ** 2).sum() / (share @ share)
    df = (share @ share) ** 2 / (share**4).sum() - 1
    reach = t_distribution.ppf(0.975, df) * error * np.sqrt(29 / 30 / kept)
    metrics = gofkit.run(**clustered_binomials(events, UNEQUAL, [0.35] * 30)).metrics
    assert metrics.intercept_interval == pytest.approx(
        logit(rate) - logit(0.35) + np.array([-reach, reach]), rel=1e-9
    )


def test_a_bin_within_one_cluster_is_worth_one_trial():
    p, events = np.linspace(0.2, 0.65, 10), np.arange(4, 14)
    table = gofkit.run(**clustered_binomials(events, [20] * 10, p)).table
    ends = proportion_confint(events / 20, 1, method="wilson")
    assert pytest.approx(np.array(ends)) == table[["lower", "upper"]].to_numpy().T


def test_noise_in_the_eigenvalues_does_not_cost_degrees_of_freedom():
    """Independent rows have equal eigenvalues, which 12 clusters estimate as far apart."""
    rng = np.random.default_rng(0)
    p = rng.uniform(0.2, 0.8, 1200)
    df = [
        gofkit.edge(y=rng.random(1200) < p, p=p, cluster=np.arange(1200) % 12).df for _ in range(50)
    ]
    assert np.median(df) > 3.7


def test_the_design_effect_of_the_level_does_not_drown_a_bent_curve():
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(40), 200)
    eta = rng.normal(size=8000)
    truth = expit(eta + 0.2 * (eta**2 - 0.8))
    latent = np.sqrt(0.5) * (rng.normal(size=40)[cluster] + rng.normal(size=8000))
    given = {"y": ndtr(latent) < truth, "p": expit(eta), "cluster": cluster}
    # EDGE adds the same shapes up as they are, and sees only the noise of the level.
    assert gofkit.edge(**given).pvalue > 0.05
    assert gofkit.run(**given)["overall"].details["members"]["curve"] < 0.001


def test_a_sample_that_lacks_its_heavy_rows_gets_the_variance_that_the_model_expects():
    # Non-events are kept one in ten. Of the two that the model expects here, none was drawn.
    p, y = np.repeat([0.8, 0.1], [80, 38]), np.repeat([1, 1, 0], [80, 20, 18])
    weights = np.where(y, 1, 10)

    def high_risk(sample):
        return chi2_result(*Scores(sample, sample.p > 0.5).test())

    test = gofkit.GofTest("high_risk", high_risk, supports=["counts", "sampling"])
    result = gofkit.run(y=y, p=p, sampling_weights=weights, tests=test)["high_risk"]
    # A row with p = 0.8 that was kept is an event at odds of 0.8 to 0.02.
    variance = 80 * np.average([0.2**2, (10 * 0.8) ** 2], weights=[0.8, 0.02])
    assert result.statistic == pytest.approx((80 * 0.2) ** 2 / variance)


SELECTIONS = {
    "y": lambda d: (np.full(len(d), 8.0), np.ones(len(d))),
    "x": lambda d: (np.exp(d.z), np.exp(d.z)),
    "y and p": lambda d: ((1 - d.p) / d.p, np.ones(len(d))),
    "y and x": lambda d: (np.exp(d.z), np.full(len(d), 0.5)),
    "y times noise": lambda d: (3 * np.exp(np.sin(d.index**2)), np.exp(np.sin(d.index**2))),
}


@pytest.mark.parametrize("name", SELECTIONS)
def test_the_variance_has_the_weights_of_both_outcomes(name):
    rows = make_rows(3000)
    if_not, if_event = SELECTIONS[name](rows)
    weights = np.where(rows.y, if_event, if_not)
    sample = Data(rows[["x", "z"]], rows.y, rows.p, sampling_weights=weights).build()
    Z = np.column_stack([rows.p < 0.3, rows.z > 1])
    expected = np.asarray(if_not * if_event * rows.p * (1 - rows.p)) @ Z / weights.mean() ** 2
    assert Scores(sample, Z).model_covariance.diagonal() == pytest.approx(expected, rel=0.05)


def test_a_dominant_cluster_gets_a_warning(rows):
    cluster = np.maximum(np.arange(400) - 200, 0) // 2
    (note,) = gofkit.run(y=rows.y, p=rows.p, cluster=cluster).notes
    assert "worth only 4 equal ones" in note
    assert not gofkit.run(y=rows.y, p=rows.p, cluster=np.arange(400) // 10).notes


@pytest.mark.parametrize(("slope", "is_fragile"), [(0.5, False), (3.0, True)])
def test_a_fit_that_rests_on_a_few_heavy_rows_gets_a_warning(slope, is_fragile):
    """Where the events lie apart, the one non-event in 100 that is kept is seldom among them."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40_000, 3))
    y = rng.random(40_000) < expit(slope * (X[:, 0] - 2) - 4)
    kept = y | (rng.random(40_000) < 0.01)
    weights = np.where(y[kept], 1.0, 100)
    fit = sm.GLM(y[kept] * 1, sm.add_constant(X[kept]), binomial(), var_weights=weights).fit()
    notes = gofkit.run(fit, sampling_weights=weights, tests="edge").notes
    assert any("few heavy rows" in note for note in notes) == is_fragile


def test_a_subgroup_keeps_the_weights_that_all_rows_show():
    """Its 30 non-events stand for 300, among which 6 events are expected and none is seen."""
    y, site = np.arange(400) < 70, np.arange(400) >= 370
    given = {"y": y, "p": np.full(400, 0.02), "sampling_weights": np.where(y, 1, 10)}
    result = gofkit.run(**given, by=site, tests=["overall", "calibration_in_the_large"])[True]
    z = result["calibration_in_the_large"].statistic
    assert z == pytest.approx(-6 / np.sqrt(30 * 10 * 0.02 * 0.98))


def test_a_report_prints_for_training_rows_of_an_unknown_fit(survey):
    given = {"y": survey.y, "p": survey.p, "cluster": survey.cluster}
    report = gofkit.run(**given, sample="training")
    assert "60 clusters" in " ".join(str(report).split())
    assert report.metrics.rms_error == gofkit.run(**given).metrics.rms_error

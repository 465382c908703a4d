"""The scan of the covariates, and the repairs of what it finds."""

import json
import math
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

import gofkit
from gofkit.toolkit import Data, SingleScores
from gofkit_builtin.overall.null import with_member
from gofkit_builtin.scan.factors import BinnedFactor, Offered, factors_of
from studies import scan as study
from studies.designs import fifty_covariates
from tests.helpers import assert_same, binomial, make_rows


def test_the_shares_of_all_terms_add_up_to_the_level():
    rows = make_rows().assign(w=lambda d: np.exp(d.z + d.x), k=np.arange(400) % 25)
    covariates = factors_of(Data(rows[["x", "w", "k", "z"]], rows.y, rows.p).build())
    for c in covariates:
        for conditions in (c.alone, c.in_products):
            assert np.exp(-conditions.cost).sum() == pytest.approx(1)
        assert math.exp(-c.slope(0).cost) * len(c.slopes) == pytest.approx(1)
        assert math.exp(-c.shape(0).cost) * len(c.shapes) == pytest.approx(1)
    for count in (1, 2, 3, 5):
        offered = Offered(*[count] * 5)
        total = sum(
            math.exp(-offered.cost([BinnedFactor(0, kind, np.ones(1), 0.0) for kind in kinds]))
            for size in (1, 2, 3)
            for _ in combinations(range(count), size)
            for kinds in product(["condition", "slope", "shape", "levels"], repeat=size)
        )
        assert total == pytest.approx(1)


def test_the_pvalue_of_one_level_by_hand():
    """Of 30 levels, each of 100 trials with 10 events expected, one has 30 events."""
    events = np.append(30, np.full(29, 10))
    X = pd.DataFrame({"k": [f"L{j:02}" for j in range(30)]})
    result = gofkit.run(X=X, y=events, trials=[100] * 30, p=[0.1] * 30, tests="scan")["scan"]
    variance = (2 * 100 * 0.09 + 30 * 0.81 + 70 * 0.01) / 3
    share = 0.07 / (0.07 + 0.08) / 30  # A category has only conditions and levels.
    bound = 2 * stats.norm.sf(20 / variance**0.5) / share
    assert result.pvalue == pytest.approx(1 - math.exp(-bound))
    assert result.details["covariates"] == ["k"]


def test_self_normalised_scores_on_training_rows_by_hand():
    rows = make_rows()
    fit = smf.glm("y ~ x + z", rows, family=binomial()).fit(tol=1e-13)
    D, p = fit.model.exog, fit.mu
    Z, v, e = (
        np.column_stack([rows.x > 1, rows.x * rows.z, rows.z]),
        p * (1 - p),
        fit.model.endog - p,
    )
    left = Z - D @ np.linalg.solve((D.T * v) @ D, (D.T * v) @ Z)
    squares = (2 * v + e**2) / 3 / (1 - fit.get_hat_matrix_diag())
    expected = e @ left[:, :2] / np.sqrt(squares @ left[:, :2] ** 2)
    sample = Data(D, rows.y, p, "training").build(design=D)
    assert SingleScores(sample, Z.__getitem__).self_normalised() == pytest.approx([*expected, 0])


def test_the_scores_of_a_crowded_fit_are_not_overdispersed():
    """With 50 covariates on 200 rows, the fitted variances are a quarter too small."""
    scores = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X, truth = fifty_covariates(rng, 200)
        fit = sm.GLM((rng.random(200) < truth) * 1, sm.add_constant(X), family=binomial()).fit()
        sample = Data(X, fit.model.endog, fit.mu, "training").build(design=fit.model.exog)
        noise = rng.normal(size=(200, 200))
        scores.append(SingleScores(sample, noise.__getitem__).self_normalised())
    assert np.var(scores) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("share", [0.1, 0.35])
def test_the_scan_joins_the_verdict_at_its_level(share):
    first, second = np.random.default_rng(0).random((2, 20_000))
    joint = np.array([with_member(a, b, share) for a, b in zip(first, second, strict=True)])
    assert stats.kstest(joint, "uniform").pvalue > 0.01


def test_a_few_unlikely_events_are_not_taken_for_a_box():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(3000, 4)), np.zeros(3000)
    y[np.argsort(X[:, 0])[-2:]] = y[0] = 1
    report = gofkit.run(X=X, y=y, p=np.full(3000, 0.001), tests="scan")
    assert report["scan"].pvalue > 0.5


def test_singleton_clusters_and_equal_weights_change_nothing():
    rows = make_rows(1500).assign(p=lambda d: np.where(d.z > 1, d.p / 2, d.p))
    given = {"X": rows[["x", "z", "arm"]], "y": rows.y, "p": rows.p, "tests": "scan"}
    plain = gofkit.run(**given)
    assert plain["scan"].pvalue < 1e-4
    assert_same(plain, gofkit.run(**given, cluster=np.arange(1500)))
    assert_same(plain, gofkit.run(**given, sampling_weights=np.full(1500, 3.5)))


def test_rows_that_repeat_within_clusters_are_no_evidence():
    """With rare events, too, where many clusters have none and so show no spread."""
    rejections = np.zeros(2)
    for seed in range(10):
        rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(300), 10)
        X, y = rng.normal(size=(300, 3))[cluster], (rng.random(300) < 0.03)[cluster]
        given = {"X": X, "y": y, "p": np.full(3000, 0.03), "tests": "scan"}
        rejections += [gofkit.run(**given, cluster=c).pvalue < 0.05 for c in (None, cluster)]
    assert rejections.tolist() == [10, 0]


def covariates(n=4000):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.normal(size=(n, 12)), columns=list("abcdefghijmn"))
    rows["code"], rows["g"] = rng.integers(20, size=n), rng.choice(list("uvw"), n)
    rows["town"] = np.char.add("t", np.char.zfill(rng.integers(60, size=n).astype(str), 2))
    return rows, rng


# Each misfit, and the covariates that its repair must read.
MISFITS = {
    "wiggle": (lambda d: np.sin(4 * d.n), "n"),
    "band": (lambda d: 1.5 * d.m.between(0, 0.5), "m"),
    "code": (lambda d: np.sin(d.code**2), "code"),
    "box of two": (lambda d: 2 * ((d.m > 0.3) & (d.g == "u")), "m g"),
    "box of three": (lambda d: 2 * ((d.m > 0.1) & (d.n < 0.2) & (d.j > -0.3)), "m n j"),
    "product of three": (lambda d: 0.7 * d.m * d.n * d.j, "m n j"),
    "slope in a range": (lambda d: 1.5 * d.m * (d.n > 0.5), "m n"),
    "slopes by a code": (lambda d: d.m * np.sin(d.code**2), "m code"),
}


@pytest.mark.parametrize("name", MISFITS)
@pytest.mark.parametrize("sample", ["training", "holdout"])
def test_what_the_scan_sees_a_repair_mends(name, sample):
    (rows, rng), (misfit, reads) = covariates(), MISFITS[name]
    eta, X = 0.6 * rows.a - 0.4 * rows.b, rows.drop(columns="town")
    rows["y"] = (rng.random(len(rows)) < expit(eta + misfit(rows))) * 1
    if sample == "training":
        fit = smf.logit("y ~ " + " + ".join(X), rows).fit(disp=0)
        report = gofkit.run(fit, tests=["overall", "scan"])
        refit = smf.logit(report.repair.formula, rows).fit(disp=0)
        assert 2 * (refit.llf - fit.llf) == pytest.approx(report.repair.gain)
        assert gofkit.run(refit, tests="scan").pvalue > 0.05
    else:
        report = gofkit.run(X=X, y=rows.y, p=expit(eta), tests=["overall", "scan"])
        assert report.repair.predict(expit(eta), X) == pytest.approx(report.repair.p)
    assert report.pvalue < 1e-10
    assert set(report["scan"].details["covariates"]) == set(reads.split())
    assert set(json.loads(report.to_json())["repair"]["reads"]) == set(reads.split())
    # After a right repair the p-value is uniform, so the level is shared among the cases.
    assert report.repair.pvalue_after > 0.05 / (2 * len(MISFITS)), report.repair.change


@pytest.mark.parametrize(
    "towns", [["t00"], ["t03", "t17", "t59"], [f"t{j:02}" for j in range(0, 60, 2)]]
)
def test_any_of_many_levels_are_found_and_mended(towns):
    rows, rng = covariates(12_000)
    y = rng.random(len(rows)) < expit(rows.a + 1.5 * rows.town.isin(towns))
    report = gofkit.run(X=rows, y=y, p=expit(rows.a), tests="overall")
    assert "town" in report.repair.change
    assert report.repair.pvalue_after > 0.01


def test_a_slope_that_starts_at_a_cut_gets_that_cut():
    rng = np.random.default_rng(0)
    X, p = pd.DataFrame(rng.normal(size=(8000, 3)), columns=list("abc")), np.full(8000, 0.5)
    for cut in (-0.4, 0.08, 0.57):
        y = rng.random(8000) < expit(2.5 * (X.a > cut) * X.b)
        repaired = gofkit.run(X=X, y=y, p=p, tests="overall").repair.p
        assert X.a[abs(repaired - 0.5) > 0.3].min() == pytest.approx(cut, abs=0.025)


def test_a_level_of_two_rows_gets_no_coefficient_of_its_own():
    rows, rng = covariates(12_000)
    effect = 1.5 * rows.town.isin([f"t{j:02}" for j in range(0, 60, 2)])
    y = rng.random(len(rows)) < expit(rows.a + effect)
    rows.loc[np.flatnonzero(y)[:2], "town"] = "hamlet"
    repair = gofkit.run(X=rows, y=y, p=expit(rows.a), tests="overall").repair
    assert repair.term == "town"
    assert "town[hamlet]" not in repair.coefficients
    assert repair.pvalue_after > 0.01


def test_gaps_are_found_and_meet_no_other_condition():
    rows, rng = covariates()
    rows["m"] = rows.m.mask(rng.random(len(rows)) < 0.3)
    for misfit, query in [(rows.m.isna(), "m.isna()"), ((rows.m > -0.5) & (rows.n > 0), None)]:
        y = rng.random(len(rows)) < expit(rows.a + 1.5 * misfit)
        report = gofkit.run(X=rows, y=y, p=expit(rows.a), tests="overall")
        assert (rows.eval(query or report.segments.segment[0]) == misfit).mean() > 0.98
        assert query in (None, report.segments.segment[0])
        assert report.repair.pvalue_after > 0.01


def test_each_of_a_thousand_covariates_is_examined():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 1000))
    y = rng.random(2000) < expit(X[:, 0] + 0.6 * (X[:, -1] ** 2 - 1))
    report = gofkit.run(X=X, y=y, p=expit(X[:, 0]), tests="overall")
    assert report.repair.term == "x999^2"
    assert "triples only of the 50" in report["overall"].note


@pytest.mark.parametrize("null", study.NULLS)
def test_the_size_holds_on_a_slice_of_the_study(null):
    found = pd.DataFrame(study.null_pvalues(null, seed % 2 == 1, seed) for seed in range(20))
    assert found.scan.count() >= 15
    assert (found.scan <= 0.05).sum() <= stats.binom.isf(0.005, 20, 0.05)


def test_a_wide_fit_keeps_a_box_that_it_ranks_without_allowing_for_the_fit():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(4000, 70))).add_prefix("x")
    y = rng.random(len(X)) < expit(X.x0 - 1 + 2 * X.eval("x17 > 0.5 and x40 < 0"))
    scan = gofkit.run(sm.Logit(y * 1, sm.add_constant(X)).fit(disp=0), tests="scan")["scan"]
    assert scan.details["covariates"] == ["x17", "x40"]
    assert scan.pvalue < 1e-6

"""The shortcuts for many rows give what the rows themselves give, and the report names them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

import gofkit
from gofkit import toolkit
from gofkit.toolkit import Data, Scores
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
    monkeypatch.setattr("gofkit._numerics.sizes.LARGE", 10**9)
    plain = gofkit.run(y=y, p=p, tests="overall")["overall"]
    assert quick.statistic != plain.statistic
    assert quick.details["members"] == pytest.approx(plain.details["members"], rel=1e-4, abs=0)
    assert quick.statistic == pytest.approx(plain.statistic, rel=1e-4)


def test_intercept_and_slope_are_those_of_statsmodels():
    metrics = gofkit.run(y=Y, p=P).metrics
    line = sm.Logit(Y, sm.add_constant(logit(P))).fit(disp=0)
    shift = sm.Logit(Y, np.ones(N), offset=logit(P)).fit(disp=0)
    assert metrics.slope == pytest.approx(line.params[1], abs=1e-8)
    assert metrics.intercept == pytest.approx(shift.params[0], abs=1e-8)
    assert metrics.slope_interval == pytest.approx(line.conf_int()[1], abs=1e-6)


@pytest.mark.parametrize("link", ["Logit", "Probit"])
def test_many_rows_give_what_few_give_with_frequency_weights(link):
    data = make_rows(1500)
    data["k"] = np.random.default_rng(0).integers(20, 60, len(data))
    data["y"] = np.random.default_rng(1).binomial(data.k, data.p)
    data["rest"] = data.k - data.y
    rows = data.loc[data.index.repeat(data.k)]
    rows = rows.assign(y=(rows.groupby(level=0).cumcount() < rows.y) * 1).reset_index(drop=True)
    few, many = (
        gofkit.run(smf.glm(f"{y} ~ arm + x + z", frame, family=binomial(link)).fit(tol=1e-13))
        for y, frame in (("y + rest", data), ("y", rows))
    )
    assert len(rows) > 50_000
    for name in few:
        assert many[name].pvalue == pytest.approx(few[name].pvalue, rel=1e-6), name
    members = few["overall"].details["members"]
    assert many["overall"].details["members"] == pytest.approx(members, rel=1e-6)
    assert many.metrics.auc_interval == pytest.approx(few.metrics.auc_interval, rel=1e-10)


def test_the_verdict_without_covariates_is_that_of_the_predictions():
    y = np.random.default_rng(1).random(N) < expit(logit(P) + 0.1 * X[:, 1] - 0.2 * X[:, 2])
    details = gofkit.run(X=X, y=y, p=P, tests="overall")["overall"].details
    bare = gofkit.run(y=y, p=P, tests="overall")["overall"].pvalue
    assert details["pvalue_without_covariates"] == pytest.approx(bare, rel=1e-6)


@pytest.mark.parametrize("centre", [0, 2000])
@pytest.mark.parametrize("order", [np.arange(N), np.argsort(X[:, 1] > 1)])
def test_scores_keep_the_digits_of_columns_that_are_nearly_in_the_model(centre, order):
    design, y = np.column_stack([X + np.array([0, 0, centre]), X[:, 1] > 1])[order], Y[order]
    p = sm.Logit(y, design).fit(disp=0).predict()
    sample = Data(design, y, p, "training").build(design=design)
    new = np.column_stack([design[:, 1] ** 2, np.sin(design[:, 2])])
    inside = design @ [1, 2, 0, 3]
    scores = Scores(sample, np.column_stack([new[:, 0], inside + 1e-5 * new[:, 1], inside]))
    root = np.sqrt(p * (1 - p))[:, None]
    left = sm.OLS(new * root, design * root).fit(method="qr").resid * [1, 1e-5]
    assert scores.information[:2, :2] == pytest.approx(left.T @ left, rel=1e-7, abs=0)
    assert scores.score[:2] == pytest.approx((y - p) / root[:, 0] @ left, rel=1e-7, abs=0)
    assert scores.test()[1] == 2
    loadings = np.array([[1 / np.linalg.norm(left[:, 0])], [0], [0]])
    direction = np.hstack([block for _, block, _ in scores.directions(loadings)])[0]
    assert direction == pytest.approx(left[:, 0] * loadings[0], abs=1e-6)


@pytest.mark.parametrize("p", [P, P.round(6), P.round(1).clip(0.05, 0.95), np.append(P[1:], P[5])])
def test_levels_and_auc_with_few_ties_and_many(p):
    levels = Data(y=Y, p=p).build().levels
    values, where, counts = np.unique(p, return_inverse=True, return_counts=True)
    assert np.array_equal(levels.p, values)
    assert np.array_equal(levels.trials, counts)
    assert np.array_equal(levels.y, np.bincount(where, Y))
    assert gofkit.run(y=Y, p=p).metrics.auc == pytest.approx(roc_auc_score(Y, p), abs=1e-13)


@pytest.mark.parametrize("weights", [None, np.arange(N) % 3 + 1])
def test_the_clusters_of_many_rows_depend_on_neither_their_order_nor_their_pooling(weights):
    columns = np.column_stack([X[:, 1] > 0, X[:, 2].round(1), X[:, 1].round(3)])
    rows = np.random.default_rng(0).permutation(
        np.arange(N).repeat(1 if weights is None else weights)
    )
    given = gofkit.run(X=columns, y=Y, p=P, weights=weights, tests="tsiatis")["tsiatis"]
    shuffled = gofkit.run(X=columns[rows], y=Y[rows], p=P[rows], tests="tsiatis")["tsiatis"]
    assert given.df == 10
    assert shuffled.statistic == pytest.approx(given.statistic, rel=1e-9)


def test_a_covariate_that_differs_from_the_design_in_one_row_is_not_in_it():
    table = pd.DataFrame({"same": X[:, 1], "nearly": np.where(np.arange(N) == 7, 9, X[:, 2])})
    p = sm.Logit(Y, X).fit(disp=0).predict()
    assert Data(table, Y, p, "training").build(design=X).in_design == {"same"}
    p = sm.Logit(Y, X[:, 1:]).fit(disp=0).predict()
    assert (
        Data(table, Y, p, "training").build(design=X[:, 1:], link=toolkit.LINKS["logit"]).in_design
        == set()
    )


def test_blocks_and_scattered_rows_cover_the_sample():
    assert np.array_equal(np.concatenate([Y[block] for block in toolkit.row_blocks(N, 7)]), Y)
    some = toolkit.scattered_rows(N, 10)
    assert np.array_equal(some // 10, np.arange(N // 10))
    scores = Scores(Data(y=Y, p=P).build(), X)
    found = np.hstack([block for _, block, _ in scores.directions(np.eye(3), every=10)])
    assert found == pytest.approx((X.T * np.sqrt(P * (1 - P)))[:, some])
    quick, plain = (
        gofkit.run(X=X, y=Y, p=P, tests="overall", options={"overall": {"quick": quick}})["overall"]
        for quick in (True, False)
    )
    assert quick == plain


def shortcuts(report):
    listed = json.loads(report.to_json())["shortcuts"]
    page = report._repr_html_()
    assert ("Approximations" in page) == bool(listed)
    assert all(shortcut["purpose"] in page for shortcut in listed)
    return {(shortcut["method"], shortcut["purpose"]) for shortcut in listed}


def test_a_report_names_the_shortcuts_that_it_took(monkeypatch):
    curve = ("cells", "the curve and the metrics")
    assert shortcuts(gofkit.run(X=X[:5000], y=Y[:5000], p=P[:5000] ** 2)) == set()
    assert shortcuts(gofkit.run(y=Y, p=P.round(2))) == set()
    assert shortcuts(gofkit.run(y=Y[:49_999], p=P[:49_999])) == {curve}
    bare = {curve, ("cells", "the covariance in overall"), ("cells", "the repairs")}
    assert shortcuts(gofkit.run(y=Y, p=P)) == bare
    pilot = ("subsample", "the shortlist of repairs")
    assert pilot not in shortcuts(gofkit.run(X=X, y=Y, p=P))
    monkeypatch.setattr("gofkit._numerics.sizes.PILOTED", N)
    assert pilot in shortcuts(gofkit.run(X=X, y=Y, p=P))


def test_subgroups_and_comparisons_name_their_shortcuts():
    assert "the curve" in gofkit.compare({"a": P, "b": P**2}, y=Y).to_html()
    assert "the curve" in gofkit.run(y=Y, p=P, by=X[:, 1] > 0)._repr_html_()


def test_a_plugin_gets_its_shortcuts_named():
    def rough(sample):
        some, cells = sample.subsample("my knots"), sample.cells("my grid", np.array([0.3]))
        assert cells.trials[cells.p <= 0.3].sum() == (sample.p <= 0.3).sum()
        assert (cells.n, cells.events) == (sample.n, sample.events)
        return gofkit.Result(statistic=len(some), pvalue=len(cells) / len(sample))

    test = gofkit.GofTest("rough", rough)
    small, large = (gofkit.run(y=Y[:n], p=P[:n], tests=test) for n in (3000, N))
    assert (small["rough"].statistic, small["rough"].pvalue) == (3000, 1)
    assert large["rough"].statistic < N / 4
    assert large["rough"].pvalue < 0.1
    assert {("subsample", "my knots"), ("cells", "my grid")} <= shortcuts(large)


@pytest.mark.parametrize("sample", ["training", "holdout"])
def test_no_detail_depends_on_the_size(sample):
    def keys(n):
        y = np.random.default_rng(0).random(N) < expit(logit(P) + 0.2 * X[:, 1] ** 2)
        p = sm.Logit(y[:n], X[:n]).fit(disp=0).predict() if sample == "training" else P[:n]
        document = json.loads(gofkit.run(X=X[:n], y=y[:n], p=p, sample=sample).to_json())
        return set(re.findall(r'"(\w+)":', json.dumps([document["results"], list(document)])))

    assert keys(49_999) == keys(50_000)
    assert "pvalue_without_covariates" in keys(2000) & keys(50_000)


@pytest.mark.parametrize("p", [P, P.round(2)])
def test_many_bins_are_closed_on_the_right(p):
    cuts = np.arange(1, 100) / 100
    sizes = np.bincount(cuts.searchsorted(p))
    table = gofkit.run(y=Y, p=p, binning=cuts, tests="edge_poly3").table
    assert table["size"].tolist() == sizes[sizes > 0].tolist()


def test_scores_allow_for_a_fit_that_stops_just_short_of_its_maximum():
    rng = np.random.default_rng(0)
    design, added = sm.add_constant(rng.normal(size=(500, 2))), rng.random((500, 1))
    y = 1.0 * (rng.random(500) < expit(design[:, 1]))
    p = expit(design @ sm.Logit(y, design).fit(disp=0, tol=1e-14).params + 5e-6)
    sample = Data(y=y, p=p, sample="training").build(design=design, link=toolkit.LINKS["logit"])
    root = np.sqrt(p * (1 - p))[:, None]
    left = added - design @ np.linalg.lstsq(design * root, added * root)[0]
    assert sample.p == pytest.approx(p, rel=1e-12)
    assert Scores(sample, added).score == pytest.approx((y - p) @ left, rel=1e-8)


def test_the_scan_finds_in_cells_what_it_finds_in_the_rows(monkeypatch):
    y = np.random.default_rng(1).random(N) < expit(logit(P) + 0.3 * (X[:, 1:] > 0.5).all(axis=1))
    pooled = gofkit.run(X=X, y=y, p=P, tests="scan")
    segments = pooled.segments
    monkeypatch.setattr("gofkit_builtin.scan.residuals._ROWS_PER_CELL", N)
    plain = gofkit.run(X=X, y=y, p=P, tests="scan")
    assert plain["scan"].statistic == pytest.approx(pooled["scan"].statistic, rel=1e-9)
    pd.testing.assert_frame_equal(plain.segments, segments)


@pytest.mark.parametrize("has_a_rare_level", [False, True])
def test_moments_come_from_a_subsample_only_if_it_shows_every_term(has_a_rare_level, monkeypatch):
    table = pd.DataFrame(X[:, 1:]).assign(rare=np.arange(N) < 12 * has_a_rare_level)
    y = np.random.default_rng(1).random(N) < P
    exact = gofkit.run(X=table, y=y, p=P, tests="overall")["overall"].details["members"]
    monkeypatch.setattr("gofkit_builtin.overall.tails._MANY_TIMES", 2)
    quick = gofkit.run(X=table, y=y, p=P, tests="overall")["overall"].details["members"]
    assert (quick == exact) == has_a_rare_level
    assert quick == pytest.approx(exact, rel=1e-3)

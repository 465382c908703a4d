"""Where the model is worst."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import gofkit
from gofkit.toolkit import Data, Term, measure_segment
from studies.flights import COVARIATES, predicted_flights

N = 6000


def patients(n=N):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(20, 90, n), "site": rng.choice(list("ABCD"), n)})
    X = X.assign(**{name: rng.normal(size=n) for name in ("bmi", "u", "v", "w")})
    return X, (X.age - 55) / 30 + 0.4 * X.bmi - 1, rng


def report_on(X, eta, rng, error, **keywords):
    y = rng.random(len(X)) < expit(eta + error)
    return gofkit.run(X=X, y=y, p=expit(eta), tests="overall", **keywords), y


@pytest.mark.parametrize("n", [N, 120_000])
@pytest.mark.parametrize("sample", ["training", "holdout"])
def test_two_boxes_give_two_segments_and_no_copies(sample, n):
    X, eta, rng = patients(n)
    boxes = [X.eval("age > 61 and site == 'C'"), X.eval("u <= -0.5 and v > 0")]
    report, y = report_on(X, eta, rng, 2 * boxes[0] - 1.4 * boxes[1])
    p = expit(eta)
    if sample == "training":
        fit = smf.logit("y ~ " + " + ".join(X), X.assign(y=y * 1)).fit(disp=0)
        report, p = gofkit.run(fit, tests="overall"), fit.predict()
    assert len(report.segments) == 2
    for box, row in zip(boxes, report.segments.sort_values("n").itertuples(), strict=True):
        found = X.eval(row.segment)
        assert (found & box).sum() / (found | box).sum() > 0.85
        assert (row.n, row.events) == (found.sum(), y[found].sum())
        assert row.expected == pytest.approx(p[found].sum())
        assert row.observed_over_expected == pytest.approx(y[found].sum() / p[found].sum())
        assert row.segment in str(report)
    assert json.loads(report.to_json())["segments"] == report.segments.to_dict("records")


def test_an_error_of_all_predictions_is_blamed_on_no_segment():
    X, eta, rng = patients()
    report, _ = report_on(X, eta, rng, 1 - 0.5 * eta)
    assert report.pvalue < 1e-100
    assert len(report.segments) == 1
    assert report.segments.pvalue_adjusted[0] > 0.05
    assert "where it is worst" not in str(report)


def test_the_side_that_is_wrong_is_named_however_large():
    X, eta, rng = patients()
    report, _ = report_on(X, eta, rng, 1.0 * (X.u > -0.8))
    (segment,) = report.segments.segment
    assert X.eval(segment).mean() == pytest.approx((X.u > -0.8).mean(), abs=0.03)


@pytest.mark.parametrize("box", ["u > 1.33", "u <= -1.33"])
def test_a_cut_between_the_scans_own_is_found_and_paid_for(box):
    X, eta, rng = patients()
    X = X[["u"]]
    report, y = report_on(X, eta, rng, 2.0 * X.eval(box))
    worst, p = report.segments.iloc[0], expit(eta)
    found = X.eval(worst.segment)
    assert (found != X.eval(box)).sum() < 25
    errors = (y - p)[found]
    z = errors.sum() / np.sqrt((2 * (p * (1 - p))[found] + errors**2).sum() / 3)
    # Any of the N values could have been the cut.
    assert worst.pvalue_adjusted > N * 2 * stats.norm.sf(z)


def test_at_most_two_are_printed():
    X, eta, rng = patients(20_000)
    report, _ = report_on(
        X, eta, rng, sum(1.2 * (X[name] > 1.3) for name in ("bmi", "u", "v", "w"))
    )
    assert [segment in str(report) for segment in report.segments.segment] == [1, 1, 0, 0]


DAYS = pd.Series(pd.date_range("2020-01-01 06:00", periods=N, freq="7h"))
PLACE = np.arange(N)
COLUMNS = {
    "two words": PLACE / 7,
    "class": PLACE.astype(np.float32) // 500 / 10,
    "tiny": PLACE * 1e-12 - 3e-9,
    "huge": PLACE + 10**12,
    "flag": PLACE >= 4000,
    "dummy": (PLACE >= 4000) * 1,
    "nullable": pd.array(np.where(PLACE % 9, PLACE, None), "Int64"),
    "quote": np.where(PLACE >= 4000, "it's", "no"),
    "gap": np.where(PLACE >= 4000, None, "known"),
    "numbered": pd.Categorical(PLACE // 2000),
    "interval": pd.cut(PLACE, [-1, 1999, 3999, N]),
    "time": DAYS,
    "zoned": DAYS.dt.tz_localize("Asia/Tokyo"),
    "date": DAYS.dt.date,
    "duration": DAYS - DAYS[5],
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_query_runs_and_selects_its_rows(name):
    X, eta, rng = patients()
    X[name] = COLUMNS[name]
    report, y = report_on(X, eta, rng, 1.5 * (PLACE >= 4000))
    worst = report.segments.iloc[0]
    found = X.query(worst.segment).index
    assert name in worst.segment
    assert (worst.n, worst.events) == (len(found), y[found].sum())
    assert (found >= 4000).mean() > 0.97


@pytest.mark.parametrize("where", ["x > 0.7", "x <= -0.7", "x != x", "x == x"])
def test_a_query_counts_infinite_values_as_the_scan_does(where):
    X, eta, rng = patients()
    X["x"] = np.where(PLACE % 5, rng.normal(size=N), rng.choice([np.inf, -np.inf, np.nan], N))
    wrong = X.replace([np.inf, -np.inf], np.nan).eval(where)
    report, y = report_on(X, eta, rng, 1.5 * wrong)
    found = X.eval(report.segments.segment[0])
    assert (report.segments.n[0], report.segments.events[0]) == (found.sum(), y[found].sum())
    assert (found == wrong).mean() > 0.97
    assert "Infinite values count as missing: x" in report["overall"].note.replace("'", "")


def test_the_segments_of_a_penalised_fit_count_its_own_predictions():
    X, eta, rng = patients()
    X = X.drop(columns="site")
    y = rng.random(N) < expit(eta + 1.5 * X.eval("u <= -0.5 and v > 0"))
    model = LogisticRegression(class_weight="balanced", max_iter=500).fit(X, y)
    report = gofkit.run(model, X, y, sample="training", tests="overall")
    for own in report.segments.itertuples():
        inside = X.eval(own.segment)
        p = model.predict_proba(X[inside])[:, 1]
        assert own.expected == pytest.approx(p.sum())
        assert own.gap_lower < y[inside].mean() - p.mean() < own.gap_upper


@pytest.mark.parametrize(
    ("step", "said"),
    [
        (0, "Fit again without class weights"),
        (1, "refit has a misfit too"),
    ],
)
def test_a_verdict_on_a_refit_does_not_vouch_for_the_users_probabilities(step, said):
    X, eta, rng = patients()
    X, y = X.drop(columns="site"), rng.random(N) < expit(eta + step * (X.w > 1))
    model = LogisticRegression(class_weight="balanced", max_iter=500).fit(X, y)
    report = gofkit.run(model, X, y, sample="training", tests="overall")
    assert report.metrics.observed_over_expected < 0.75
    assert report.pvalue < 1e-100
    assert said in " ".join(str(report).split())


def test_weights_give_the_rates_and_rows_the_size():
    X, eta, rng = patients()
    w = rng.lognormal(0, 0.5, N)
    report, y = report_on(X, eta, rng, 1.5 * (X.site == "B"), sampling_weights=w)
    worst, inside = report.segments.iloc[0], X.site == "B"
    assert (worst.segment, worst.n) == ("site == 'B'", inside.sum())
    assert worst.events / worst.n == pytest.approx(np.average(y[inside], weights=w[inside]))
    assert "Rates are weighted" in " ".join(str(report).split())


def test_the_picture_and_the_page_keep_a_users_words_as_text():
    X, eta, rng = patients()
    X["site"] = X.site.replace("B", "<b>$x^$")
    report, y = report_on(X, eta, rng, 1.5 * (X.site == "<b>$x^$"))
    ax = report.plot_segments(Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["site == '<b>$x^$'"]
    assert ax.lines[0].get_xdata() == pytest.approx([y[X.site == "<b>$x^$"].mean()])
    assert "site == &#x27;&lt;b&gt;" in report._repr_html_()


def test_without_covariates_there_are_none():
    _, eta, rng = patients()
    report = gofkit.run(y=rng.random(N) < 0.5, p=expit(eta))
    assert report.segments.shape == (0, 9)
    assert "no covariates" in report.plot_segments(Figure().add_subplot()).texts[0].get_text()


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("gaps", [False, True])
def test_all_levels_but_one_form_a_segment(dtype, gaps):
    X, eta, rng = patients(20_000)
    drifted = X.site != "A"
    X["site"] = X.site.mask(gaps & (X.site == "D")).astype(dtype)
    query = report_on(X, eta, rng, 0.6 * drifted)[0].segments.segment[0]
    assert X.query(query).index.equals(X.index[drifted])
    assert gaps or query == "site != 'A'"


def test_all_levels_but_one_form_a_segment_though_part_of_that_level_stands_out():
    X, eta, rng = patients(20_000)
    error = 0.6 * (X.site != "A") + 0.3 * X.eval("site == 'A' and u > 0")
    assert report_on(X, eta, rng, error)[0].segments.segment[0] == "site != 'A'"


def test_one_wrong_level_does_not_blame_the_others():
    X, eta, rng = patients(20_000)
    segments = report_on(X, eta, rng, 0.6 * (X.site == "A"))[0].segments
    assert segments.segment.tolist() == ["site == 'A'"]


def test_a_gap_of_a_named_segment_has_the_exact_binomial_interval():
    sample = Data(X=np.arange(400)[:, None], y=np.arange(400) % 100 == 0, p=[0.02] * 400).build()
    first_half = Term.of(sample.covariates[0]).within(-1, 199)
    segment = measure_segment(sample, first_half, 1.0, stats.norm.isf(0.0005))
    exact = stats.binomtest(2, 200).proportion_ci(0.999)
    assert [segment["gap_lower"], segment["gap_upper"]] == pytest.approx(np.subtract(exact, 0.02))


def test_boxes_that_are_pruned_to_one_are_listed_once():
    rows = predicted_flights()
    X = rows[[*COVARIATES, "day", "month"]]
    segments = gofkit.run(X=X, y=rows.y, p=rows.p, tests="scan").segments.segment
    assert len(segments) > 5
    assert segments.is_unique

"""statsmodels results, and regressions that were fitted elsewhere."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.gam.api import BSplines, GLMGam

import gofkit
from gofkit import InputError
from tests.helpers import EVERYTHING, assert_same, binomial, design, make_rows

pytestmark = pytest.mark.filterwarnings(
    "ignore:::statsmodels",
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "ignore:The inplace keyword",
)


def test_every_way_in_gives_the_same_report(rows):
    X, y = design(rows), rows.y.to_numpy()
    fit = sm.Logit(y, X).fit(disp=0)
    expected, training = gofkit.run(fit, **EVERYTHING), {"sample": "training", **EVERYTHING}
    for report in (
        gofkit.run(smf.logit("y ~ x + z", rows).fit(disp=0), **EVERYTHING),
        gofkit.run(smf.glm("y ~ x + z", rows, family=binomial()).fit(), **EVERYTHING),
        gofkit.run(sm.GLM(y, X, family=binomial()).fit(), **EVERYTHING),
        gofkit.run(fit, X, y, **training),
        gofkit.run(X=X, y=y, p=fit.predict(), **training),
        gofkit.run(X=rows[["x", "z"]], y=y, p=fit.predict(), **training),
        gofkit.run(X=X, y=y, p=fit.predict().round(3), **training),
    ):
        assert_same(expected, report)
        assert not report.notes


def test_probit_is_the_glm_with_that_link(rows):
    glm = sm.GLM(rows.y, design(rows), family=binomial("Probit")).fit(tol=1e-13)
    assert_same(gofkit.run(glm), gofkit.run(sm.Probit(rows.y, design(rows)).fit(disp=0)), 1e-5)


def test_events_out_of_trials():
    rng = np.random.default_rng(0)
    X = sm.add_constant(rng.normal(size=(30, 2)))
    events = rng.binomial(20, expit(X @ [0, 1, -0.5]))
    y, long_X = (np.arange(20) < events[:, None]).ravel().astype(int), X.repeat(20, axis=0)
    expected = gofkit.run(sm.Logit(y, long_X).fit(disp=0), **EVERYTHING)
    both, counts = np.repeat([1, 0], 30), np.append(events, 20 - events)
    for model in (
        sm.GLM(np.column_stack([events, 20 - events]), X, family=binomial()),
        sm.GLM(events / 20, X, family=binomial(), var_weights=np.full(30, 20)),
        sm.GLM(both, np.vstack([X, X]), family=binomial(), freq_weights=counts),
    ):
        assert_same(expected, gofkit.run(model.fit(tol=1e-12), **EVERYTHING))


def test_fractional_weights_are_refused(rows):
    fit = sm.GLM(rows.y, design(rows), family=binomial(), freq_weights=rows.p).fit()
    with pytest.raises(InputError, match="sampling weights"):
        gofkit.run(fit)


def test_an_offset_is_in_p_and_in_every_refit(rows):
    X, offset = design(rows)[:, :2], -0.4 * rows.z.to_numpy()
    fit = sm.Logit(rows.y, X, offset=offset).fit(disp=0)
    report = gofkit.run(fit, tests=["stukel_lr", "edge_poly3"])
    eta = X @ fit.params.to_numpy() + offset
    assert report.metrics.brier == pytest.approx(np.mean((rows.y - expit(eta)) ** 2))
    tails = np.column_stack([X, np.maximum(eta, 0) ** 2, np.minimum(eta, 0) ** 2])
    larger = sm.Logit(rows.y, tails, offset=offset).fit(disp=0)
    assert report["stukel_lr"].statistic == pytest.approx(2 * (larger.llf - fit.llf))
    assert_same(
        report, gofkit.run(X=X, y=rows.y, p=expit(eta), sample="training", tests=list(report))
    )

    new = make_rows(seed=1)
    with pytest.raises(InputError, match="Pass offset="):
        gofkit.run(fit, design(new)[:, :2], new.y)
    p = fit.predict(design(new)[:, :2], offset=-0.4 * new.z.to_numpy())
    result = gofkit.edge(fit, design(new)[:, :2], new.y, offset=-0.4 * new.z)
    assert result.pvalue == pytest.approx(gofkit.edge(y=new.y, p=p).pvalue)


def test_holdout_rows(fit):
    new = make_rows(seed=1)
    expected = gofkit.run(X=new[["arm", "x", "z"]], y=new.y, p=fit.predict(new), tests="fast")
    assert_same(expected, gofkit.run(fit, new.assign(unused=np.nan), new.y, tests="fast"))
    assert_same(expected, gofkit.run(fit, pl.from_pandas(new), new.y, tests="fast"))
    for wrong, message in [
        (new.drop(columns="z"), "does not suit"),
        (new.assign(arm="d"), "does not suit"),
        (new.assign(x=new.x.where(new.index != 3)), "first at position 3"),
        (design(new), "must be a data frame"),
    ]:
        with pytest.raises(InputError, match=message):
            gofkit.run(fit, wrong, new.y)


def test_holdout_columns_are_matched_by_name(rows):
    fit = sm.Logit(rows.y, sm.add_constant(rows[["x", "z"]])).fit(disp=0)
    new = make_rows(seed=1)
    expected = gofkit.edge(y=new.y, p=fit.predict(design(new))).pvalue
    assert gofkit.edge(fit, new[["z", "x"]].assign(const=1), new.y).pvalue == pytest.approx(
        expected
    )
    for without_constant in (new[["x", "z"]], new[["x", "z"]].to_numpy()):
        with pytest.raises(InputError, match="add_constant"):
            gofkit.run(fit, without_constant, new.y)


def test_a_boolean_outcome_in_a_glm_formula_has_false_as_its_event(rows):
    fit = smf.glm("y ~ x", rows.assign(y=rows.y == 1), family=binomial()).fit()
    new = make_rows(seed=1)
    expected = gofkit.edge(y=1 - new.y, p=fit.predict(new)).pvalue
    assert gofkit.edge(fit, new, new.y == 1).pvalue == pytest.approx(expected)


def test_a_formula_fit_that_dropped_rows(rows):
    holed = rows.assign(z=rows.z.where(rows.index % 50 != 3))
    formula = "y ~ x + np.exp(z) + arm"
    fits = [smf.logit(formula, frame).fit(disp=0) for frame in (holed, holed.dropna())]
    assert_same(*(gofkit.run(fit, **EVERYTHING) for fit in fits))
    assert_same(gofkit.run(fits[0], by=holed.arm)["a"], gofkit.run(fits[1], by="arm")["a"])


def test_covariates_are_the_variables_before_encoding(rows):
    rows["site code"] = rows.index % 8
    fit = smf.logit("y ~ np.exp(x) + I(z**2) + z + C(Q('site code'))", rows).fit(disp=0)
    report = gofkit.run(fit, tests=["covariate_spline", "pulkstenis_robinson"])
    assert set(report["covariate_spline"].details["terms"]) == {"x", "z"}
    assert report["pulkstenis_robinson"].details["patterns"] == 8


def test_a_frame_changed_after_the_fit_does_not_change_the_result(rows):
    fit = smf.logit("y ~ x + z", rows).fit(disp=0)
    expected = gofkit.run(fit, tests="covariate_poly")
    rows.sort_values("y", inplace=True)
    assert_same(expected, gofkit.run(fit, tests="covariate_poly"))
    rows["x"] = rows.x.to_numpy()[::-1]
    assert_same(expected, gofkit.run(fit, tests="covariate_poly"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: smf.ols("y ~ x", d).fit(), "OLS, which is not a model of a binary"),
        (lambda d: smf.poisson("y ~ x", d).fit(disp=0), "Poisson"),
        (lambda d: smf.glm("y ~ x", d).fit(), "Gaussian family"),
        (lambda d: sm.MNLogit(d.arm, design(d)).fit(disp=0), "MNLogit"),
        (lambda d: smf.gee("y ~ x", "arm", d, family=binomial()).fit(), "too few clusters"),
        (lambda d: smf.mixedlm("y ~ x", d, groups="arm").fit(), "rows are dependent"),
        (
            lambda d: sm.BinomialBayesMixedGLM.from_formula("y ~ x", {"a": "0 + arm"}, d).fit_map(),
            "rows are dependent",
        ),
        (lambda d: smf.logit("y ~ x", d), r"what \.fit\(\) returns"),
    ],
)
def test_other_models_are_refused(rows, make, message):
    with pytest.raises(InputError, match=message):
        gofkit.run(make(rows))


@pytest.mark.parametrize(
    "penalise",
    [
        lambda y, X: sm.Logit(y, X).fit_regularized(alpha=20, disp=0),
        lambda y, X: sm.GLM(y, X, family=binomial()).fit_regularized(alpha=0.1, L1_wt=0),
        lambda y, X: sm.GLM(y, X, family=binomial()).fit_regularized(alpha=0.05),
        lambda y, X: sm.Logit(y, X).fit(maxiter=1, disp=0),
    ],
)
def test_a_fit_off_the_maximum_has_its_form_tested(rows, penalise):
    y, X = rows.y.to_numpy(), design(rows)
    fit = penalise(y, X)
    report = gofkit.run(fit, **EVERYTHING)
    assert_same(gofkit.run(sm.Logit(y, X).fit(disp=0), **EVERYTHING), report)
    assert "unpenalised" in str(report)
    own_slope = sm.Logit(y, sm.add_constant(X @ fit.params)).fit(disp=0).params[1]
    assert report.metrics.slope == pytest.approx(own_slope)


def test_training_rows_passed_as_holdout(fit, rows):
    probit = smf.probit("y ~ x", rows).fit(disp=0)
    for arguments in (
        {"p": fit.predict()},
        {"model": fit, "X": rows},
        {"model": probit, "X": rows},
    ):
        with pytest.warns(gofkit.GofkitWarning, match="training rows"):
            assert "training rows" in gofkit.run(y=rows.y, **arguments).notes[0]


def test_predictions_that_are_no_regression_on_X_are_refused(rows):
    with pytest.raises(InputError, match="not a binomial regression"):
        gofkit.run(X=design(rows), y=rows.y, p=rows.p, sample="training")


@pytest.mark.parametrize("term", ["z.clip(-5, 5)", "I(arm.isin(['a']))", "np.arange(400)"])
def test_other_columns_of_a_holdout_frame_are_no_covariates(rows, term):
    fit, new = smf.logit(f"y ~ x + {term}", rows).fit(disp=0), make_rows(seed=1)
    assert_same(gofkit.run(fit, new[["x", "z", "arm"]], new.y), gofkit.run(fit, new, new.y))


def test_pos_label_cannot_turn_the_outcome_against_the_fit(fit):
    new = make_rows(seed=1)
    with pytest.raises(InputError, match="the fit predicts y = 1"):
        gofkit.run(fit, new, new.y, pos_label=0)


def test_a_column_that_was_not_fitted_cannot_hide_the_misfit():
    rows = make_rows(2000)
    y = np.random.default_rng(0).random(2000) < expit(rows.x + rows.z)
    fit = sm.Logit(y, sm.add_constant(rows.x)).fit(disp=0)
    report = gofkit.run(X=rows[["x", "z"]], y=y, p=fit.predict(), sample="training")
    assert report["edge_poly3"].pvalue == pytest.approx(gofkit.edge(fit).pvalue)
    assert (report.diagnosis.kind, report.diagnosis.term) == ("covariate", "z")


def test_a_frame_renumbered_after_the_fit_is_not_paired_with_it(rows):
    fit = smf.logit("y ~ center(x) + center(z)", rows).fit(disp=0)
    expected = gofkit.run(fit, tests="covariate_poly")
    rows.sort_values("y", inplace=True, ignore_index=True)
    assert_same(expected, gofkit.run(fit, tests="covariate_poly"))


@pytest.mark.parametrize("method", [smf.logit, lambda *a: smf.glm(*a, family=binomial())])
@pytest.mark.parametrize(
    ("constraint", "free"), [("z = 0", "y ~ x"), ("x + z = 0", "y ~ I(x - z)")]
)
def test_a_constrained_fit_is_tested_as_constrained(rows, method, constraint, free):
    fit, tests = method("y ~ x + z", rows).fit_constrained(constraint), ["edge", "stukel"]
    expected = gofkit.run(smf.logit(free, rows).fit(disp=0), tests=tests)
    for report in (
        gofkit.run(fit, tests=tests),
        gofkit.run(fit, rows, rows.y, sample="training", tests=tests),
    ):
        assert_same(expected, report, rel=1e-4)
        assert not report.notes


def test_a_refit_after_the_lasso_keeps_its_zeros(rows):
    model = sm.GLM(rows.y.to_numpy(), design(rows), family=binomial())
    fit = model.fit_regularized(alpha=np.array([0, 0, 1]), refit=True)
    expected = gofkit.edge(sm.Logit(rows.y, design(rows)[:, :2]).fit(disp=0))
    assert gofkit.edge(fit).pvalue == pytest.approx(expected.pvalue, rel=1e-4)


def test_shares_with_their_totals_as_frequency_weights():
    d = pd.DataFrame({"x": range(6), "share": np.array([1, 6, 8, 12, 15, 19]) / 20})
    fit = smf.glm("share ~ x", d, family=binomial(), freq_weights=np.full(6, 20)).fit()
    result = gofkit.run(fit, tests="pearson")["pearson"]
    assert (result.statistic, result.df) == pytest.approx((fit.pearson_chi2, 4))


@pytest.mark.parametrize("model", [sm.Logit, lambda *a: sm.GLM(*a, family=binomial())])
@pytest.mark.parametrize("names_were_read", [True, False])
def test_columns_after_remove_data(rows, model, names_were_read):
    old, new = (sm.add_constant(d[["x", "z", "y"]]) for d in (rows, make_rows(seed=1)))
    fit = model(old.y, old[["const", "x", "z"]]).fit(disp=0)
    expected = gofkit.edge(y=new.y, p=expit(design(new) @ fit._results.params)).pvalue
    if names_were_read:
        assert list(fit.params.index) == ["const", "x", "z"]
    fit.remove_data()
    if names_were_read:
        assert gofkit.edge(fit, new[["z", "const", "x"]], new.y).pvalue == pytest.approx(expected)
    else:
        result = gofkit.edge(fit, new[["const", "x", "z"]], new.y)
        assert result.pvalue == pytest.approx(expected)
        assert "matched by position" in result.note
        with pytest.raises(InputError, match="order of the fit"):
            gofkit.edge(fit, new[["z", "const", "x"]], new.y)


def test_a_level_that_formulaic_has_not_seen_is_refused(rows, monkeypatch):
    options = pytest.importorskip("statsmodels.formula").__dict__.get("options")
    if options is None:
        pytest.skip("statsmodels before 0.15 has only patsy")
    monkeypatch.setattr(options, "formula_engine", "formulaic")
    fit, new = smf.logit("y ~ x + arm", rows).fit(disp=0), make_rows(seed=1)
    expected = gofkit.edge(y=new.y, p=fit.predict(new)).pvalue
    assert gofkit.edge(fit, new, new.y).pvalue == pytest.approx(expected)
    with pytest.raises(InputError, match="levels that the fit saw"):
        gofkit.edge(fit, new.replace({"arm": {"c": "d"}}), new.y)


@pytest.mark.parametrize(
    ("left", "labels", "event"),
    [
        ("C(s, levels=['yes', 'no'])", ["no", "yes"], 1),
        ("s", ["0", "1"], 0),
        ("s", ["well [0]", "ill [1]"], 1),
        ("C(s)", [2, 1], 1),
    ],
)
def test_the_levels_of_a_categorical_outcome(rows, left, labels, event):
    old, new = (d.assign(s=np.array(labels)[d.y]) for d in (rows, make_rows(seed=1)))
    fit = smf.glm(f"{left} ~ x", old, family=binomial()).fit()
    expected = gofkit.edge(y=new.y == event, p=fit.predict(new)).pvalue
    assert gofkit.edge(fit, new, new.s).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("with_formula", [True, False])
def test_a_gam_on_new_rows(rows, with_formula):
    old, new = (d.assign(const=1.0) for d in (rows, make_rows(seed=1)))
    splines = BSplines(old[["x"]], [6], [3], knot_kwds=[{"lower_bound": -3, "upper_bound": 3}])
    given = {"smoother": splines, "alpha": [1.0], "family": binomial()}
    if with_formula:
        fit, linear = GLMGam.from_formula("y ~ z", old, **given).fit(), new
    else:
        fit, linear = GLMGam(old.y, old[["const", "z"]], **given).fit(), new[["const", "z"]]
    expected = gofkit.edge(y=new.y.to_numpy(), p=fit.predict(linear, exog_smooth=new[["x"]]))
    assert gofkit.edge(fit, new, new.y).pvalue == pytest.approx(expected.pvalue)
    assert {result.status for result in gofkit.run(fit).values()} == {"ok"}
    with pytest.raises(InputError, match="smooth terms"):
        gofkit.edge(fit, new.drop(columns="x"), new.y)
    with pytest.raises(InputError, match="outer knots"):
        gofkit.edge(fit, new.assign(x=2 * new.x), new.y)


def test_the_advice_on_an_exposure_leads_to_the_fits_own_predictions(rows):
    X, years, new = design(rows)[:, :1], np.linspace(0.5, 1, 400), make_rows(seed=1)
    fit = sm.GLM(rows.y, X, family=binomial("Log"), exposure=years).fit()
    with pytest.raises(InputError, match=r"offset=numpy.log\(exposure\)"):
        gofkit.edge(fit, X, new.y)
    expected = gofkit.edge(y=new.y, p=fit.predict(X, exposure=years)).pvalue
    assert gofkit.edge(fit, X, new.y, offset=np.log(years)).pvalue == pytest.approx(expected)


def test_shuffled_training_rows_passed_as_holdout(rows):
    fit, shuffled = smf.probit("y ~ x + z", rows).fit(disp=0), rows.sample(frac=1, random_state=0)
    with pytest.warns(gofkit.GofkitWarning, match="training rows"):
        gofkit.run(fit, shuffled, shuffled.y)

"""Choosing tests, options, seeds, and keeping one test's fault from the rest."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gofkit
from gofkit import InputError, Result
from tests.helpers import EVERYTHING, assert_same


def test_default_is_the_papers_advice_under_the_verdict(fit, rows):
    assert list(gofkit.run(fit)) == ["overall", "edge_poly3", "hosmer_lemeshow", "tsiatis"]
    assert list(gofkit.run(y=rows.y, p=rows.p)) == ["overall", "edge_poly3", "hosmer_lemeshow"]


def test_names_families_and_sets_combine(fit):
    report = gofkit.run(fit, tests=["xie", "edge", "xie"])
    assert list(report) == ["xie", "edge_poly2", "edge_poly3", "edge_stukel", "edge_ensemble"]
    listed = gofkit.list_tests()
    assert list(gofkit.run(fit, tests="fast")) == list(listed.name[listed.cost == "fast"])
    assert (listed.purpose.str.len() > 10).all()
    assert (listed.citation != "").all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tests": "hosmer_lemshow"}, "Did you mean 'hosmer_lemeshow'"),
        ({"tests": []}, "selects nothing"),
        ({"tests": None}, "no test or family"),
        ({"options": {"edge_poli3": {}}}, "Did you mean 'edge_poly3'"),
        ({"options": {"edge_poly3": {"metod": "exact"}}}, "Did you mean 'method'"),
        ({"options": {"edge_poly3": {"method": "imhof"}}}, "one of 'exact'"),
        ({"options": {"projection": {"directions": 0}}}, "at least 1"),
        ({"options": {"xie": {"standardize": "no"}}}, "True or False"),
        ({"options": {"method": "exact"}}, "not a dictionary"),
        ({"options": {"tsiatis": {"clusters": [0, 1]}}}, "one for each of the 400 rows"),
        ({"groups": 1}, "groups=1"),
        ({"groups": 2.5}, "groups=2.5"),
        ({"groups": 10**6}, "from 2 to 1,000"),
        ({"binning": "quantiles"}, "Did you mean 'quantile'"),
        ({"binning": [0.5, 0.2]}, "rising cut points"),
        ({"sample": "train"}, "'training'"),
        ({"missing": "omit"}, "'drop'"),
        ({"rng": -1}, "Pass a seed"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"p": [0.5] * 400}, "Both a model and p"),
        ({"weights": [1] * 400}, "own rows bring theirs"),
    ],
)
def test_bad_arguments_are_named(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        gofkit.run(fit, **arguments)


def test_arrays_in_the_place_of_the_model_are_refused(rows):
    with pytest.raises(InputError, match=r"run\(y=y, p=p\)"):
        gofkit.run(rows.y, rows.p)


def test_options_reach_one_test(fit):
    options = {"edge_poly3": {"groups": 5, "method": "satterthwaite"}}
    report = gofkit.run(fit, tests="edge", groups=8, options=options)
    assert [report[name].details["bins"] for name in ("edge_poly2", "edge_poly3")] == [8, 5]
    assert report["edge_poly3"] == gofkit.edge(fit, groups=5, method="satterthwaite")
    assert report["edge_poly3"].pvalue == report["edge_poly3"].details["pvalue_satterthwaite"]


def overwrite(sample):
    sample.p[0] = 0.5


def rebind(sample):
    sample.p = sample.p.clip(0.4, 0.6)


@pytest.mark.parametrize("name", ["training", "link", "notes", "X", "pooled", "anything"])
def test_a_plugin_can_assign_nothing_to_the_sample(fit, name):
    for change in (lambda s: setattr(s, name, None), lambda s: delattr(s, name)):
        result = gofkit.run(fit, tests=gofkit.GofTest("faulty", change))["faulty"]
        assert f"Sample.{name} is read-only" in result.note


@pytest.mark.parametrize(
    ("function", "note"),
    [
        (lambda sample: 1 / 0, "ZeroDivisionError"),
        (lambda sample: 0.03, "not a gofkit.Result"),
        (lambda sample: Result(statistic=1, pvalue=1.5), "p-value 1.5"),
        (lambda sample: Result(statistic=1), "p-value nan"),
        (lambda sample: Result(statistic=float("nan"), pvalue=0.001), "NaN"),
        (overwrite, "read-only"),
        (rebind, "read-only"),
    ],
)
def test_a_faulty_test_fails_alone(fit, function, note):
    gofkit.register_test("faulty")(function)
    report = gofkit.run(fit, tests=["faulty", "edge_poly3"])
    assert report["faulty"].status == "failed"
    assert note in report["faulty"].note
    assert np.isnan(report["faulty"].pvalue)
    assert report["edge_poly3"] == gofkit.edge(fit)


def test_training_rows_without_a_design_keep_the_training_forms(fit, rows):
    bare = gofkit.run(y=rows.y, p=fit.predict(), sample="training", tests="all")
    kept = ["hosmer_lemeshow", "ebrahim_farrington", "pigeon_heyse", "giviti"]
    assert_same(gofkit.run(fit, tests=kept), {name: bare[name] for name in kept})
    for name in ("edge_poly3", "stukel", "overall", "osius_rojek"):
        assert bare[name].status == "not_applicable"
        assert "design" in bare[name].note


def test_same_answer_whatever_the_workers_and_the_company(fit):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    together = gofkit.run(fit, tests=["projection", "tsiatis", "stute_zhu"], rng=3)
    for name in together:
        assert gofkit.run(fit, tests=name, rng=3, n_jobs=2)[name].pvalue == together[name].pvalue
    assert gofkit.run(fit, tests="projection", rng=4)["projection"] != together["projection"]
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    first, second = (gofkit.run(fit, tests="skce", rng=np.random.default_rng(1)) for _ in range(2))
    assert_same(first, second, rel=0)


def test_the_callers_arrays_are_neither_changed_nor_relied_on(rows):
    X, y, p = rows[["x", "z"]].to_numpy().copy(), rows.y.to_numpy().copy(), rows.p.to_numpy() ** 2
    before = X.copy(), y.copy(), p.copy()
    report = gofkit.run(X=X, y=y, p=p, **EVERYTHING)
    assert all((now == then).all() for now, then in zip((X, y, p), before, strict=True))
    X[:], y[:], p[:] = 0, 0, 0.5
    fresh = gofkit.run(X=before[0], y=before[1], p=before[2], **EVERYTHING)
    assert report.to_json() == fresh.to_json()


def test_results_are_read_only_and_can_be_pickled(fit):
    report = gofkit.run(fit)
    with pytest.raises(TypeError):
        report["overall"] = Result()
    with pytest.raises(dataclasses.FrozenInstanceError):
        report["overall"].pvalue = 0
    assert pickle.loads(pickle.dumps(report)).to_json() == report.to_json()


def test_a_limit_is_named_and_can_be_lifted(fit):
    refused = gofkit.run(fit, tests="le_cessie", options={"le_cessie": {"max_rows": 100}})
    assert "{'le_cessie': {'max_rows': 400}}" in refused["le_cessie"].note
    gofkit.register_test("small", limit=10)(lambda sample: Result(statistic=0, pvalue=1))
    assert gofkit.run(fit, tests="small")["small"].status == "not_applicable"
    assert (
        gofkit.run(fit, tests="small", options={"small": {"max_rows": None}})["small"].pvalue == 1
    )


def test_import_and_edge_leave_the_slow_packages_alone():
    code = (
        "import sys, numpy as np, gofkit; assert 'scipy.special' not in sys.modules;"
        "assert gofkit.edge(y=np.arange(99) % 2, p=np.linspace(0.1, 0.8, 99)).status == 'ok';"
        "print({'pandas', 'scipy.stats', 'statsmodels', 'sklearn', 'joblib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_row_blocks_do_not_change_results(fit, monkeypatch):
    whole = gofkit.run(fit, **EVERYTHING)
    monkeypatch.setattr("gofkit._numerics.arrays._BLOCK_ROWS", (37, 37))
    assert_same(whole, gofkit.run(fit, **EVERYTHING))


@pytest.mark.parametrize("weights", [[], [-1, 1], [np.nan], [np.inf], [[1, 2]], "a"])
def test_weighted_chi2_refuses_bad_weights(weights):
    with pytest.raises(InputError, match="weights"):
        gofkit.weighted_chi2_sf(1, weights)


def test_weighted_chi2_at_its_ends():
    assert [gofkit.weighted_chi2_sf(q, [1, 0.5]) for q in (-1, 0, 1e9, np.inf)] == [1, 1, 0, 0]
    assert [gofkit.weighted_chi2_sf(q, [0, 0]) for q in (-1, 0, 1)] == [1, 0, 0]


@pytest.mark.parametrize(
    ("labels", "pos_label", "names"),
    [
        (["good", "poor"], "poor", [".pred_poor", ".pred_good"]),
        (["poor", "good"], "good", ["good.prob", "poor.prob"]),
        (["good", "poor"], "poor", ["other", "good"]),
        ([0, 1], None, ["p_1", "p_0"]),
        ([False, True], None, ["prob_True", "prob_False"]),
        ([1.0, 2.0], 2, ["p_2", "p_1"]),
        ([2, 1], 1, [0, 1]),
        (["good", "bad"], "bad", [0, 1]),
    ],
)
def test_the_event_may_have_the_first_of_two_columns(rows, labels, pos_label, names):
    y, p = np.array(labels)[rows.y], rows.p**2
    both = pd.DataFrame(np.column_stack([p, 1 - p]), columns=names)
    report = gofkit.run(y=y, p=both, pos_label=pos_label)
    assert report.metrics.brier == pytest.approx(np.mean((rows.y - p) ** 2))
    assert report.repair.predict(both) == pytest.approx(report.repair.p)


def test_columns_that_are_numbered_from_one_keep_their_order(rows):
    both = pd.DataFrame({"p_1": 1 - rows.p, "p_2": rows.p})
    brier = gofkit.run(y=rows.y, p=both).metrics.brier
    assert brier == pytest.approx(np.mean((rows.y - rows.p) ** 2))


@pytest.mark.parametrize("entry", [gofkit.run, gofkit.edge])
def test_the_warning_of_training_rows_points_at_the_users_line(entry, fit, rows):
    for given in ({"model": fit, "X": rows}, {"p": fit.predict()}):
        with pytest.warns(gofkit.GofkitWarning, match="training rows") as caught:
            entry(y=rows.y, **given)
        assert caught[0].filename == __file__

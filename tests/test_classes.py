"""Three or more classes."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from sklearn.linear_model import LogisticRegression

import gofkit
from gofkit import InputError
from gofkit._cli.main import main
from tests.helpers import assert_same

NAMES = np.array(["cat", "dog", "eel", "fox"])


def drawn(temperature=1.0, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    logits = 1.5 * rng.normal(size=(n, 4))
    y = (logits / temperature + rng.gumbel(size=logits.shape)).argmax(axis=1)
    return y, softmax(logits, axis=1)


def test_each_class_and_the_top_label_are_binary_reports():
    y, p = drawn(1.1)
    report = gofkit.run(y=y, p=p)
    assert isinstance(report, gofkit.GroupedReport)
    parts = [gofkit.run(y=y == k, p=p[:, k]) for k in range(4)]
    for k, part in enumerate(parts):
        assert_same(part, report[k])
    top = gofkit.run(y=p.argmax(axis=1) == y, p=p.max(axis=1))
    assert_same(top, report.top_label)
    least = min(part["overall"].pvalue for part in parts)
    assert report.pvalue == pytest.approx(min(8 * least, 2 * top["overall"].pvalue))


def test_the_temperature_is_the_likeliest_and_mends_new_rows():
    y, p = drawn(1.6)
    report = gofkit.run(y=y, p=p)

    def loss(t):
        return -2 * log_softmax(np.log(p) / t, axis=1)[np.arange(len(y)), y].sum()

    best = minimize_scalar(loss, bounds=(0.5, 3), method="bounded", options={"xatol": 1e-9})
    repair = pickle.loads(pickle.dumps(report.repair))
    assert repair.coefficients["temperature"] == pytest.approx(best.x, rel=1e-6)
    assert repair.gain == pytest.approx(loss(1) - best.fun)
    assert f"temperature of {best.x:.3g}" in " ".join(str(report).split())
    y, p = drawn(1.6, seed=1)
    assert gofkit.run(y=y, p=p).pvalue < 1e-6
    assert gofkit.run(y=y, p=repair.predict(p)).pvalue > 0.05


@pytest.mark.parametrize("spell", ["{}", "p_{}", "{}.prob"])
def test_columns_are_matched_by_name_in_any_order(spell):
    y, p = drawn()
    frame = pd.DataFrame(p, columns=[spell.format(name) for name in NAMES]).iloc[:, ::-1]
    named, numbered = gofkit.run(y=NAMES[y], p=frame), gofkit.run(y=y, p=p)
    for k, name in enumerate(NAMES):
        assert_same(numbered[k], named[name])


def test_models_bring_their_classes():
    y, p = drawn()
    X, labels = np.log(p[:, 1:] / p[:, :1]), NAMES[::-1][y]
    clf = LogisticRegression().fit(X[:700], labels[:700])
    frame = pd.DataFrame(clf.predict_proba(X[700:]), columns=clf.classes_)
    report = gofkit.run(clf, X[700:], labels[700:], tests="edge")
    assert_same(gofkit.run(y=labels[700:], p=frame, tests="edge")["dog"], report["dog"])
    fit = sm.MNLogit(y[:700], X[:700]).fit(disp=0)
    expected = gofkit.run(y=y[700:], p=fit.predict(X[700:]), tests="edge")
    assert gofkit.run(fit, X[700:], y[700:], tests="edge").pvalue == pytest.approx(expected.pvalue)


def test_a_class_that_never_occurs_is_still_tested():
    y, p = drawn()
    report = gofkit.run(y=y[y < 3], p=p[y < 3])
    assert report.summary().pvalue_adjusted[3] < 1e-6


def test_dropped_rows_weights_and_clusters_reach_every_class():
    y, p = drawn(1.6)
    p[5], cluster, weights = np.nan, np.arange(len(y)) // 10, np.arange(len(y)) % 3
    given = {"cluster": cluster, "sampling_weights": weights, "missing": "drop"}
    report = gofkit.run(y=y, p=p, **given)
    assert_same(gofkit.run(y=y == 2, p=p[:, 2], **given), report[2])
    assert np.flatnonzero(np.isnan(report.repair.p[:, 0])).tolist() == [5]


Y, P = drawn(n=200)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"y": NAMES[Y], "p": P}, "without names"),
        ({"y": Y + 1, "p": P}, "without names"),
        ({"y": NAMES[Y], "p": pd.DataFrame(P, columns=list("abcd"))}, "columns of p are 'a'"),
        ({"y": Y, "p": P * 0.9}, "do not add up to 1"),
        ({"y": Y, "p": np.log(P)}, "softmax"),
        ({"y": Y, "p": P[:, 0]}, "4"),
        ({"y": Y, "p": P, "sample": "training"}, "training rows"),
        ({"y": Y, "p": P, "by": Y % 2}, "not tested with by"),
    ],
)
def test_nothing_is_guessed(given, message):
    with pytest.raises(InputError, match=message):
        gofkit.run(**given)


def test_binary_routes_refuse_classes():
    with pytest.raises(InputError, match="4 classes"):
        gofkit.edge(y=Y, p=P)


def test_many_classes_print_only_the_worst():
    rng = np.random.default_rng(0)
    logits = 2 * rng.normal(size=(3000, 80))
    y = (logits / 2 + rng.gumbel(size=logits.shape)).argmax(axis=1)
    report = gofkit.run(y=y, p=softmax(logits, axis=1))
    assert len(report) == 80
    assert str(report).count("Class: ") == 2


def test_the_class_columns_of_a_file(tmp_path, capsys):
    y, p = drawn(1.6)
    pd.DataFrame(p, columns=NAMES).assign(y=NAMES[y]).to_csv(path := tmp_path / "a.csv")
    files = ["--html", str(tmp_path / "a.html"), "--plot", str(tmp_path / "a.png")]
    command = ["check", str(path), "--outcome", "y", "--prob", *NAMES[::-1], *files]
    assert main([*command, "--format", "json", "--fail-below", "0.05"]) == 1
    found, expected = json.loads(capsys.readouterr().out), gofkit.run(y=y, p=p)
    assert found["pvalue"] == pytest.approx(expected.pvalue, rel=1e-6)
    assert "temperature" in (tmp_path / "a.html").read_text()


def test_a_class_that_was_ruled_out_is_not_blamed_on_the_temperature():
    y, p = drawn()
    p[np.arange(3), y[:3]] = 0
    change = gofkit.run(y=y, p=p / p.sum(axis=1, keepdims=True)).repair.change
    assert change.startswith("Classes of p = 0 occurred. Raise each 0 to")

"""Pickles name nothing private, and those of every release open whole.

The files that hold them are never renewed. `tests.stored_objects` wrote those named "pickles": one
with release 0.2.0, and one for each version of the state since.
"""

import gzip
import json
import lzma
import pickle
import pickletools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import gofkit
from gofkit._plugins.registry import registry
from tests import stored_objects
from tests.stored_objects import answers, as_plain

DATA = Path(__file__).parent / "data"


def cases_in(file):
    return pickle.loads(lzma.decompress((DATA / f"{file}.xz").read_bytes()))


# Each name has a pickle, and the answers that its release gave.
STORED = {
    f"{version}: {name}": case
    for version in ("0.2.0", "1")
    for name, case in cases_in(f"pickles_{version}").items()
}
EARLIER = cases_in("reports.pickle")
# A report holds no segments, and no repair that was not yet asked for. Today's search finds them.
SEARCHED = re.compile(
    "^(?!new)[^/]*/(groups/\\d+/|totals/|models/\\d+/|top_label/)*segments|unread.*(repair|diagnosis)"
)
# What today's code computes from the stored rows by a corrected method; and the monitor's format.
CORRECTED = re.compile(
    "monitor/(version|checksum)"
    "|^earlier.*(rms_error|/tolerance/pvalue|brier_interval)"
    "|^earlier: clusters.*(/residual|ece_by_chance)"
    "|^(?!new).*(difference_(robust_)?|: cluster.*)(lower|upper|_interval)"
    "|: censored.*(ece_by_chance|rms_error|total_error)"
)


def entries(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from entries(item, f"{path}/{key}")
    else:
        yield path, value


def assert_gives(found, expected, name):
    """Later releases may give more."""
    found = dict(entries(found, name))
    # A validation's intercept has a name of its own now.
    found = {key.replace("/joint_", "/"): value for key, value in found.items()} | found
    for key, value in entries(expected, name):
        if SEARCHED.search(key):
            continue
        if CORRECTED.search(key):
            assert type(found[key]) is type(value), key
        elif isinstance(value, float):
            assert found[key] == pytest.approx(value, rel=1e-6, abs=1e-9, nan_ok=True), key
        else:
            assert found[key] == value, key


def private_names(stored):
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    return {text for text in texts if re.match(r"gofkit\._|gofkit_builtin", text)}


@pytest.mark.parametrize("name", STORED)
def test_what_a_release_pickled_gives_what_it_did(name):
    stored, expected = STORED[name]
    case = pickle.loads(stored)
    found = as_plain(answers(*case))
    assert_gives(found, expected, name)
    assert not private_names(pickle.dumps(case))


@pytest.mark.parametrize("group", ["reports", "repairs", "others"])
def test_a_new_pickle_names_nothing_private_and_gives_the_same(group):
    for name, case in getattr(stored_objects, group)():
        stored = pickle.dumps(case)
        assert not private_names(stored), name
        assert_gives(as_plain(answers(*pickle.loads(stored))), as_plain(answers(*case)), "new")


@pytest.mark.parametrize(("name", "count"), [("repairs", 10), ("scan_and_class_repairs", 7)])
def test_earlier_repairs_predict_what_they_did(name, count):
    cases = pickle.loads(gzip.decompress((DATA / f"{name}.pickle.gz").read_bytes()))
    assert len(cases) >= count
    for repair, p, X, expected in cases:
        assert repair.predict(p, X) == pytest.approx(expected, rel=1e-9), repair.change
        assert gofkit.Repair.from_json(repair.to_json()).predict(p, X) == pytest.approx(expected)
        assert repair.p.shape[0] > 0


@pytest.mark.parametrize("name", EARLIER)
def test_earlier_reports_give_what_they_did(name):
    stored, text = EARLIER[name]
    report = pickle.loads(stored)
    name = (
        f"earlier: {name}"
        if "read before" in name or name == "monitor"
        else f"earlier: {name}, unread"
    )
    assert_gives(json.loads(report.to_json()), json.loads(text), name)
    if not isinstance(report, gofkit.Accumulator | gofkit.Monitor):
        assert "n = 240" in str(report)


def test_old_repairs_open_without_the_modules_that_they_name():
    code = (
        "import sys, gzip, pickle, gofkit, gofkit_builtin; gofkit_builtin.__path__ = [];"
        "cases = pickle.load(gzip.open(sys.argv[1]));"
        "assert not hasattr(sys.modules['gofkit_builtin.repairs.maps'], '__file__');"
        "assert all(abs(fix.predict(p, X) - q).max() < 1e-9 for fix, p, X, q in cases)"
    )
    subprocess.run([sys.executable, "-c", code, DATA / "repairs.pickle.gz"], check=True)


def test_a_later_version_is_refused():
    with pytest.raises(gofkit.InputError, match="later release"):
        gofkit.pickles.restore("repair", gofkit.pickles.VERSION + 1, {})


def test_a_loaded_report_can_still_find_and_draw_all():
    report = pickle.loads(STORED["0.2.0: training, unread"][0])[0]
    assert report.full_repair.formula.startswith("y ~ x + ")
    assert (report.segments.pvalue_adjusted[0] < 1e-3, len(report.influence)) == (True, 200)
    assert len(report.plot(Figure()).axes) == 4


def test_a_report_keeps_its_repairs_and_no_cache(monkeypatch):
    (report,) = pickle.loads(STORED["0.2.0: holdout, unread"][0])
    unread = pickle.dumps(report)
    assert report.metrics.ici > 0 < len(report.segments) + len(report.curve)
    assert len(pickle.dumps(report)) == len(unread)
    steps = report.full_repair.steps
    for search in ("select_repair", "full_repair"):
        monkeypatch.delattr(f"gofkit._report.analysis.{search}")
    assert pickle.loads(pickle.dumps(report)).full_repair.steps == steps


def test_a_metric_that_was_added_later_is_unknown_without_the_rows():
    metrics = gofkit.pickles.restore("metrics", 1, {"ece": 0.1})
    assert metrics.ece == 0.1
    assert np.isnan([metrics.auc, *metrics.auc_interval]).all()


def test_a_scorer_carries_a_test_or_a_basis_of_the_users():
    gofkit.register_test("own")(stored_objects.own_test)
    gofkit.register_basis("cubed")(stored_objects.cubed)
    _, *arguments = pickle.loads(STORED["0.2.0: scorer of a metric"][0])
    scorers = [gofkit.scorer("own"), gofkit.scorer("edge_cubed")]
    stored = pickle.dumps(scorers)
    registry().tests.clear()
    assert not private_names(stored)
    assert [own(*arguments) for own in pickle.loads(stored)] == [s(*arguments) for s in scorers]


class Annotated(gofkit.Result):
    pass


def test_a_subclass_of_the_users_keeps_its_attributes():
    vars(result := Annotated("mine", 1.0, 1.0, 0.5))["remark"] = "mine"
    assert vars(pickle.loads(pickle.dumps(result))) == vars(result)

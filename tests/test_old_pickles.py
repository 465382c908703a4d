"""What an earlier release pickled opens whole. The files that hold it are never renewed."""

import gzip
import json
import lzma
import pickle
import re
from pathlib import Path

import pytest

import gofkit

DATA = Path(__file__).parent / "data"
# Each name has an object's pickle, and the JSON that the release gave for that object.
REPORTS = pickle.loads(lzma.decompress((DATA / "reports.pickle.xz").read_bytes()))
# What today's code computes from the stored rows by a corrected method; and the monitor's format.
CORRECTED = re.compile(
    "rms_error|/tolerance/pvalue|brier_interval|difference_(lower|upper)"
    "|^clusters.*(_interval|/lower|/upper|/residual|ece_by_chance)|^monitor: /(version|checksum)"
)


@pytest.mark.parametrize(("name", "count"), [("repairs", 10), ("scan_and_class_repairs", 7)])
def test_repairs_predict_what_they_did(name, count):
    cases = pickle.loads(gzip.decompress((DATA / f"{name}.pickle.gz").read_bytes()))
    assert len(cases) >= count
    for repair, p, X, expected in cases:
        assert repair.predict(p, X) == pytest.approx(expected, rel=1e-9), repair.change
        assert repair.p.shape[0] > 0


def entries(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from entries(item, f"{path}/{key}")
    else:
        yield path, value


@pytest.mark.parametrize("name", REPORTS)
def test_reports_give_what_they_did(name):
    stored, text = REPORTS[name]
    report, expected = pickle.loads(stored), dict(entries(json.loads(text)))
    if "read before" not in name:  # Today's code finds its repairs, and may find better ones.
        expected = {k: v for k, v in expected.items() if "repair" not in k and "diagnosis" not in k}
    found = dict(entries(json.loads(report.to_json())))
    for key, value in expected.items():
        if CORRECTED.search(f"{name}: {key}"):
            assert type(found[key]) is type(value), key
            continue
        near = pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value
        assert found[key] == near, key
    assert pickle.loads(pickle.dumps(report)).to_json() == report.to_json()
    if not isinstance(report, gofkit.Accumulator | gofkit.Monitor):
        assert "n = 240" in str(report)
        assert "n = 240" in report.to_html()


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [("_input.data", "_InputRefit", "InputRefit"), ("_streaming.evidence", "Drift", "Drift")],
)
def test_a_class_that_left_a_module_is_still_found_there(module, old, new):
    assert pickle.loads(f"cgofkit.{module}\n{old}\n.".encode()).__name__ == new

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import gofkit
from gofkit import Accumulator, InputError
from tests.helpers import assert_same

CUTS = [0.2, 0.35, 0.5, 0.8]
FROM_SUMS = [
    *("edge", "hosmer_lemeshow", "hosmer_lemeshow_large", "ebrahim_farrington", "pigeon_heyse"),
    *("calibration_in_the_large", "spiegelhalter"),
]


@pytest.mark.parametrize("batches", [1, 7, 400])
def test_any_order_and_batching_gives_the_one_shot_result(rows, batches):
    halves = Accumulator(CUTS), Accumulator([0, *CUTS, 1])
    for number, part in enumerate(np.array_split(np.argsort(rows.y.to_numpy()), batches)):
        halves[number % 2].update(rows.y[part], rows.p[part])
    report = halves[0].merge(halves[1]).update([], []).report(FROM_SUMS)
    expected = gofkit.run(y=rows.y, p=rows.p, binning=CUTS, tests=FROM_SUMS)
    assert {result.status for result in report.values()} == {"ok"}
    assert_same(expected, report, rel=1e-10)
    assert report.table.to_numpy() == pytest.approx(expected.table.to_numpy())
    assert report.metrics.brier == pytest.approx(expected.metrics.brier)


def test_tests_that_need_rows_or_other_cuts_say_so(rows):
    report = Accumulator(CUTS).update(rows.y, rows.p).report("all")
    assert "failed" not in {result.status for result in report.values()}
    assert "needs the rows" in report["giviti"].note
    assert "other cut points" in report["hosmer_lemeshow_width"].note
    assert "<img" in report.to_html()
    width = Accumulator().update(rows.y, rows.p).report("hosmer_lemeshow_width")
    assert_same(gofkit.run(y=rows.y, p=rows.p, tests="hosmer_lemeshow_width"), width)


def test_memory_is_constant(rows):
    sums = Accumulator().update(rows.y, rows.p)
    size = len(pickle.dumps(sums))
    for _ in range(20):
        sums.update(rows.y, rows.p)
    assert (len(pickle.dumps(sums)), sums.n) == (size, 8400)


def test_a_refused_batch_changes_nothing():
    sums = Accumulator().update(["ill", "well"], [0.3, 0.4], pos_label="ill")
    before = sums.to_json()
    for change in (
        lambda: sums.update([0, 1], [0.5, 70]),
        lambda: sums.update(["ill", "dead"], [0.5, 0.7], pos_label="ill"),
        lambda: sums.merge(Accumulator(CUTS)),
    ):
        with pytest.raises(InputError):
            change()
    assert sums.to_json() == before
    with pytest.raises(InputError, match="no rows"):
        Accumulator().report()


def test_json_keeps_everything(rows):
    sums = Accumulator(CUTS).update(rows.y, rows.p).update([1, 0], [0, np.nan], missing="drop")
    restored = Accumulator.from_json(sums.to_json())
    assert restored.report().to_json() == sums.report().to_json()
    assert len(restored.report().notes) == 2


def test_format_version_1_opens_whole():
    """Saved by the first release. Its rows: p = 0.2 with 1 of 10, and p = 0.7 with 4 of 10."""
    text = (Path(__file__).parent / "data" / "accumulator_v1.json").read_text()
    report = Accumulator.from_json(text).report(["hosmer_lemeshow", "spiegelhalter"])
    assert report["hosmer_lemeshow"].statistic == pytest.approx(1 / 1.6 + 9 / 2.1)
    assert report["spiegelhalter"].statistic == pytest.approx(0.6 / np.sqrt(0.576 + 0.336))
    assert report.notes == ("Rows dropped for missing values: 1.",)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda state: json.dumps(state)[:-9], "truncated"),
        (lambda state: b"\xff\xfe\x00", "not JSON"),
        (lambda state: "[1, 2]", "not a saved Accumulator"),
        (lambda state: json.dumps({**state, "format": "other"}), "not a saved Accumulator"),
        (lambda state: json.dumps({**state, "version": 2}), "Upgrade"),
        (lambda state: json.dumps({**state, "cuts": [0.5]}), "do not match"),
        (lambda state: json.dumps({**state, "sums": {}}), "damaged"),
        (
            lambda state: json.dumps({**state, "sums": {**state["sums"], "size": [0] * 5}}),
            "no rows",
        ),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(rows, damage, message):
    state = json.loads(Accumulator(CUTS).update(rows.y, rows.p).to_json())
    with pytest.raises(InputError, match=message):
        Accumulator.from_json(damage(state))


@pytest.mark.parametrize(
    ("first", "second", "label"), [([0, 1], [-1, 1], None), ([0], [-1], None), ([1, 2], [3], 2)]
)
def test_a_third_class_in_a_later_batch_is_refused(first, second, label):
    stored = Accumulator().update(first, [0.4] * len(first), pos_label=label).to_json()
    with pytest.raises(InputError, match="more than two classes"):
        Accumulator.from_json(stored).update(second, [0.4] * len(second), pos_label=label)


def test_equal_labels_of_other_types_are_one_class():
    sums = Accumulator()
    for y in ([0, 1], [False, True], [0.0, 1.0]):
        sums.update(y, [0.2, 0.6], pos_label=1)
    assert sums.n == 6

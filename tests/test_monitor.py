"""The Monitor. False alarms and delays are in studies/monitor.py."""

import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

import gofkit
from gofkit import InputError, Monitor
from gofkit._rows.rows import Rows
from gofkit._streaming.evidence import Evidence
from studies.monitor import DRIFTS, batch


def watched(drift=None, good=20, bad=0, seed=0, **keywords):
    rng, monitor = np.random.default_rng(seed), Monitor(**keywords)
    for number in range(good + bad):
        monitor.update(*batch(rng, drift=drift if number >= good else None))
    return monitor


def mean_evidence(p, truth, tolerance):
    """Over all outcomes of two batches of three rows."""
    total = 0.0
    for y in map(np.array, itertools.product([0, 1], repeat=6)):
        evidence = Evidence.empty()
        for part in (slice(3), slice(3, 6)):
            evidence = evidence.after(Rows(y[part], p[part]), tolerance)
        total += np.where(y, truth, 1 - truth).prod() * np.exp(evidence.log_value)
    return total


def test_the_evidence_of_a_true_model_has_mean_one():
    p = np.array([0.01, 0.3, 0.8, 0.5, 0.1, 0.6])
    assert mean_evidence(p, p, 0.0) == pytest.approx(1, abs=1e-12)
    assert mean_evidence(p, p + 0.15, 0.15) <= 1 < mean_evidence(p, p + 0.15, 0.0)


@pytest.mark.parametrize("name", DRIFTS)
def test_it_says_what_drifted_and_when(name):
    kind, drift = DRIFTS[name]
    monitor = watched(drift, good=30, bad=20)
    assert monitor.alarm
    assert monitor.drift.kind == kind
    assert abs(monitor.drift.since - 31) <= 3
    words = {"level": "too low", "slope": "too extreme", "curve": "too low at both ends"}
    assert monitor.drift.fault.startswith(words[kind])
    assert monitor.plot().lines[0].get_ydata().max() == pytest.approx(-np.log10(monitor.pvalue))


def test_a_tolerance_spares_a_small_error_and_not_a_large_one():
    assert watched(lambda eta: eta + 0.08, 0, 400).alarm
    spared = watched(lambda eta: eta + 0.08, 0, 400, tolerance=0.02)
    assert not spared.alarm
    assert "does not show that the error is within" in str(spared)
    assert watched(lambda eta: eta + 0.4, 0, 30, tolerance=0.02).alarm


def test_it_says_when_its_rows_are_too_few_for_the_tolerance():
    """At p = 0.5, ten standard errors of 40,000 rows are 0.025."""
    for tolerance, is_warned in [(0.02, True), (0.03, False)]:
        monitor = Monitor(tolerance=tolerance).update([20_000], [0.5], trials=[40_000])
        assert ("easily missed" in " ".join(str(monitor).split())) == is_warned


def test_a_quiet_stretch_of_a_rare_event_that_scatters_is_no_lasting_drift():
    """Their mean is 0.45 of the 5 expected, but one batch with 40 events could make that up."""
    monitor = Monitor()
    for events in [0, 1, 7, 0, 2, 1, 0, 6, 3, 0, 1, 8, 1, 0, 2, 4] * 2:
        monitor.update([events], [0.0025], trials=[2000])
    assert monitor.alarm
    assert monitor.drift.course != "lasting"


def test_an_impossible_outcome_raises_the_alarm_and_it_stays():
    monitor = watched().update([1, 0], [0.0, 0.5])
    assert "exactly 0 or 1" in monitor.update([1, 0], [0.5, 0.5]).drift.fault


def test_counts_are_as_the_rows():
    grouped = Monitor().update([9, 2], [0.3, 0.6], trials=[10, 3])
    single = Monitor().update([1] * 9 + [0, 1, 1, 0], [0.3] * 10 + [0.6] * 3)
    assert grouped.pvalue == pytest.approx(single.pvalue)
    assert grouped.pvalue < 0.5


def test_the_state_does_not_grow():
    monitor, sizes = Monitor(), []
    for _ in range(3):
        for _ in range(700):
            monitor.update([0, 1], [0.4, 0.6])
        sizes.append(len(json.loads(monitor.to_json())["state"]["history"]))
    assert max(sizes) <= 500


def test_a_saved_monitor_goes_on_as_the_first_does():
    monitor, more = watched(DRIFTS["shift of 0.3"][1], 5, 10), batch(np.random.default_rng(9))
    restored = Monitor.from_json(
        json.dumps(json.loads(monitor.to_json()), sort_keys=True, indent=1)
    )
    assert str(restored.update(*more)) == str(monitor.update(*more))
    assert json.loads(restored.to_json()) == json.loads(monitor.to_json())


def test_version_1_opens():
    monitor = Monitor.from_json((Path(__file__).parent / "data" / "monitor_v1.json").read_text())
    assert (monitor.batches, monitor.alarm, monitor.tolerance) == (2, True, 0.01)
    assert (monitor.drift.kind, monitor.drift.n, monitor.drift.events) == ("level", 100, 60)
    with pytest.raises(InputError, match="counted already"):
        monitor.update([1], [0.5], key="monday")
    assert monitor.update([60], [0.2], trials=[100]).drift.events == 120


def test_version_1_keeps_its_evidence_when_it_gains_learners():
    text = (Path(__file__).parent / "data" / "monitor_v1.json").read_text()
    old = json.loads(text)["state"]["evidence"]
    # One trial at even odds moves the evidence by little.
    new = json.loads(Monitor.from_json(text).update([1], [0.5]).to_json())["state"]["evidence"]
    assert len(new["prior"]) == len(old["prior"]) + 3
    assert np.exp(new["prior"]).sum() == pytest.approx(1)
    before, after = (logsumexp(np.add(e["prior"], e["wealth"])) for e in (old, new))
    assert abs(after - before) < np.log(2)


def test_version_2_opens():
    monitor = Monitor.from_json((Path(__file__).parent / "data" / "monitor_v2.json").read_text())
    assert (monitor.batches, monitor.tolerance, monitor.drift.course) == (8, 0.01, "lasting")
    for _ in range(5):
        monitor.update([40], [0.2], trials=[200])
    assert monitor.drift.course == "passed"


def test_version_3_opens():
    monitor = Monitor.from_json((Path(__file__).parent / "data" / "monitor_v3.json").read_text())
    assert "Alarm at batch 2 (2024-05-02)" in str(monitor)
    with pytest.raises(InputError, match="counted already"):
        monitor.update([20], [0.2], trials=[100], key="2024-05-01")


def test_an_alarm_names_the_key_of_its_batch():
    monitor = Monitor().update([20], [0.2], trials=[100])
    monitor.update([60], [0.2], trials=[100], key=pd.Timestamp("2024-05-02"))
    assert "From about batch 2 (2024-05-02) the" in " ".join(str(monitor).split())
    (level,) = (x for x in monitor.plot().lines if x.get_label().startswith("Alarm"))
    assert level.axes.yaxis.get_major_formatter()(level.get_ydata()[0]) == "20"
    assert "of 20" in level.get_label()


def test_an_error_in_a_few_high_predictions_exceeds_the_tolerance():
    """The risk never passes 0.1, and the rms error is 0.04."""
    rng, tight, loose = np.random.default_rng(0), Monitor(tolerance=0.02), Monitor(tolerance=0.06)
    for p in expit(rng.normal(-5.5, 2, (30, 2000))):
        y = rng.random(2000) < np.minimum(p, 0.1)
        tight.update(y, p), loose.update(y, p)
    assert (tight.alarm, loose.alarm) == (True, False)


def test_an_error_that_has_only_shrunk_has_not_passed():
    rng, monitor = np.random.default_rng(0), Monitor()
    for shift in [2] * 5 + [0.8] * 3:
        monitor.update(*batch(rng, 500, drift=partial(np.add, shift)))
    assert monitor.drift.course != "passed"


def test_an_error_within_the_tolerance_is_not_to_be_repaired_after_a_dip():
    rng, monitor = np.random.default_rng(0), Monitor(tolerance=0.05)
    for shift in [1.5] * 3 + [0.15] * 40:
        monitor.update(*batch(rng, 1000, drift=partial(np.add, shift)))
    assert monitor.drift.course == "passed"


def test_impossible_outcomes_that_recur_have_not_passed():
    rng, monitor = np.random.default_rng(0), watched(good=5)
    for _ in range(15):
        y, p = batch(rng)
        p[y.argmax()] = 0
        monitor.update(y, p)
    assert "Find out why" in " ".join(str(monitor).split())
    assert monitor.drift.course == "unclear"


def test_a_drift_from_version_1_is_kept_and_can_pass():
    monitor = Monitor.from_json((Path(__file__).parent / "data" / "monitor_v1.json").read_text())
    for _ in range(12):
        monitor.update([20], [0.2], trials=[100])
    assert (monitor.drift.n, monitor.drift.events, monitor.drift.course) == (100, 60, "passed")


BATCH = np.arange(60)
COURSES = {
    "lasting": (0.3 * (BATCH >= 20), 21),
    "scatter": (np.random.default_rng(1).normal(0, 0.5, 60), None),
    "passed": (0.6 * (BATCH // 4 == 5), 21),
    "unclear": (1.0 * (BATCH == 59), 60),
    "lasting, after a larger dip": (1.5 * (BATCH // 4 == 1) - 0.3 * (BATCH >= 35), 36),
    "lasting, after a like dip": (1.5 * (BATCH // 4 == 1) + 0.3 * (BATCH >= 35), 36),
}


@pytest.mark.parametrize("name", COURSES)
def test_only_a_lasting_drift_is_to_be_repaired(name):
    (shifts, since), rng, monitor = COURSES[name], np.random.default_rng(0), Monitor()
    for shift in shifts:
        monitor.update(*batch(rng, 400, drift=partial(np.add, shift)))
    assert monitor.drift.course == name.split(",")[0]
    assert ("For a repair" in " ".join(str(monitor).split())) == name.startswith("lasting")
    assert since is None or abs(monitor.drift.since - since) <= 2


@pytest.mark.parametrize(
    ("y", "p", "more"),
    [
        ([0, 1], [0.5, 1.5], {}),
        ([0, 1], [0.5, np.nan], {}),
        ([], [], {}),
        ([0, 1], [0.5], {}),
        ([-1, 1], [0.5, 0.5], {}),
        ([0, 1], [0.5, 0.5], {"pos_label": 0}),
        ([0, 1], [0.5, 0.5], {"weights": [0, 0]}),
    ],
)
def test_a_refused_batch_changes_nothing(y, p, more):
    monitor = watched(good=2)
    before = monitor.to_json()
    with pytest.raises(InputError):
        monitor.update(y, p, key="a", **more)
    assert monitor.to_json() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-9], "truncated"),
        (lambda text: text.replace('"n": 400', '"n": 401'), "damaged"),
        (lambda text: text.replace('"version": 5', '"version": 6'), "Upgrade"),
        (lambda text: gofkit.Accumulator().to_json(), "not a saved Monitor"),
    ],
)
def test_damage_is_noticed(damage, message):
    with pytest.raises(InputError, match=message):
        Monitor.from_json(damage(watched(good=2).to_json()))


@pytest.mark.parametrize(("bend", "where"), [(0.3, "at both ends"), (-0.3, "in the middle")])
def test_a_level_with_a_bend_is_one_statement(bend, where):
    y, p = batch(np.random.default_rng(0), 20_000, 0, lambda eta: eta + 0.5 + bend * (eta**2 - 1))
    assert Monitor().update(y, p).drift.fault.startswith(f"too low, most of all {where}")

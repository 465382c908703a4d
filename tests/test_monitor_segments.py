"""A monitor with covariates, its running interval, and its relative tolerance."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from gofkit import InputError, Monitor
from gofkit._cli.main import main
from gofkit._streaming.drift import gap_interval
from gofkit._streaming.search import leads_of
from studies.monitor import batch_with_covariates

DATA = Path(__file__).parent / "data"


def fed(monitor, batches, segment=None, seed=0, **design):
    rng = np.random.default_rng(seed)
    for _ in range(batches):
        X, y, p, _ = batch_with_covariates(rng, segment, **design)
        monitor.update(y, p, X=X)
    return monitor


@pytest.mark.parametrize("segment", ["site == 'C'", "a > 1.28", "a > 0.52 and b < -0.52", "k == 3"])
def test_an_error_that_cancels_is_named_sized_and_followed(segment):
    monitor = fed(fed(Monitor(), 5), 16, segment, 1)
    drift, (X, _, p, truth) = (
        monitor.drift,
        batch_with_covariates(np.random.default_rng(2), segment, n=50_000),
    )
    named, true = X.eval(drift.segment), X.eval(segment)
    assert (named & true).sum() / (named | true).sum() > 0.75
    assert (drift.fault, drift.course) == ("too low", "lasting")
    assert drift.segment in " ".join(str(monitor).split())
    assert 0 < monitor.gap_interval[0] < (truth - p)[named].mean() < monitor.gap_interval[1]
    assert fed(monitor, 8, seed=3).drift.course == "passed"


def test_the_evidence_of_a_true_model_has_a_mean_of_one():
    """By summing over all outcomes of two batches. The second has a new level."""
    batches = [(["a", "b"], [0.2, 0.7]), (["a", "c"], [0.4, 0.1])]
    mean = 0
    for outcomes in np.ndindex(3, 3, 3, 3):
        monitor, chance = Monitor(), 1
        for (levels, p), y in zip(batches, np.reshape(outcomes, (2, 2)), strict=True):
            monitor.update(y, p, X=pd.DataFrame({"g": levels}), trials=[2, 2])
            chance *= binom.pmf(y, 2, p).prod()
        mean += chance * np.exp(json.loads(monitor.to_json())["state"]["history"][-1][1])
    # No box is proposed yet, which leaves a third of the segments' half of 1/2 + 1/6 unused.
    assert mean == pytest.approx(1 - (2 / 3) / 6, abs=1e-5)


def test_the_evidence_keeps_its_mean_while_proposed_boxes_hand_on_their_wealth():
    """By summing over all outcomes of one more batch, which adds the weight of its start."""
    monitor, (X, _, p, _) = fed(Monitor(), 5), batch_with_covariates(np.random.default_rng(1), n=4)
    text, mean = monitor.to_json(), 0

    def evidence(own):
        return np.exp(json.loads(own.to_json())["state"]["history"][-1][1])

    for y in np.ndindex(2, 2, 2, 2):
        mean += binom.pmf(y, 1, p).prod() * evidence(Monitor.from_json(text).update(y, p, X=X))
    # Boxes without rows leave some of the start's weight of 1/42 unused.
    assert evidence(monitor) - 1 / 42 / 6 - 1e-9 < mean < evidence(monitor) + 1e-9


def test_a_drift_of_all_rows_names_no_segment():
    rng, monitor = np.random.default_rng(0), Monitor()
    for _ in range(6):
        X, _, p, _ = batch_with_covariates(rng)
        monitor.update(rng.random(len(p)) < 1.2 * p, p, X=X)
    assert (monitor.alarm, monitor.drift.segment) == (True, None)


@pytest.mark.parametrize(
    ("early", "late"),
    [("old", "new"), (1.0, np.nan), (1, 2), (pd.Interval(0, 1), pd.Interval(1, 2))],
)
def test_a_value_that_first_appears_late_is_watched_across_saves(early, late):
    rng, monitor = np.random.default_rng(0), Monitor()
    for number in range(12):
        is_late = (np.arange(400) < 60) & (number >= 6)
        X = pd.DataFrame({"x": [late if own else early for own in is_late]})
        y = rng.random(400) < np.where(is_late, 0.6, 0.3 - 0.05 * is_late.any())
        monitor = Monitor.from_json(monitor.update(y, np.full(400, 0.3), X=X).to_json())
    assert X.eval(monitor.drift.segment).tolist() == is_late.tolist()


def test_the_state_is_bounded_holds_no_rows_and_goes_on_exactly():
    monitor = fed(Monitor(), 12, "site == 'C'")
    text = monitor.to_json()
    restored = fed(Monitor.from_json(json.dumps(json.loads(text), sort_keys=True)), 3, seed=1)
    assert json.loads(restored.to_json()) == json.loads(fed(monitor, 3, seed=1).to_json())
    assert len(fed(monitor, 1, n=50_000).to_json()) < 1.3 * len(text) < 150_000


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_state_takes_covariates(version):
    text = (DATA / f"monitor_v{version}.json").read_text()
    monitor, old = Monitor.from_json(text), json.loads(text)["state"]
    fed(monitor, 12, "site == 'C'", n=5000, odds=3)
    assert (monitor.batches, monitor.drift.segment) == (
        old["evidence"]["batches"] + 12,
        "site == 'C'",
    )
    assert np.log(monitor.pvalue + 1e-300) <= -old["highest"]


def test_version_4_opens():
    monitor = Monitor.from_json((DATA / "monitor_v4.json").read_text())
    assert (monitor.relative_tolerance, monitor.drift.segment) == (0.05, "site == 'b'")
    X = pd.DataFrame({"site": ["a", "b"], "age": [30, 60]})
    monitor.update([200, 400], [0.3, 0.3], X=X, trials=[1000, 1000])
    assert monitor.batches == 4


def test_version_5_opens():
    monitor = Monitor.from_json((DATA / "monitor_v5.json").read_text())
    monitor.update([200], [0.3], X=pd.DataFrame({"site": ["a"], "age": [30]}), trials=[1000])
    assert (monitor.batches, monitor.drift.segment, monitor.drift.n) == (4, "site == 'a'", 6000)


def test_version_4_goes_on_with_its_pairs():
    """Its drift is in a > 0.5 and k == 1. Its sums alone must propose that pair again."""
    saved = json.loads((DATA / "monitor_v4_pairs.json").read_text())
    monitor, old = Monitor.from_json(json.dumps(saved)), saved["state"]["watch"]
    assert vars(monitor.drift) == old["drift"]
    assert monitor.pvalue == np.exp(-saved["state"]["highest"])
    assert leads_of(monitor._state.watch.sums)[0].box == tuple(map(tuple, old["named"]))
    X = pd.DataFrame({"a": [1, 1, -1], "site": "24", "k": [1, 2, 1]})
    for _ in range(5):  # The release that saved it needs as many.
        monitor.update([55, 123, 123], [0.3] * 3, X=X, trials=[100, 450, 450])
    assert (monitor.drift.segment, monitor.drift.course) == (old["drift"]["segment"], "lasting")
    assert monitor.drift.n == old["drift"]["n"] + 500


def test_columns_that_cannot_be_watched_are_named_and_a_refused_batch_adds_nothing():
    X, y, p, _ = batch_with_covariates(np.random.default_rng(0))
    X = X.assign(when=pd.Timestamp("2026-01-01"), who=[f"id-{j}" for j in range(len(y))])
    monitor = Monitor().update(y, p, X=X)
    text = monitor.to_json()
    assert "'when', 'who'" in " ".join(str(monitor).split())
    assert "id-7" not in text
    for wrong, words in [(None, "'a'"), (X.assign(z=y), "outcome"), (X.assign(a="x"), "numbers")]:
        with pytest.raises(InputError, match=words):
            monitor.update(y, p, X=wrong)
    assert monitor.to_json() == text


def test_a_relative_tolerance_goes_by_the_mean_prediction():
    def alarm(events, p, **limits):
        monitor = Monitor(**limits)
        return any(monitor.update([events], [p], trials=[100_000]).alarm for _ in range(20))

    assert alarm(150, 0.001, relative_tolerance=0.25)
    assert not alarm(120, 0.001, relative_tolerance=0.25)
    assert alarm(120, 0.001)
    assert alarm(12_000, 0.1, relative_tolerance=0.25, tolerance=0.01)


@pytest.mark.parametrize("risk", [0.002, 0.4])
def test_the_interval_covers_at_all_looks_together(risk):
    events = np.random.default_rng(0).binomial(200, risk, (100, 100)).cumsum(axis=1)
    ends = np.array(
        [[gap_interval(200 * t, e, 0, 0.1) for t, e in enumerate(row, 1)] for row in events]
    )
    assert ((ends[..., 0] > risk) | (ends[..., 1] < risk)).any(axis=1).mean() <= 0.1
    assert np.ptp(ends[:, -1], axis=1).mean() < 8 * np.sqrt(risk * (1 - risk) / 20_000)


def test_the_command_names_a_segment_however_the_files_spell_it(tmp_path, capsys):
    rng, flags = np.random.default_rng(0), ["--outcome", "y", "--prob", "p", "--missing", "drop"]
    state, file = str(tmp_path / "state.json"), str(tmp_path / "batch.csv")
    for spelling in (str.upper, str.lower, str.lower):
        X, y, p, _ = batch_with_covariates(rng, "site == 'C'", n=4000, odds=3)
        X.assign(site=X.site.map(spelling), y=y, p=p.where(X.index > 2)).to_csv(file)
        more = ["--covariates", "site", "C(k)", "--relative-tolerance", "0.02"]
        status = main(["monitor", state, file, *flags, *more])
    drift = Monitor.from_json(Path(state).read_text()).drift
    assert (status, drift.segment, drift.since) == (1, "site == 'C'", 1)
    assert drift.n > 1000
    assert main(["monitor", state, file, *flags, "--relative-tolerance", "0.1"]) == 2
    assert "--relative-tolerance" in capsys.readouterr().err

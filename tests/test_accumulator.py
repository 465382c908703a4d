import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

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
        (lambda state: json.dumps({**state, "version": 3}), "Upgrade"),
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


def planted(change, n=60_000, seed=1):
    """`change` is that of the log-odds, as an expression in the columns."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "gappy"])
    X = X.assign(gappy=X.gappy.where(rng.random(n) > 0.03), site=rng.choice(list("ABCDE"), n))
    X["k"] = 10 * rng.integers(6, size=n)
    truth = expit(0.6 * X.a - 1 + X.eval(change, engine="python"))
    return X, rng.random(n) < truth, expit(0.6 * X.a - 1), truth


def fed(sums, X, y, p, batches=3):
    for part in np.array_split(np.arange(len(X)), batches):
        sums.update(y.iloc[part], p.iloc[part], X=X.iloc[part])
    return sums


@pytest.mark.parametrize(
    ("box", "change"),
    [("b > 0.75 and site == 'B'", 1.0), ("gappy.isna()", -1.2), ("k == 30 and a > 0", 0.9)],
)
def test_with_covariates_a_box_is_found_counted_sized_and_repaired(box, change):
    X, y, p, truth = planted(f"{change} * ({box})")
    report = fed(Accumulator(), X, y, p).report(tolerance=0.01)
    assert (report.pvalue < 1e-10, report.within_tolerance) == (True, False)
    (segment,) = report.segments.itertuples()
    found, true = X.eval(segment.segment), X.eval(box)
    assert (found & true).sum() / (found | true).sum() > 0.8
    assert (segment.n, segment.events) == (found.sum(), y[found].sum())
    assert segment.gap_lower < (truth - p)[found].mean() < segment.gap_upper
    error = np.sqrt(np.mean((truth - p) ** 2))
    assert 0.8 < report.metrics.total_error / error < 1.15
    repair = gofkit.Repair.from_json(report.repair.to_json())
    assert np.sqrt(np.mean((truth - repair.predict(p, X)) ** 2)) < error / 2


def test_a_box_that_moves_the_slope_does_not_put_the_high_predictions_on_the_list():
    """The rows with a high a are nearly right, but not after a slope that the box has pulled."""
    X = planted("0 * a", 20_000)[0]
    p, box = expit(0.7 * X.a - 0.4 * X.b - 1), (X.b > 0.75) & (X.site == "C")
    y = np.random.default_rng(0).binomial(200, expit(logit(p) + 0.5 * box))
    report = Accumulator().update(y, p, X=X.assign(b=X.b > 0.75), trials=[200] * 20_000).report()
    assert report.segments.n[0] == report.segments.n.max() == 200 * box.sum()


def test_a_repair_from_sums_reads_a_bare_array():
    X, y, p, _ = planted("1.0 * (b > 1)", 8000)
    X = X[["gappy", "a", "b"]].to_numpy()
    repair = Accumulator().update(y, p, X=X).report().repair
    below, above = repair.predict([0.3, 0.3], [[0, 0, 0], [0, 0, 2]])
    assert below < 0.35 < 0.45 < above


def test_with_covariates_a_smooth_error_gets_a_smooth_repair():
    X, y, p, truth = planted("0.25 * (b**2 - 1)")
    repaired = fed(Accumulator(), X, y, p).report().repair.predict(p, X)
    assert np.mean((truth - repaired) ** 2) < np.mean((truth - p) ** 2) / 4


def test_a_rough_error_in_few_cells_is_not_repaired_by_levels():
    X, y, p, truth = planted("0.8 * sin(5 * a)")
    report = fed(Accumulator(), X[["a"]], y, p).report()
    for repair in (report.repair, report.full_repair):
        assert np.mean((truth - repair.predict(p, X)) ** 2) < np.mean((truth - p) ** 2)


def test_an_error_in_many_cells_of_a_pair_counts_in_full():
    X, y, p, truth = planted("0.6 * sin(7 * k * (1 + (site < 'C') + 2 * (site == 'D')))")
    size = fed(Accumulator(), X, y, p).report().metrics
    assert size.total_error == pytest.approx(np.sqrt(np.mean((truth - p) ** 2)), rel=0.06)


def test_with_covariates_a_true_model_passes_and_a_slope_is_blamed_on_none():
    report = fed(Accumulator(), *planted("0 * a")[:3]).report(tolerance=0.02)
    assert (report.pvalue > 0.05, report.within_tolerance, report.repair) == (True, True, None)
    assert fed(Accumulator(), *planted("0.3 * a")[:3]).report().diagnosis.kind == "slope"


def test_machines_that_share_their_cuts_merge_whatever_levels_they_saw():
    X, y, p, _ = planted("1.0 * (site == 'E')", 9000)
    order = np.append(np.arange(1000), 1000 + np.argsort(X.site[1000:].to_numpy()))
    X, y, p = (own.iloc[order[(order >= 1000) | (X.site[order] != "E")]] for own in (X, y, p))
    start = fed(Accumulator(), X[:500], y[:500], p[:500], 1).empty_copy().to_json()
    total = Accumulator()
    for part in (slice(5000), slice(5000, None)):
        machine = fed(Accumulator.from_json(start), X[part], y[part], p[part])
        total.merge(pickle.loads(pickle.dumps(machine)))
    merged, alone = total.report(), fed(Accumulator.from_json(start), X, y, p, 7).report()
    pd.testing.assert_frame_equal(merged.segments, alone.segments)
    assert (merged.segments.segment[0], total.n) == ("site == 'E'", len(X))
    assert merged.segments.n[0] == (X.site == "E").sum()
    assert merged.metrics.total_error == pytest.approx(alone.metrics.total_error)


def test_what_cannot_be_added_to_covariates_is_refused_and_changes_nothing():
    X, y, p, _ = planted("0 * a", 600)
    sums = fed(Accumulator(), X, y, p)
    before = sums.to_json()
    for change, words in [
        (lambda: sums.merge(Accumulator().update(y, p, X=X)), "empty_copy"),
        (lambda: sums.merge(Accumulator().update(y, p)), "all or none"),
        (lambda: sums.update(y, p), "all or none"),
        (lambda: sums.update(y, p, X=X.drop(columns="b")), "'b'"),
        (lambda: sums.update(y, p, X=X.assign(z=y)), "outcome"),
        (lambda: Accumulator().update(y, p).update(y, p, X=X), "all or none"),
        (lambda: Accumulator().update(y, p).report(tolerance=0.1), "Pass X"),
        (lambda: Accumulator.from_json(before.replace('"gappy"', '"gaps"')), "damaged"),
    ]:
        with pytest.raises(InputError, match=words):
            change()
    assert sums.update([], [], X=X[:0]).to_json() == before


def test_the_state_of_covariates_is_bounded_and_names_what_it_misses():
    X, y, p, _ = planted("0 * a")
    X = X.assign(who=X.index.map("id-{}".format), when=pd.Timestamp("2026"), serial=X.index)
    sums = fed(Accumulator(), X, y, p)
    text = sums.to_json()
    assert len(fed(sums, X, y, p).to_json()) < 1.1 * len(text) < 400_000
    assert "id-7" not in text
    assert "'serial', 'when', 'who'" in " ".join(sums.report().notes)


def test_format_version_2_opens_and_goes_on():
    """At p = 0.2, site a has 400 events in 2,000 trials, and site b has 800."""
    sums = Accumulator.from_json((Path(__file__).parent / "data/accumulator_v2.json").read_text())
    sums.update([300], [0.2], X=pd.DataFrame({"site": ["b"], "age": [45]}), trials=[1000])
    worst = sums.report().segments.iloc[0]
    assert (worst.segment, worst.n, worst.events) == ("site == 'b'", 3000, 1100)

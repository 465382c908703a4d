"""Covariates in Dask frames and folders. The sample is made small, so that the sums must work."""

import json
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gofkit
from gofkit._cli.main import main
from gofkit._numerics import sizes
from gofkit._streaming import pool
from tests.stored_objects import answers, as_plain
from tests.test_old_pickles import assert_gives, cases_in

# Reports whose repairs come from all rows, from the sample, and from boxes. Never renew the file.
STORED = cases_in("summed_reports")
COLUMNS = ["a", "b", "gappy", "site", "day"]


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(pool, "SAMPLE_ROWS", 3000)
    with dask.config.set(scheduler="sync"):
        yield


def planted(change, n=100_000):
    """`change` is that of the log-odds, as an expression in the columns."""
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.normal(size=(n, 3)), columns=COLUMNS[:3])
    rows["gappy"] = rows.gappy.where(rng.random(n) > 0.03)
    rows["site"] = rng.choice(list("ABCDE"), n)
    rows["day"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(rng.integers(365, size=n), "D")
    eta = 0.6 * rows.a - 1
    truth = expit(eta + rows.eval(change, engine="python"))
    return rows.assign(p=expit(eta), truth=truth, y=rng.random(n) < truth)


def run(rows, partitions=3, **keywords):
    frame = dd.from_pandas(rows, npartitions=partitions)
    return gofkit.run(X=frame[COLUMNS], y=frame.y, p=frame.p, **keywords)


def error(rows, p):
    return np.sqrt(np.mean((rows.truth - p) ** 2))


@pytest.mark.parametrize(
    ("box", "change"),
    [
        ("b > 1.2 and site == 'B'", 0.8),
        ("gappy.isna()", -0.8),
        ("day > '2026-11-01'", 0.4),
        ("a > -0.4 and b < 0.5 and site == 'C'", 2.5),
    ],
)
def test_a_planted_box_is_found_counted_sized_and_repaired(box, change):
    rows = planted(f"{change} * ({box})")
    report = run(rows, tolerance=0.005)
    assert report.pvalue < 1e-10
    assert report.within_tolerance is False
    for segment in report.segments.itertuples():
        inside = rows.query(segment.segment)
        assert (segment.n, segment.events) == (len(inside), inside.y.sum())
        assert segment.expected == pytest.approx(inside.p.sum())
        assert segment.gap_lower < (inside.truth - inside.p).mean() < segment.gap_upper
    found, true = rows.eval(report.segments.segment[0]), rows.eval(box)
    assert (found & true).sum() / (found | true).sum() > 0.8
    assert 0.8 < report.metrics.total_error / error(rows, rows.p) < 1.15
    left = error(rows, report.repair.predict(rows.p, rows)) / error(rows, rows.p)
    assert left < (0.75 if "day" in box else 0.5)  # A repair follows a date only in part.
    assert not len(report.repair.p)


@pytest.mark.parametrize("box", ["b > 2.33 and gappy < -1.5", "b > 2.33 and day > '2026-12-09'"])
def test_a_box_that_is_too_narrow_for_the_scan_is_the_repair(box):
    rows = planted(f"2.2 * ({box})", 200_000)
    report = pickle.loads(pickle.dumps(run(rows)))
    assert report.repair.change.startswith("Add an indicator of b > 2.")
    repaired = report.full_repair.predict(rows.p, rows)
    assert error(rows, repaired) < 0.8 * error(rows, rows.p)


def test_three_conditions_that_the_sample_misses_get_their_own_cuts():
    box = "a > 0.1 and b < -0.35 and gappy > 0.63"
    rows = planted(f"0.45 * ({box})", 200_000)
    report = run(rows)
    assert report["overall"].details["members"]["sample"] > 0.05
    found, true = rows.eval(report.segments.segment[0]), rows.eval(box)
    assert (found & true).sum() / (found | true).sum() > 0.85
    assert report.segments.n.tolist() == [found.sum()]


@pytest.mark.parametrize("name", STORED)
def test_a_report_that_an_earlier_release_pickled_gives_what_it_did(name):
    stored, expected = STORED[name]
    (report,) = pickle.loads(stored)
    found = as_plain(answers(report))
    assert_gives(found, expected, name)
    assert (found["segments"], report.repair.kind) == (expected["segments"], "covariate")


def test_a_little_error_in_several_covariates_adds_up():
    rows = planted("0.08 * (b + gappy.fillna(0) + 2 * (site < 'C') - 0.8)")
    # This is what the outcomes show along the true error. No single covariate has 0.6 of it.
    shown = np.mean((rows.truth - rows.p) * (rows.y - rows.p)) / error(rows, rows.p)
    assert run(rows).metrics.total_error == pytest.approx(shown, rel=0.1)


def test_a_true_model_passes_a_tolerance_that_the_sample_could_not_show():
    report = run(planted("0 * a"), tolerance=0.015)
    assert (report.pvalue > 0.05, report.within_tolerance, report.repair) == (True, True, None)


def test_a_wrong_slope_is_not_blamed_on_a_covariate():
    report = run(planted("0.3 * a"))
    assert report.diagnosis.kind == "slope"
    assert report["overall"].details["members"]["boxes"] > 0.05


def test_partitions_order_and_pickling_change_nothing():
    rows = planted("0.8 * (b > 1.2 and site == 'B')", 50_000)
    first, second = run(rows, 1), run(rows.sort_values("y", ignore_index=True), 7)
    pd.testing.assert_frame_equal(first.segments, second.segments)
    assert str(first) == str(second) == str(pickle.loads(pickle.dumps(first)))
    assert first.full_repair.change == second.full_repair.change


def test_few_distinct_rows_give_the_report_in_memory():
    rows = planted("0.3 * (b > 1)", 1500)
    rows = rows.loc[rows.index.repeat(4)].reset_index(drop=True)
    rows["y"] = np.random.default_rng(0).random(len(rows)) < expit(3 * rows.truth - 2 + rows.b)
    ours, in_memory = run(rows), gofkit.run(X=rows[COLUMNS], y=rows.y, p=rows.p)
    pd.testing.assert_frame_equal(ours.segments, in_memory.segments)
    assert ours.metrics.total_error == pytest.approx(in_memory.metrics.total_error, rel=0.01)
    assert ours.repair.change == in_memory.repair.change


def test_a_large_sample_that_fits_gives_the_segments_in_memory_in_any_order(monkeypatch):
    monkeypatch.setattr(pool, "SAMPLE_ROWS", 60_000)
    monkeypatch.setattr(sizes, "LARGE", 5000)
    monkeypatch.setattr(sizes, "SUBSAMPLE", 200)
    rows = planted("0.5 * a * b + 0.5 * (site == 'A') * a", 20_000).round({"p": 1})
    in_memory = gofkit.run(X=rows[COLUMNS], y=rows.y, p=rows.p).segments
    pd.testing.assert_frame_equal(run(rows).segments, in_memory)


def test_three_passes_over_rows_that_must_not_change():
    rows, calls = planted("1.0 * (b > 1)", 8000), []

    def read(number, loses):
        calls.append(number)
        return rows[4000 * number : 4000 * (number + 1) - loses * len(calls)]

    frame = dd.from_map(read, range(2), args=[0], meta=rows)
    str(gofkit.run(X=frame[COLUMNS], y=frame.y, p=frame.p).full_repair)
    assert sorted(calls) == [0, 0, 0, 1, 1, 1]
    frame = dd.from_map(read, range(2), args=[1], meta=rows)
    with pytest.raises(gofkit.InputError, match="changed between"):
        gofkit.run(X=frame[COLUMNS], y=frame.y, p=frame.p)


def test_arrays_weights_and_partitions_without_rows():
    rows = planted("1.0 * (b > 1)", 12_000).assign(w=np.arange(12_000) % 3)
    rows.loc[:2999, "p"] = np.nan
    given = {"X": rows[["a", "b"]], "y": rows.y, "p": rows.p, "weights": rows.w}
    arrays = {name: da.from_array(own.to_numpy(), 3000) for name, own in given.items()}
    report = gofkit.run(**arrays, missing="drop")
    inside = rows.rename(columns={"a": "x0", "b": "x1"})[3000:].query(report.segments.segment[0])
    assert report.segments.n[0] == inside.w.sum()
    assert report.repair.predict([0.3], [[0, 2]]) > 0.45


def test_numbered_levels_stay_levels_and_infinities_are_counted(tmp_path, capsys):
    rows = planted("1.0 * (site == 'B') + 1.0 * (b > 1)", 20_000).sort_values("site")
    rows = rows.assign(code=rows.site.map(ord), b=rows.b.where(rows.b < 3.3, np.inf))
    for number in range(2):
        rows[10_000 * number :][:10_000].to_parquet(tmp_path / f"{number}.parquet")
    words = ["--outcome", "y", "--prob", "p", "--format", "json", "--covariates", "C(code)", "b"]
    main(["check", str(tmp_path), *words])
    segments = json.loads(capsys.readouterr().out)["segments"]
    assert [own["n"] for own in segments] == [len(rows.query(own["segment"])) for own in segments]
    assert segments[0]["segment"] == "code == 66.0"


def test_other_kinds_of_data_are_refused_by_name():
    frame = dd.from_pandas(planted("0 * a", 100), npartitions=2)
    for keywords, words in [
        ({"cluster": "site"}, "clusters"),
        ({"time": frame.b, "horizon": 1}, "censoring"),
        ({"sample": "training"}, "training rows"),
        ({"X": frame[["a", "y"]]}, "holds the outcome"),
    ]:
        with pytest.raises(gofkit.InputError, match=words):
            gofkit.run(**{"X": frame[COLUMNS], "y": frame.y, "p": frame.p} | keywords)


def test_a_folder_gives_what_dask_gives(tmp_path, capsys):
    rows = planted("0.8 * (b > 1.2 and site == 'B')", 50_000)
    rows.to_parquet(tmp_path / "rows", partition_cols=["site"])
    words = ["check", str(tmp_path / "rows"), "--outcome", "y", "--prob", "p", "--covariates"]
    main([*words, *COLUMNS, "--format", "json"])
    worst = json.loads(capsys.readouterr().out)["segments"][0]
    assert worst == pytest.approx(run(rows).segments.iloc[0].to_dict())
    assert main([*words, "a", "--cluster", "site"]) == 2
    assert "no --cluster" in capsys.readouterr().err

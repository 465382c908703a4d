"""Dates, durations, decimals and booleans keep their types from the file to the report."""

import json
import tracemalloc
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from pyarrow import parquet
from scipy.special import expit, logit, softmax

import gofkit
from gofkit._cli.main import main
from tests.helpers import make_rows

RNG = np.random.default_rng(0)
DAY = RNG.integers(0, 400, 600)
ROWS = pd.DataFrame({"p": RNG.uniform(0.1, 0.6, 600).round(3)})
ROWS["y"] = (RNG.random(600) < expit(logit(ROWS.p) + 2 * (DAY > 250))) * 1
ROWS["seen"] = pd.Timestamp("2023-01-01") + pd.to_timedelta(DAY, "D")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rows"


@pytest.fixture
def check(path, capsys):
    """The JSON report on the file, or None; and what was said beside it."""

    def run(flags="", model="--outcome y --prob p"):
        main(["check", str(path), "--format", "json", *model.split(), *flags.split()])
        output, errors = capsys.readouterr()
        return json.loads(output or "null"), errors

    return run


def as_text(form):
    return lambda frame, path: frame.to_csv(path, index=False, date_format=form)


def as_days(frame):
    return frame.assign(seen=frame.seen.dt.date)


def excel(frame, path):
    frame.to_excel(path, engine="openpyxl", index=False)


FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%Y/%m/%d", "%d-%b-%y", "%d%b%Y"]
FORMS += ["%B %d, %Y", "%m/%d/%y", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%SZ"]
DATED = {
    **{form: as_text(form) for form in FORMS},
    "Parquet": pd.DataFrame.to_parquet,
    "Parquet days": lambda frame, path: as_days(frame).to_parquet(path),
    "xlsx": excel,
    "JSON": lambda frame, path: frame.to_json(path, date_format="iso"),
    "Stata": lambda frame, path: frame.to_stata(path, convert_dates={"seen": "td"}),
    "SPSS": lambda frame, path: pyreadstat.write_sav(as_days(frame), path),
}


@pytest.fixture(scope="module")
def along_dates():
    return gofkit.run(X=ROWS[["seen"]], y=ROWS.y, p=ROWS.p, tests="covariate_poly")


@pytest.mark.parametrize("way", DATED)
def test_dates_are_a_covariate(check, path, along_dates, way):
    DATED[way](ROWS, path)
    report, errors = check("--covariates seen --tests covariate_poly")
    assert not errors
    assert report["results"][0]["statistic"] == pytest.approx(
        along_dates["covariate_poly"].statistic
    )


def test_a_segment_names_a_date_and_a_formula_counts_days(check, path):
    as_text("%d/%m/%Y")(ROWS, path)
    assert "'2023-" in check("--covariates seen")[0]["segments"][0]["segment"]
    fit = smf.logit("y ~ p + day", ROWS.assign(day=DAY)).fit(disp=0)
    report = check("--tests stukel", "--formula y~p+seen")[0]
    assert report["metrics"]["log_loss"] == pytest.approx(-fit.llf / 600)


def test_the_last_date_of_the_calendar_is_a_date():
    seen = as_days(ROWS).seen.mask(DAY < 20, pd.Timestamp("9999-12-31").date())
    assert gofkit.run(X=seen.to_frame(), y=ROWS.y, p=ROWS.p).pvalue < 1e-3


def test_dates_in_doubt_are_not_guessed(check, path):
    rows = ROWS[ROWS.seen.dt.day <= 12]
    as_text("%d/%m/%Y")(rows, path)
    assert "Give it in --dates" in check("--covariates seen")[1]
    expected = gofkit.run(X=rows[["seen"]], y=rows.y, p=rows.p)
    assert check("--covariates seen --dates dmy")[0]["results"][0]["pvalue"] == pytest.approx(
        expected.pvalue
    )


@pytest.mark.parametrize("odd", ["unknown", "01/31/2023", "31/02/2023", "45000", "31/01/68"])
def test_a_stray_cell_among_dates_is_refused_with_its_line(check, path, odd):
    ROWS.assign(seen=ROWS.seen.dt.strftime("%d/%m/%Y").mask(ROWS.index == 3, odd)).to_csv(path)
    assert f"'{odd}' in line 5, which is no date" in check("--covariates seen")[1]


def sizes(check, flags):
    report, errors = check(f"--tests spiegelhalter {flags}")
    return [group["n"] for group in report["groups"]], errors


def in_periods(labels):
    return ROWS.assign(seen=pd.Series(labels).repeat([100, 200, 300]).to_numpy())


@pytest.mark.parametrize("way", DATED)
@pytest.mark.parametrize(
    "days", [["2023-02-28", "2023-11-30", "2024-01-15"], ["2023-02-01", "2023-11-01", "2024-01-01"]]
)
def test_subgroups_of_dates_are_in_their_own_order(check, path, way, days):
    DATED[way](in_periods(pd.to_datetime(days)), path)
    found, errors = sizes(check, "--by seen")
    assert found == [100, 200, 300] or (way == "%m/%d/%y" and "in doubt" in errors)


@pytest.mark.parametrize(
    "labels", [["Nov 2023", "Dec 2023", "Jan 2024"], pd.to_timedelta([2, 10, 100], "D")]
)
@pytest.mark.parametrize("is_folder", [False, True])
def test_months_and_durations_are_in_their_own_order(check, path, labels, is_folder):
    in_periods(labels).to_parquet(path, partition_cols=["y"] if is_folder else None)
    assert sizes(check, "--by seen") == ([100, 200, 300], "")


def test_a_day_is_labelled_without_its_midnight(check, path):
    in_periods(pd.to_datetime(["2023-02-28", "2023-11-30", "2024-01-15"])).to_parquet(path)
    assert check("--by seen --tests jeffreys")[0]["groups"][0]["group"] == "2023-02-28"


def test_an_order_of_subgroups_in_doubt_is_reported(check, path):
    in_periods(["03/01/2024", "02/02/2024", "01/03/2024"]).to_csv(path)
    assert "order is in doubt" in sizes(check, "--by seen")[1]
    assert sizes(check, "--by seen --dates mdy") == ([300, 200, 100], "")


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, excel])
def test_durations_are_covariates_and_times(check, path, write):
    rows = ROWS[["y", "p"]].assign(stay=pd.to_timedelta(DAY + 1, "D"))
    write(rows, path)
    if write is excel:  # pandas writes durations as plain numbers.
        book = openpyxl.Workbook()
        for row in [list(rows), *rows.itertuples(index=False)]:
            book.active.append(row)
        book.save(path)
    given = {"y": rows.y, "p": rows.p}
    expected = gofkit.run(X=rows[["stay"]], **given).pvalue
    assert check("--covariates stay")[0]["results"][0]["pvalue"] == pytest.approx(
        expected, rel=1e-6, abs=0
    )
    expected = gofkit.run(time=DAY + 1, horizon=300, **given).pvalue
    assert check("--time stay --horizon 300")[0]["results"][0]["pvalue"] == pytest.approx(expected)


def test_an_spss_duration_keeps_its_whole_days(check, path, along_dates):
    rows = ROWS.assign(seen=DAY * 86400.0)
    pyreadstat.write_sav(rows, path, variable_format={"seen": "DTIME23.2"})
    result = check("--covariates seen --tests covariate_poly")[0]["results"][0]
    assert result["statistic"] == pytest.approx(along_dates["covariate_poly"].statistic)


def test_decimals_are_numbers_whatever_the_labels_look_like(check, path):
    time = (1 + DAY / 1000).round(3)
    exact = {"y": ROWS.y, "p": ROWS.p, "t": time}
    exact = {name: [Decimal(f"{v:.3f}") for v in values] for name, values in exact.items()}
    parquet.write_table(pa.table({**exact, "arm": ["1,2"] * 600}), path)
    report = check("--time t --horizon 1.3 --by arm --tests spiegelhalter edge_poly3")[0]
    expected = gofkit.run(y=ROWS.y, p=ROWS.p, time=time, horizon=1.3, tests="edge_poly3")
    assert report["groups"][0]["results"][1]["pvalue"] == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("typed", [False, True])
def test_booleans_give_a_query_that_runs_on_what_pandas_reads(check, path, typed):
    rows = ROWS[["y", "p"]].assign(late=DAY > 250)
    if typed:
        rows.to_parquet(path)
    else:
        rows.assign(late=np.where(rows.late, "TRUE", "FALSE")).to_csv(path)
    segment = check("--covariates late")[0]["segments"][0]
    assert len(rows.query(segment["segment"])) == segment["n"]


@pytest.mark.parametrize("write", ["write_parquet", "write_ipc"])
@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["a", "b", "c"])])
def test_the_categories_of_polars(check, path, write, kind):
    frame = pl.from_pandas(in_periods(["a", "b", "c"])).cast({"seen": kind})
    getattr(frame, write)(path)
    assert sizes(check, "--by seen") == ([100, 200, 300], "")


@pytest.mark.parametrize("use", ["--by seen", "--covariates seen"])
def test_a_final_punctuation_mark_is_pointed_out(check, path, use):
    in_periods(["North.", "North", "South"]).to_csv(path)
    assert "final punctuation mark are kept apart: 'North', 'North.'" in str(check(use)).replace(
        "\\'", "'"
    )
    in_periods(["AA+", "AA", "AA-"]).to_csv(path)
    assert "punctuation" not in str(check(use))


def test_a_final_punctuation_mark_in_a_formula_is_pointed_out_whatever_the_tests(check, path):
    in_periods(["North.", "North", "South"]).to_csv(path)
    assert "final punctuation mark" in check("--tests stukel", "--formula y~p+seen")[1]


@pytest.mark.parametrize("others", [[], ["x"]])
def test_an_empty_covariate_is_pointed_out(others):
    rows = make_rows().assign(blank=np.nan)
    report = gofkit.run(X=rows[["blank", *others]], y=rows.y, p=rows.p)
    assert "Empty columns are not examined: 'blank'" in " ".join(str(report).split())


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["class_1", "class_2", "class_3"], [".pred_class_1", ".pred_class_2", ".pred_class_3"]),
        ([0, 1, 2], ["p0", "p1", "p2"]),
        ([-1, 10, 11], ["p-1", "p10", "p11"]),
        (["very good", "good", "so-so"], ["very.good", "good", "so.so"]),
        ([0, 1], ["p0", "p1"]),
        (["class_1", "class_2"], [".pred_class_1", ".pred_class_2"]),
    ],
)
def test_columns_are_matched_to_their_classes(labels, names):
    rng = np.random.default_rng(0)
    p = softmax(rng.normal(size=(300, len(labels))), axis=1)
    k = (rng.random((300, 1)) > p.cumsum(axis=1)).sum(axis=1)
    named = {"y": np.array(labels)[k], "p": pd.DataFrame(p, columns=names).iloc[:, ::-1]}
    named |= {"pos_label": labels[1]} if len(labels) == 2 else {}
    assert gofkit.run(**named).pvalue == pytest.approx(gofkit.run(y=k, p=p).pvalue)


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_formatted_empty_cells_cost_no_memory(check, path):
    book = openpyxl.Workbook()
    for number, row in enumerate([["y", "p"], *ROWS[["y", "p"]].to_numpy().tolist()], 1):
        book.active.append(row)
        book.active.cell(number, 16384).font = openpyxl.styles.Font(bold=True)
    book.save(path)
    check("--tests stukel")  # The imports are not counted.
    (report, _), peak = peak_of(lambda: check("--tests stukel"))
    assert report["n"] == 600
    assert peak < 600 * 16384


def test_subgroups_share_the_memory_of_one_X():
    X = np.random.default_rng(0).normal(size=(600, 500))
    given = {"X": X, "y": ROWS.y, "p": ROWS.p, "tests": "spiegelhalter"}
    gofkit.run(**given)
    assert peak_of(lambda: gofkit.run(**given, by=DAY % 20))[1] < 5 * X.nbytes


def test_a_small_parquet_file_of_too_many_rows_is_refused(check, path, monkeypatch):
    monkeypatch.setattr("gofkit._cli.files.table._MOST_BYTES", 1 << 20)
    pd.DataFrame({"y": 0, "p": 0.5}, range(100_000)).to_parquet(path)
    assert "Pass a folder" in check()[1]


@pytest.mark.parametrize("new_writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_a_small_arrow_file_of_too_many_rows_is_refused(check, path, monkeypatch, new_writer):
    monkeypatch.setattr("gofkit._cli.files.table._MOST_BYTES", 1 << 20)
    table = pa.Table.from_pandas(pd.DataFrame({"y": 0, "p": 0.5}, range(100_000)))
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with new_writer(str(path), table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=30_000)
    assert "unpacks to more than" in check()[1]


def test_too_little_memory_is_no_damage(check, path, monkeypatch):
    def fail(*_, **__):
        raise pa.ArrowMemoryError("malloc failed")

    ROWS.to_parquet(path)
    monkeypatch.setattr(parquet.ParquetFile, "read", fail)
    assert "too little memory" in check()[1]


def test_a_strict_workbook_is_refused_by_name(check, path, tmp_path):
    excel(ROWS, tmp_path / "usual")
    usual, strict = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    with zipfile.ZipFile(tmp_path / "usual") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(
                usual + b"spreadsheetml/2006/", strict + b"spreadsheetml/"
            )
            new.writestr(
                name, text.replace(usual + b"officeDocument/2006/", strict + b"officeDocument/")
            )
    assert "Strict Open XML" in check()[1]


def test_only_the_committed_files_of_a_spark_stream_count(check, path):
    (path / "_spark_metadata").mkdir(parents=True)
    for name, log in (("a", "9.compact"), ("b c", "10"), ("failed", ".11.tmp")):
        ROWS.to_parquet(path / f"{name}.parquet")
        entry = {"path": (path / f"{name}.parquet").as_uri(), "action": "add"}
        (path / "_spark_metadata" / log).write_text(f"v1\n{json.dumps(entry)}")
    report, errors = check("--tests edge_poly3")
    assert report["n"] == 1200
    assert "not committed are left out: 1" in errors


def test_a_grade_without_defaults_is_not_blamed_on_the_coding():
    y = ROWS.y.where(DAY > 50, 0)
    notes = " ".join(gofkit.run(y=y, p=ROWS.p, by=DAY > 50, tests="jeffreys")[False].notes)
    assert "no events" in notes
    assert "coding" not in notes


def test_seasons_are_no_dates(check, path):
    in_periods(["2010-11", "2011-12", "2012-13"]).to_csv(path)
    assert not check("--tests stukel", "--formula y~p+seen")[1]


def test_a_nested_covariate_is_refused(check, path):
    ROWS.assign(seen=[[1, 2]] * 600).to_parquet(path)
    assert "nested" in check("--covariates seen")[1]

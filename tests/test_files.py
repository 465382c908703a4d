"""The formats that `gofkit check` reads, and the files that it must not misread."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import tarfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import gofkit
from gofkit._cli import numbers
from gofkit._cli.main import main
from gofkit._cli.spelling import garbled_pair, means_missing
from tests.saved_files import CODES, ROWS, as_bytes, columns_of, spss, stata, written

CSV = ROWS.to_csv(index=False)
PREDICTIONS = ["--outcome", "y", "--prob", "p"]
FULL_WIDTH = {ord(sign): ord(sign) + 0xFEE0 for sign in "0123456789.-%"}


def assert_reads(content, frame=ROWS, encoding=None):
    columns = columns_of(content, list(frame), encoding)
    for name, column in frame.items():
        if column.dtype.kind in "fi":
            np.testing.assert_allclose(columns[name].numbers(), column, rtol=1e-14)
        else:
            assert columns[name].labels().tolist() == [None if pd.isna(c) else c for c in column]


@pytest.fixture
def check(capsys, monkeypatch):
    """Runs the command on this standard input: the exit status, the output and the errors."""

    def run(content, *flags):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(as_bytes(content))))
        status = main(["check", "-", "--tests", "edge_poly3", "--format", "csv", *flags])
        output, errors = capsys.readouterr()
        return status, pd.read_csv(io.StringIO(output)) if output else None, errors

    return run


def xport(frame=ROWS, version=8):
    return written(lambda path: pyreadstat.write_xport(frame, path, file_format_version=version))


def arrow_stream():
    sink, table = io.BytesIO(), pa.Table.from_pandas(ROWS)
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table, max_chunksize=50)
    return sink.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content, times=1):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("./study/rows.csv")
        member.size = len(content)
        for _ in range(times):
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def write_table(frame, sep=" "):
    """As R's write.table: quoted text, backslashes before quotes, and row names without a name."""

    def cell(value):
        if pd.isna(value):
            return "NA"
        return '"' + value.replace('"', '\\"') + '"' if isinstance(value, str) else str(value)

    rows = [list(frame), *([str(name), *row] for name, *row in frame.itertuples())]
    return "".join(sep.join(map(cell, row)) + "\n" for row in rows)


def left_aligned(frame):
    rows = [list(frame), *frame.astype(object).fillna("").itertuples(index=False)]
    return "".join("".join(f"{cell!s:<22}" for cell in row).rstrip() + "\n" for row in rows)


def shuffled_columns():
    columns = ROWS.to_dict()
    return json.dumps({**columns, "p": dict(reversed(columns["p"].items()))})


FORMATS = {
    **{f"Stata {v}": lambda v=v: stata(version=v) for v in (114, 117, 118, 119)},
    "Stata, big-endian": lambda: stata(version=114, byteorder="big"),
    "Stata, long strings": lambda: stata(convert_strl=["arm"]),
    "SPSS": spss,
    "SPSS, row-compressed": lambda: spss(row_compress=True),
    "zsav": lambda: spss(compress=True),
    "xport 5": lambda: xport(version=5),
    "xport 8": xport,
    "Feather": lambda: written(ROWS.astype({"arm": "category"}).to_feather),
    "an Arrow stream": arrow_stream,
    **{
        f"JSON {orient}": lambda orient=orient: ROWS.to_json(orient=orient, indent=1)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "JSON columns in two orders": shuffled_columns,
    "JSON lists": lambda: json.dumps(ROWS.to_dict("list")).encode("utf-16"),
    "JSON in an envelope": lambda: json.dumps({"count": 120, "rows": ROWS.to_dict("records")}),
    "JSON arrays": lambda: json.dumps([list(ROWS), *ROWS.to_numpy().tolist()]),
    "JSON lines": lambda: ROWS.to_json(orient="records", lines=True).replace("\n", "\r\n\n"),
    "JSON under a comment": lambda: "// exported\n" + ROWS.to_json(orient="records", lines=True),
    "a Markdown code fence": lambda: f"```json\n{ROWS.to_json()}\n```\n",
    "a title in JSON": lambda: '{"study": 7}\n' + CSV,
    "gzip in two parts": lambda: b"".join(gzip.compress(t.encode()) for t in (CSV[:99], CSV[99:])),
    "bzip2 of Stata": lambda: bz2.compress(stata()),
    "xz of JSON": lambda: lzma.compress(ROWS.to_json().encode()),
    "zstd": lambda: pa.compress(CSV.encode(), "zstd", asbytes=True),
    "tar.gz": lambda: tarred(CSV.encode()),
    "zip from a Mac": lambda: zipped(
        {"a/": "", "a/b.csv": CSV, "__MACOSX/a/._b.csv": "x", "a/.DS_Store": "x", "README.txt": "x"}
    ),
    "zip of xlsx": lambda: zipped(
        {"a.xlsx": written(lambda path: ROWS.to_excel(Path(path), engine="openpyxl"))}
    ),
    "write.table": lambda: write_table(ROWS),
    "write.table with named rows": lambda: write_table(ROWS.rename("car no {}".format)),
    "write.table with tabs": lambda: write_table(ROWS.rename("id{}".format), "\t"),
    "write.table with notes": lambda: write_table(ROWS.assign(note='a "b c" d\n1 2')),
    "single spaces and an index": lambda: ROWS.to_csv(sep=" "),
    "spaces at line ends": lambda: write_table(ROWS).replace("\n", "  \r\n"),
    "printed": ROWS.to_string,
    "printed under a title": lambda: "Trial, 2020\n\n" + ROWS.to_string(index=False),
    "printed with no-break spaces": lambda: ROWS.to_string().replace(" ", "\xa0"),
    "left-aligned": lambda: left_aligned(ROWS),
    "full-width digits": lambda: (
        CSV.translate(FULL_WIDTH).replace("St\uff0e", "St.").encode("utf-8-sig")
    ),
    "UTF-32 without a mark": lambda: CSV.encode("utf-32-le"),
    "a header like a signature": lambda: ROWS.rename_axis("PAR1").to_csv(),
}


@pytest.mark.parametrize("way", FORMATS)
def test_every_cell_is_read(way):
    content = FORMATS[way]()
    # pandas writes the old formats of Stata in Latin-1, which gets a warning.
    with warnings.catch_warnings(action="ignore" if "Stata" in way else "error"):
        assert_reads(content)


@pytest.mark.parametrize("way", ["Stata 118", "zsav", "JSON lines", "tar.gz", "printed"])
def test_standard_input_gives_the_librarys_result(check, way):
    _, results, errors = check(FORMATS[way](), "--formula", "y ~ x + z + arm")
    fit = smf.logit("y ~ x + z + arm", ROWS).fit(disp=0)
    assert results.pvalue[0] == pytest.approx(gofkit.edge(fit).pvalue)
    assert not errors


def test_sas7bdat():
    """The file is from write_sas in R's haven. The third p is the special missing value .A."""
    frame = {"y": [0, 1, 1, 0], "p": [0.1, 0.5, None, 0.25], "arm": ["Zürich", "Bern", "", "Bern"]}
    content = (Path(__file__).parent / "data" / "four_rows.sas7bdat.gz").read_bytes()
    assert_reads(content, pd.DataFrame(frame).replace("", None))


GAPS = ROWS.assign(z=ROWS.z.mask(ROWS.index % 7 == 0), arm=ROWS.arm.mask(ROWS.index % 5 == 0))
DATED = ROWS.assign(seen="2020-01-31 10:00").rename(columns={"z": "z score"})


@pytest.mark.parametrize("frame", [GAPS, DATED], ids=["gaps", "two words"])
@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame.to_string(na_rep=""),
        lambda frame: frame.to_string(na_rep="", index=False),
        lambda frame: frame.to_csv(sep=" ", index=False),
        left_aligned,
        write_table,
    ],
)
def test_spaces_never_shift_a_column(frame, write):
    assert_reads(write(frame), frame)


@pytest.mark.parametrize("before", [ROWS.z, "left"], ids=["numbers", "text"])
def test_a_first_word_stays_in_its_cell(before):
    frame = pd.DataFrame({"before": before, "arm": ROWS.arm, "y": ROWS.y, "n": 1})
    rows = [list(frame), *frame.itertuples(index=False)]
    content = "".join("{:>6} {:>10} {} {}\n".format(*row) for row in rows)
    assert_reads(content.replace(" n\n", " number\n", 1), frame.drop(columns="n"))


def test_a_header_from_savetxt():
    numeric = ROWS.drop(columns="arm")
    assert_reads(written(lambda path: np.savetxt(path, numeric, header="x z p y")), numeric)


def test_a_header_that_stands_over_the_wrong_columns():
    content = "# a b c d e\n" + "1 2 3 4 5\n" * 3
    assert_reads(content, pd.DataFrame({"b": [2] * 3, "c": [3] * 3}))


def test_unquoted_row_names_are_reported():
    numeric = ROWS.drop(columns="arm")
    with pytest.warns(gofkit.GofkitWarning, match="row name"):
        assert_reads(write_table(numeric).replace('"', ""), numeric)


NOTES = [
    "Flat 3, 12 High St\nLondon, UK",
    "Flat 3\n1, High St, London, UK",
    "BP 120, 80, 70\r\n120, 80, 70",
    "a, b, c, 1\nd, e, f, 2\n\ng, h, i, 3\n",
    'Said "5, 6"\nand left',
]


@pytest.mark.parametrize("note", NOTES)
@pytest.mark.parametrize("position", range(3))
@pytest.mark.parametrize("rows", [[5], ROWS.index], ids=["one row", "every row"])
def test_a_cell_of_several_lines_is_read(note, position, rows):
    frame = ROWS[["y", "p"]].copy()
    frame.insert(position, "note", "1 Main St")
    frame.loc[rows, "note"] = note
    assert_reads(frame.to_csv(index=False), ROWS[["y", "p"]])


@settings(deadline=None, max_examples=150)
@given(
    position=st.integers(0, 5),
    row=st.integers(0, 100),
    reach=st.integers(1, 15),
    opening=st.sampled_from(['"', '"open', '"open, and more']),
    closing=st.sampled_from(['"', '5 ft 11"', '"quoted"', '"a, b"', "none"]),
)
def test_a_stray_quote_is_refused_with_its_line(position, row, reach, opening, closing):
    frame = ROWS.copy()
    frame.insert(position, "note", "ok")
    frame.loc[[row, row + reach], "note"] = ["OPENING", "CLOSING"]
    content = frame.to_csv(index=False).replace("OPENING", opening).replace("CLOSING", closing)
    with pytest.raises(gofkit.InputError, match=f"Line {row + 2} opens a quote"):
        columns_of(content)


def test_a_row_is_placed_at_its_first_line():
    columns = columns_of('y,p,note\n0,0.1,"a\nb"\n1,0.2,c\n', ["y", "p"])
    assert [columns["y"].table.where(row) for row in (0, 1)] == ["line 2", "line 4"]


def noted(note):
    frame = ROWS.assign(note=np.where(ROWS.index == 5, "NOTE", "ok"))
    return frame.to_csv(index=False).encode().replace(b"NOTE", note)


def test_utf8_with_a_stray_byte_is_not_garbled_in_silence(check):
    errors = check(noted(b"caf\xe9"), *PREDICTIONS, "--by", "arm")[2]
    assert "'ZÃ¼rich' in line 13, which looks like UTF-8" in errors
    assert "Line 7 has bytes" in check(noted(b"\x81"), *PREDICTIONS)[2]


@pytest.mark.parametrize("rows", [4, 120])
@pytest.mark.parametrize("word", ["€", "ÉÈÀ", "Αθήνα", "≥65", "กรุงเทพ", "上海"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-16-le", "utf-32-le"])
def test_the_encoding_is_found_for_any_script(rows, word, encoding):
    frame = ROWS[:rows].assign(arm=word)
    assert_reads(frame.to_csv(index=False).encode(encoding), frame)


@pytest.mark.parametrize(
    "odd", ["", "NA", "nan", "1e-1", "+.5", "5.", " 0.5 ", "0x1p-1", "1_0", "inf", "1d-1", "-0"]
)
def test_the_quick_cast_of_decimals_agrees_with_the_parser(odd):
    values = numbers.plain_decimals(["0.25", odd])
    if values is not None:
        expected = np.nan if means_missing(odd) else numbers.parse(odd, ".")
        np.testing.assert_array_equal(values, [0.25, expected])
    assert values is not None or odd not in ("", "NA", "1e-1")


def test_many_lost_letters_are_matched_in_linear_time():
    """A pattern with a wildcard for each lost letter would not end on these."""
    lost = "\xe9\ufffd" * 60
    assert garbled_pair([lost + "a", "\xe9" * 200 + "b"]) is None
    assert garbled_pair([lost + "b", "\xe9" * 120 + "b"]) == (lost + "b", "\xe9" * 120 + "b")


def test_cp1252_that_is_utf8_by_chance():
    content = ROWS.assign(note="«\xa0café\xa0»").to_csv().encode("cp1252")
    with pytest.warns(gofkit.GofkitWarning, match="cp1252: it has"):
        assert_reads(content)


@pytest.mark.parametrize("encoding", ["gbk", "shift_jis", "euc_kr"])
def test_the_encoding_that_is_asked_for_works(check, encoding):
    frame = ROWS.assign(arm=ROWS.arm.map({"Zürich": "東京", "Bern": "大阪", "St. Gallen": "京都"}))
    content = frame.to_csv().encode(encoding)
    assert "--encoding" in check(content, *PREDICTIONS, "--by", "arm")[2]
    assert_reads(content, frame, encoding)


def test_an_encoding_that_garbles_or_does_nothing_is_reported(check):
    assert "looks like UTF-8" in check(CSV, *PREDICTIONS, "--by", "arm", "--encoding", "cp1252")[2]
    assert "no effect" in check(ROWS.to_parquet(), *PREDICTIONS, "--encoding", "cp1252")[2]


@pytest.mark.parametrize("write", [lambda frame: stata(frame, 114), xport])
def test_the_encoding_of_a_binary_file(write):
    content = write(ROWS.replace("Zürich", "Z_rich")).replace(b"Z_rich", b"Z\xfcrich")
    with pytest.warns(gofkit.GofkitWarning, match="cp1252"):
        assert_reads(content)
    assert_reads(content, ROWS.replace("Zürich", "Z\u044crich"), "windows-1251")


def test_declared_missing_values_are_missing():
    frame = pd.DataFrame({"x": [1.0, 99, -2, 4], "s": ["a", "?", "b", "a"]})
    ranges = {"x": [99, {"lo": -9, "hi": -1}], "s": ["?"]}
    expected = pd.DataFrame({"x": [1, None, None, 4], "s": ["a", None, "b", "a"]})
    assert_reads(spss(frame, missing_ranges=ranges), expected)
    tagged, letters = pd.DataFrame({"x": [1.0, "a", "z", 4.0]}), {"x": ["a", "z"]}
    content = written(lambda path: pyreadstat.write_dta(tagged, path, missing_user_values=letters))
    assert_reads(content, expected[["x"]])


def test_weights_in_an_spss_file_are_reported(check):
    content = bytearray(spss())
    content[76] = 1
    assert "WEIGHT BY" in check(content, *PREDICTIONS)[2]


@pytest.mark.parametrize("write", [stata, pd.DataFrame.to_parquet, lambda f: written(f.to_feather)])
def test_a_float32_label_has_the_digits_of_the_file(write):
    frame = ROWS.assign(p=np.float32([0.1, 0.3, np.nan] * 40), y=ROWS.y.astype("int8"))
    columns = columns_of(write(frame))
    assert columns["p"].labels()[:3].tolist() == ["0.1", "0.3", None]


def test_width_splits_no_subgroup_and_a_power_is_no_digit():
    columns = columns_of("a,b,c\nsite1,\uff11,10²\nsite\uff11,1,1\nsite1,2,1\n", "abc")
    with pytest.warns(gofkit.GofkitWarning, match="joined"):
        assert columns["a"].labels().tolist() == ["site1"] * 3
    assert columns["b"].labels().tolist() == ["1", "1", "2"]
    with pytest.raises(gofkit.InputError, match="not a number"):
        columns["c"].numbers()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, tarred, lambda b: zipped({"a.csv": b})]
)
def test_a_bomb_is_refused(check, monkeypatch, pack):
    monkeypatch.setattr("gofkit._cli.files.table._MOST_BYTES", 1 << 20)
    assert "unpacks to more than" in check(pack(b"0,0.5\n" * 200_000), *PREDICTIONS)[2]


LAST_ROW = "0.1,0.2,Zürich,0.5,1\n"
REFUSED = {
    "a cp1252 row": (
        lambda: CSV.encode() + LAST_ROW.encode("cp1252"),
        "which is 'Zürich' in a wrong",
    ),
    "a UTF-8 row": (lambda: CSV.encode("cp1252") + LAST_ROW.encode(), "122, which is 'Zürich'"),
    "a UTF-16 row": (lambda: CSV.encode() + LAST_ROW.encode("utf-16"), "Line 122 has a NUL"),
    "encoded twice": (lambda: CSV + LAST_ROW.encode().decode("cp1252"), "122, which is 'Zürich'"),
    "a lost letter": (lambda: CSV + LAST_ROW.replace("ü", "\ufffd"), "122, which is 'Zürich'"),
    "half of UTF-16": (lambda: CSV.encode("utf-16")[:-1], "Line 121 has bytes"),
    "a quote in the header": (lambda: 'y,p,arm,"a\n0,0.1,b,c"\n1,0.2,b,c\n', "Line 1 opens"),
    "a short spaced row": (lambda: "y p arm\n0 0.1 a\n1 b\n", "Line 3 has 2 cells"),
    "a wrong spaced name": (lambda: "y p arms\n0 0.1 a\n", "Did you mean 'arms'"),
    "two tables": (lambda: zipped({"a.csv": CSV, "b.dta": stata()}), "'a.csv', 'b.dta'"),
    "one name twice": (lambda: tarred(CSV.encode(), 2), "holds 2 files"),
    "an empty zip": (lambda: zipped({}), "archive is empty"),
    "half of gzip": (lambda: gzip.compress(CSV.encode())[:-30], "truncated"),
    "half of zstd": (lambda: FORMATS["zstd"]()[:-30], "truncated"),
    "half of Stata": (lambda: stata()[:-900], "Stata file is damaged"),
    "half of old Stata": (lambda: stata(version=114)[:-900], "cannot be read"),
    "half of SPSS": (lambda: spss()[:-960], "SPSS file is"),
    "half of xport": (lambda: xport()[:-90], "cut short"),
    "two SAS data sets": (lambda: xport() + xport()[240:], "2 data sets"),
    "half of Feather": (lambda: written(ROWS.to_feather)[:-90], "damaged"),
    "two Arrow streams": (lambda: arrow_stream() * 2, "More data follow"),
    "no Stata rows": (lambda: stata(CODES[:0]), "no rows"),
    "half of JSON lines": (lambda: '{"y": 0}\n{"y": 1}\n{"y"', "Line 3 is no valid JSON"),
    "a JSON key twice": (lambda: '{"y": {"0": 1, "0": 0}}', "key '0' twice"),
    "JSON without names": (lambda: ROWS.to_json(orient="values"), "no column names"),
    "uneven JSON": (lambda: '{"y": [0, 1], "p": [0.5], "arm": [1, 2]}', "one length"),
    "nested JSON": (lambda: '[{"y": 0, "p": [0.4, 0.6], "arm": 1}]', "nested"),
    "a wrong JSON name": (lambda: '{"y": 0, "p": 0.5, "arms": 1}\n' * 2, "Did you mean 'arms'"),
    "two JSON tables": (lambda: json.dumps(dict.fromkeys("ab", ROWS.to_dict("list"))), "'a', 'b'"),
    "a pickle": (lambda: pickle.dumps(ROWS), "pickle"),
    "R data": (lambda: gzip.compress(b"X\n\0\0\0\x03\0\x04"), "write.csv"),
    "noise": (lambda: np.random.default_rng(0).bytes(5000), "binary data"),
}


@pytest.mark.parametrize("way", REFUSED)
def test_a_refusal_names_the_cause(check, way):
    content, message = REFUSED[way]
    status, _, errors = check(content(), *PREDICTIONS, "--by", "arm")
    assert status == 2
    assert errors.splitlines()[-1].startswith("gofkit: error: ")
    assert message in errors


def cells_and_lines(text):
    try:
        columns = columns_of(text, ["y", "p"])
    except gofkit.InputError as error:
        return str(error)
    return [(own.identifiers().tolist(), list(own.table.lines)) for own in columns.values()]


CELLS = st.sampled_from(["", " ", "1", " 0.5", "NA", '"a"', '"a,b"', '"a', 'a"', '"a""b"', '"a" '])


@settings(max_examples=150, deadline=None)
@given(
    st.lists(st.lists(CELLS, min_size=3, max_size=3).map(",".join) | CELLS, max_size=4),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(0, 2),
)
def test_arrow_reads_a_text_as_the_csv_module_does(rows, line_end, last_ends):
    text = line_end.join(["y,p,other", *rows]) + line_end * last_ends
    by_arrow = cells_and_lines(text)
    with mock.patch("gofkit._cli.files.delimited._read_regular", return_value=None):
        assert cells_and_lines(text) == by_arrow

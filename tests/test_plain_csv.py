"""The quick reader of clean CSV gives what the careful one gives."""

import contextlib
import io
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st

from gofkit._cli.files import plain_csv
from gofkit._cli.main import main
from tests.helpers import make_rows

ROWS = [["y", "p", "arm", "x"], *make_rows(40)[["y", "p", "arm", "x"]].map(str).to_numpy().tolist()]
ODD = ["", " ", "NA", "nan", "inf", "1e-1", "+.5", "5.", " 0.5 ", "0x1p-1", "1_0", "50%", "1.000"]
ODD += ["0,5", '"0.5"', "1.0", "-0", "1", "A", "a b", "a;b", "\t1", "1\r", "1\n", "\x1a", "1d-1"]


def outcome(path, reader):
    flags = (
        "--outcome y --prob p --by arm --covariates x --missing drop --tests stukel --format json"
    )
    with (
        mock.patch("gofkit._cli.files.reader.read_plain_csv", reader),
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(output),
    ):
        return main(["check", str(path), *flags.split()]), output.getvalue()


def test_a_clean_file_takes_the_quick_way():
    table = plain_csv.read_plain_csv(b'"",y,"p"\r\n1,01,0.25\r\n2,1,1e-3', ["y", "p"], ["p"])
    assert table.columns["p"].tolist() == [0.25, 0.001]
    assert table.columns["y"].tolist() == ["01", "1"]


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 40), st.integers(0, 3), st.sampled_from(ODD)), max_size=2
    ),
    end=st.sampled_from(["\n", "\r\n"]),
    last=st.sampled_from(["", "\n", "\n\n", "\n,,,\n"]),
)
def test_both_readers_agree(tmp_path_factory, edits, end, last):
    rows = [list(row) for row in ROWS]
    for row, column, cell in edits:
        rows[row][column] = cell
    path = tmp_path_factory.mktemp("csv") / "rows.csv"
    path.write_bytes((end.join(map(",".join, rows)) + last).encode())
    assert outcome(path, plain_csv.read_plain_csv) == outcome(path, lambda *_: None)

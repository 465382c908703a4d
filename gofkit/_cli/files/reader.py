"""Tells a file's format by its content, and hands it to that format's reader."""

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from gofkit._cli.files import arrow
from gofkit._cli.files.content import decode, encoding_of, unpack
from gofkit._cli.files.delimited import read_text
from gofkit._cli.files.json_tables import is_json, read_json
from gofkit._cli.files.readstat import read_statistical
from gofkit._cli.files.table import Names, RawTable, refusing_damage
from gofkit._cli.files.workbook import read_workbook
from gofkit._utils.errors import InputError, warn_caller

# These patterns match a file's first bytes. Where a format's signature is only letters, the
# pattern goes on to bytes that are not text, since a CSV header could start with those letters.
_FORMATS = {
    "xlsx": rb"PK\x03\x04",
    "Parquet": rb"PAR1[\0-\x08\x15-\x1f]",
    # An Arrow file, Feather 1, or an Arrow stream.
    "Arrow": rb"ARROW1\0|FEA1.{0,4096}\0|" + arrow.STREAM_START,
    # From format 117 on, a tag. Before, the format's number (102 to 115), a byte order and a 1.
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01|\x66\0\x01\0",
    # The tag, and then the usual start of the product's name or a layout code in either byte order.
    "SPSS": rb"\$FL[23]@\(#\)|\$FL[23].{60}(?:[\x02\x03]\0\0\0|\0\0\0[\x02\x03])",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
# Markdown's ``` around the whole text. The groups keep the line breaks, and so the line numbers.
_CODE_FENCE = re.compile(r"(\s*)```\w*(\r?\n.*\n)```\s*", re.DOTALL)
# Formats that are refused with a mend of their own. Each message goes on from "The file is".
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "encrypted or in the old xls format. Save it as CSV or xlsx.",
    rb"RD[XAB][23]\n|[XAB]\n\0\0\0[\x02\x03]": "R data. Export the table with write.csv().",
    rb"\x80[\x02-\x05]": "a pickle, which could run code. Export the table with to_csv().",
    rb"\*\*COMPRESSED\*\*": "from SAS's PROC CPORT. Export the table as sas7bdat or CSV.",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of formats. Pass the sas7bdat file.",
    rb".{0,160}SPSS PORT FILE": "an SPSS portable file. Save it as sav or CSV.",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table)\b": "HTML or XML. Save it as CSV.",
}


@contextlib.contextmanager
def content_of(source: str) -> Iterator[bytes]:
    """The file's bytes. It is refused if it has changed by the time that they have been used."""
    content = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    yield content
    if source != "-" and Path(source).is_file() and Path(source).stat().st_size != len(content):
        raise InputError(f"{source} changed while it was read. Wait until it is complete.")


def read_table(content: bytes, wanted: Names, encoding: str | None, sheet: str | None) -> RawTable:
    content = unpack(content)
    for start, refusal in _NOT_READ.items():
        if re.match(start, content, re.DOTALL):
            raise InputError(f"The file is {refusal}")
    kind = next((k for k, start in _FORMATS.items() if re.match(start, content, re.DOTALL)), "text")
    if sheet is not None and kind != "xlsx":
        raise InputError("--sheet was given, but the file is not an xlsx workbook. Omit it.")
    if encoding is not None and kind in ("xlsx", "Parquet", "Arrow"):
        warn_caller("--encoding has no effect: this format fixes its own.")
    with refusing_damage(f"{kind} file"):
        if kind == "text":
            table = _read_decoded(decode(content, encoding or encoding_of(content)), wanted)
        elif kind == "xlsx":
            table = read_workbook(content, wanted, sheet)
        elif kind == "Parquet":
            table = arrow.read_parquet(content, wanted)
        elif kind == "Arrow":
            table = arrow.read_feather(content, wanted)
        else:
            table = read_statistical(kind, content, wanted, encoding)
    if not len(table.lines):
        raise InputError("The file has no rows. Pass a table with data.")
    return table


def _read_decoded(text: str, wanted: Names) -> RawTable:
    if fenced := _CODE_FENCE.fullmatch(text):
        text = fenced[1] + fenced[2]
    return read_json(text, wanted) if is_json(text) else read_text(text, wanted)

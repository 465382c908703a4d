"""Reads Stata, SPSS and SAS files through pyreadstat. Every kind of missing value becomes NaN."""

import codecs
import io
import re
from typing import Any

from pandas.api.types import infer_dtype

from gofkit._cli.files.content import encoding_of
from gofkit._cli.files.table import Names, RawTable, stored_names
from gofkit._utils.errors import InputError, warn_caller

_SUFFIXES = {"Stata": "dta", "SPSS": "sav", "SAS": "sas7bdat", "SAS transport": "xport"}
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")
_XPORT_RECORD_BYTES = 80
# The line that opens each data set, in versions 5 and 8.
_XPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD")
# The bytes of the header that hold the position of the weight variable, or 0.
_SAV_WEIGHT_INDEX = slice(76, 80)


def read_statistical(kind: str, content: bytes, wanted: Names, encoding: str | None) -> RawTable:
    import pyreadstat

    def read(encoding: str | None, **options: Any) -> Any:
        # pyreadstat takes iconv's names, which lack most of Python's aliases.
        name = encoding and codecs.lookup(encoding).name.replace("_", "-")
        reader = getattr(pyreadstat, f"read_{_SUFFIXES[kind]}")
        return reader(io.BytesIO(content), encoding=name, **options)

    _check_what_pyreadstat_does_not(kind, content)
    if _UNICODE_STATA.match(content):
        encoding = None
    elif encoding is None and kind in ("Stata", "SAS transport"):  # These declare none.
        frame, declared = read("latin-1", disable_datetime_conversion=True)
        encoding = encoding_of(_all_text(frame, declared).encode("latin-1"))
    _, declared = read(encoding, metadataonly=True)
    names = stored_names(declared.column_names, wanted)
    frame, _ = read(encoding, usecols=sorted(set(names.values())))
    if len(frame) < (declared.number_rows or 0):
        raise EOFError(f"it is cut short, after {len(frame):,} of {declared.number_rows:,} rows")
    # pyreadstat takes a duration for a time of day, and so loses its whole days.
    if times := [name for name in frame if infer_dtype(frame[name]) == "time"]:
        frame[times] = read(encoding, usecols=times, disable_datetime_conversion=True)[0][times]
    kinds, labels = declared.readstat_variable_types, declared.variable_value_labels
    frame = frame.astype({n: "float32" for n in frame.select_dtypes(float) if kinds[n] == "float"})
    columns = {name: frame[stored] for name, stored in names.items()}
    labelled = {name: labels[stored] for name, stored in names.items() if stored in labels}
    lines, header = range(1, len(frame) + 1), declared.column_names
    return RawTable(columns, lines, "row", value_labels=labelled, has_own_null=True, header=header)


def _all_text(frame: Any, declared: Any) -> str:
    """The names, the value labels and the distinct words of a file."""
    labels = [label for own in declared.value_labels.values() for label in own.values()]
    texts = frame.select_dtypes(exclude="number")
    words = [word for name in texts for word in texts[name].unique()]
    return " ".join(map(str, [*frame, *labels, *words]))


def _check_what_pyreadstat_does_not(kind: str, content: bytes) -> None:
    if kind == "SPSS" and any(content[_SAV_WEIGHT_INDEX]):
        warn_caller(
            "The SPSS file has WEIGHT BY switched on. Its weights count only if --weights names "
            "their column."
        )
    if kind == "SAS transport":  # The format has no count of rows.
        if len(content) % _XPORT_RECORD_BYTES:
            raise EOFError("it is cut short")
        if (members := len(_XPORT_MEMBER.findall(content))) > 1:
            raise InputError(f"The SAS transport file holds {members} data sets. Export one alone.")

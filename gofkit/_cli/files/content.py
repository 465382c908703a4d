"""What a file holds: the one table in an archive or a compressed file, and its bytes as text."""

import io
import logging
import re
from typing import BinaryIO

import chardet

from gofkit._cli.files.table import check_size, refusing_damage
from gofkit._utils.errors import InputError, listing, warn_caller

_MOST_LAYERS = 4
_CHUNK_BYTES = 1 << 20
_CONTROL_BYTE = re.compile(rb"[\0-\x08\x0e-\x1f]")
_UNPACK = "If you trust it, unpack it and pass the result."
# A real workbook may exceed the limit when unpacked, but it is not compressed by this factor.
_XLSX_RATIO = 100
# Hidden files, and what macOS, Office and Windows leave in a folder.
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
# What is shipped beside a table: a README or licence, documents, pictures and scripts.
_DOCUMENT = re.compile(
    r"(^|/)(readme|licen[cs]e)(\.txt)?$|\.(md|pdf|docx?|rtf|html?|png|jpe?g|do|sas|sps|r|py)$",
    re.IGNORECASE,
)

logging.getLogger("archivey").addHandler(logging.NullHandler())  # It remarks on members' names.
_WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
_ENCODINGS = ["utf-8", "utf-8-sig", *_WIDE, "cp1252"]


def unpack(content: bytes) -> bytes:
    """The innermost file. A workbook, though a zip archive, stays as it is."""
    if not _CONTROL_BYTE.search(content, 0, _CHUNK_BYTES):
        return content  # Plain text need not wait for this slow import.
    import archivey

    for _ in range(_MOST_LAYERS + 1):
        with refusing_damage("archive or xlsx workbook"):
            try:
                archive = archivey.open_archive(io.BytesIO(content))
            except archivey.FormatDetectionError:
                return content
            with archive:
                files = [member for member in archive.members() if member.is_file]
                sizes = {member.name: member.size or 0 for member in files}
                if "[Content_Types].xml" in sizes:
                    check_size(sum(sizes.values()), "Save it as CSV.", _XLSX_RATIO * len(content))
                    return content
                path = _only_table([member.name for member in files])
                check_size(sizes[path], _UNPACK)
                content = _read_within_limit(archive.open(path))
    raise InputError(f"The file is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _read_within_limit(stream: BinaryIO) -> bytes:
    unpacked = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        check_size(unpacked.tell() + len(chunk), _UNPACK)
        unpacked.write(chunk)
    return unpacked.getvalue()


def _only_table(paths: list[str]) -> str:
    if "mimetype" in paths and "content.xml" in paths:
        raise InputError("The file is an OpenDocument file. Save it as xlsx or CSV.")
    files = [path for path in paths if not _SYSTEM_FILE.search(path)]
    tables = [path for path in files if not _DOCUMENT.search(path)] or files
    if not tables:
        raise InputError("The archive is empty. Pass one that holds a table.")
    if len(tables) > 1:
        raise InputError(
            f"The archive holds {len(tables)} files ({listing(tables, most=12)}). Unpack it, and "
            "pass the one with the table."
        )
    return tables[0]


def encoding_of(content: bytes) -> str:
    """Which of the documented encodings the bytes are in. cp1252 is a guess, so it is reported."""
    if content.isascii():  # Then the rest tells no more than the start.
        content = content[: 1 << 16]
    detected = chardet.detect(
        content, include_encodings=_ENCODINGS, max_bytes=len(content) + 1, compat_names=False
    )
    if not (found := str(detected["encoding"] or "")):
        raise InputError(
            f"The file is binary data ({detected['mime_type']}), or text with NUL bytes. Export "
            "the table as CSV. If it is text in a rare encoding, pass that as --encoding."
        )
    if found == "cp1252" and (word := re.search(rb"\w{0,30}[\x80-\xff]+\w{0,30}", content)):
        warn_caller(
            f"The file is not UTF-8, and was read as cp1252: it has "
            f"{word[0].decode(found, 'replace')!r}. If that is wrong, pass --encoding."
        )
    return found


def decode(content: bytes, encoding: str) -> str:
    """The text, without a byte-order mark, padding, or the end-of-file mark of DOS."""
    try:
        text = content.decode(encoding).removeprefix("\ufeff").rstrip("\0").removesuffix("\x1a")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"Line {line} has bytes that are not {encoding}. Save the file as UTF-8, or pass its "
            "--encoding, such as cp850 or cp932."
        ) from error
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Line {line} has a NUL byte. Remove it, or save the file as UTF-8.")
    return text

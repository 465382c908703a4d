"""From bytes to text."""

import re

import chardet

from gofkit._utils.errors import InputError, warn_caller

_WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
_ENCODINGS = ["utf-8", "utf-8-sig", *_WIDE, "cp1252"]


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

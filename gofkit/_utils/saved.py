"""Opening the JSON that one of our classes has saved."""

import json
import zlib
from base64 import b64decode, b64encode
from typing import Any

import numpy as np

from gofkit._utils.errors import InputError


def read_saved(text: str | bytes, file_format: str, version: int) -> dict[str, Any]:
    name = file_format.removeprefix("gofkit.")
    try:
        state = json.loads(text)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"The text is truncated or is not JSON ({error}). Pass the whole text that "
            f"{name}.to_json() returned, not the name of a file."
        ) from error
    if not isinstance(state, dict) or state.get("format") != file_format:
        raise InputError(f"This JSON is not a saved {name}. Pass the text of to_json().")
    if state.get("version") not in range(1, version + 1):
        raise InputError(
            f"This {name} has format version {state.get('version')!r}, and this release reads "
            f"up to version {version}. Upgrade gofkit."
        )
    return state


def packed(values: Any) -> str:
    """Many numbers as a short text. Their bytes are grouped by place, which compresses best."""
    by_byte = np.ravel(values).astype("<f8").view(np.uint8).reshape(-1, 8).T
    return b64encode(zlib.compress(by_byte.tobytes())).decode()


def unpacked(text: str) -> Any:
    by_byte = np.frombuffer(zlib.decompress(b64decode(text)), np.uint8).reshape(8, -1)
    return by_byte.T.flatten().view("<f8")


def checksum(body: dict[str, Any]) -> int:
    """Of the values, so that another program may space, sort or respell the JSON."""
    plain = json.loads(json.dumps(body), parse_int=float)
    return zlib.crc32(json.dumps(plain, sort_keys=True).encode())

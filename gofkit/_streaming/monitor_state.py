"""All that a Monitor knows, and its JSON."""

import json
import zlib
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from gofkit._errors import InputError
from gofkit._streaming.evidence import Drift, Evidence
from gofkit._streaming.saved import opened

_FORMAT, _VERSION = "gofkit.Monitor", 1


@dataclass(frozen=True)
class State:
    """`highest` is the log evidence at its peak, and `drift` what it said then.

    `history` has pairs of a batch and its log evidence.
    """

    alpha: float
    tolerance: float | None
    evidence: Evidence
    n: int = 0
    events: int = 0
    dropped: int = 0
    highest: float = 0.0
    alarm_at: int | None = None
    drift: Drift | None = None
    history: tuple[tuple[int, float], ...] = ()
    event_label: str | None = None
    non_event_labels: tuple[str, ...] = ()


def as_text(state: State, keys: set[str]) -> str:
    body = {**asdict(state), "keys": sorted(keys)}
    body["evidence"] = {k: np.asarray(v).tolist() for k, v in body["evidence"].items()}
    whole = {"format": _FORMAT, "version": _VERSION, "checksum": _checksum(body), "state": body}
    return json.dumps(whole, allow_nan=False)


def from_text(text: str | bytes) -> tuple[State, set[str]]:
    saved = opened(text, _FORMAT, _VERSION)
    body = saved.get("state")
    if not isinstance(body, dict) or saved.get("checksum") != _checksum(body):
        raise InputError("The saved Monitor is damaged or was edited. Restore an earlier copy.")
    values = {field.name: body[field.name] for field in fields(State)}
    arrays: dict[str, Any] = {k: np.array(v) for k, v in body["evidence"].items()}
    arrays["batches"] = int(arrays["batches"])
    values |= {
        "evidence": Evidence(**arrays),
        "drift": body["drift"] and Drift(**body["drift"]),
        "history": tuple(map(tuple, body["history"])),
        "non_event_labels": tuple(body["non_event_labels"]),
    }
    return State(**values), set(body["keys"])


def _checksum(body: dict[str, Any]) -> int:
    """Of the values, so that another program may space, sort or respell the JSON."""
    plain = json.loads(json.dumps(body), parse_int=float)
    return zlib.crc32(json.dumps(plain, sort_keys=True).encode())

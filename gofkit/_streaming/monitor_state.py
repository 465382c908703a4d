"""All that a Monitor knows, and its JSON."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._streaming.bin_sums import BinSums, saved_bins
from gofkit._streaming.drift import Drift
from gofkit._streaming.evidence import Evidence
from gofkit._streaming.watch import Watch
from gofkit._utils.errors import InputError
from gofkit._utils.saved import checksum, packed, read_saved, unpacked

_FORMAT, _VERSION = "gofkit.Monitor", 5


@dataclass
class State:
    """`highest` is the log evidence at its peak, and `drift` what it said then.

    `history` has pairs of a batch and its log evidence. `direction` has the drift's coefficients
    as of the batch `clearest_at`, and `recent` the sums of each of the latest batches. `totals`
    are the trials, events and expected events since the state has been of version 4.
    `clearest` is the log evidence for `drift` alone, which is that of all rows. `keys` are those of
    the batches that were counted, and some have `names` by their numbers.
    """

    alpha: float
    tolerance: float | None
    evidence: Evidence = field(default_factory=Evidence.empty)
    n: int = 0
    events: int = 0
    dropped: int = 0
    highest: float = 0.0
    alarm_at: int | None = None
    drift: Drift | None = None
    history: tuple[tuple[int, float], ...] = ()
    event_label: str | None = None
    non_event_labels: Sequence[str] = ()
    direction: Sequence[float] = ()
    clearest_at: int = 0
    recent: Sequence[Array] = ()
    relative_tolerance: float | None = None
    totals: Sequence[float] = (0, 0, 0)
    watch: Watch | None = None
    clearest: float = -1e300
    keys: set[str] = field(default_factory=set)
    names: dict[int, str] = field(default_factory=dict)


def _plain(value: Any) -> Any:
    if isinstance(value, Watch):
        return vars(value) | {"sums": value.sums.as_data(), "bets": packed(value.bets)}
    return value.tolist() if hasattr(value, "tolist") else vars(value)


def as_text(state: State) -> str:
    body = vars(state) | {"keys": sorted(state.keys), "names": list(state.names.items())}
    body = json.loads(json.dumps(body, default=_plain))
    whole = {"format": _FORMAT, "version": _VERSION, "checksum": checksum(body), "state": body}
    return json.dumps(whole, allow_nan=False)


def from_text(text: str | bytes) -> State:
    saved = read_saved(text, _FORMAT, _VERSION)
    body = saved.get("state")
    if not isinstance(body, dict) or saved.get("checksum") != checksum(body):
        raise InputError("The saved Monitor is damaged or was edited. Restore an earlier copy.")
    # What an earlier version lacks starts out empty, and fills with the next batches.
    values = {own.name: body[own.name] for own in fields(State) if own.name in body}
    arrays: dict[str, Any] = {k: np.array(v) for k, v in body["evidence"].items() if v is not None}
    arrays["batches"] = int(arrays["batches"])
    values |= {
        "evidence": Evidence(**arrays),
        "drift": body["drift"] and Drift(**body["drift"]),
        "keys": set(body["keys"]),
        "names": dict(body.get("names", ())),
        "history": tuple(map(tuple, body["history"])),
        "clearest": body.get("clearest", body["highest"] if body["drift"] else -1e300),
        "watch": body.get("watch") and _watch(body["watch"]),
    }
    return State(**values)


def _watch(saved: dict[str, Any]) -> Watch:
    if "sums" in saved:
        sums, bets = BinSums.from_data(saved["sums"]), unpacked(saved["bets"])
    else:
        sums, bets = _sums_of_version_4(saved), np.array(saved["bets"])
    *boxes, named = (box and tuple(map(tuple, box)) for box in [*saved["boxes"], saved["named"]])
    saved |= {"sums": sums, "boxes": boxes, "named": named, "bets": bets.reshape(len(boxes), 4, -1)}
    saved["drift"] = saved["drift"] and Drift(**saved["drift"])
    return Watch(**saved)


def _sums_of_version_4(saved: dict[str, Any]) -> BinSums:
    """It had the variances and the residuals, as the upper blocks of a matrix of all pairs of bins.

    A category had 20 levels there. Four times as many trials at p = 1/2 have that variance.
    """
    grid = tuple(saved_bins(*own) for own in saved.pop("grid"))
    paired = tuple(replace(own, labels=own.labels and own.labels[:20]) for own in grid)
    of_bins = np.repeat(range(len(grid)), list(map(len, paired)))
    matrices, sums = np.zeros((3, len(of_bins), len(of_bins))), BinSums(paired).emptied()
    is_saved = (of_bins[:, None] < of_bins) | np.eye(len(of_bins), dtype=bool)
    matrices[:, is_saved] = [[4, 0], [2, 1], [2, 0]] @ np.array(saved.pop("pairs"))
    for places in filter(None, sums.tables):
        block = matrices[:, of_bins == places[0]][..., of_bins == places[-1]]
        sums.tables[places][..., 0] = block if places[1:] else block.sum(axis=2)
    return replace(sums.on(grid), unread=saved.pop("unwatched"))

"""A reliability table that grows batch by batch, in constant memory."""

import json
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gofkit._errors import InputError
from gofkit._options import MOST_GROUPS, check_cuts, check_groups, check_settings
from gofkit._registry import Selection, registry
from gofkit._report.report import Report, build_report
from gofkit._rows.bins import width_cuts
from gofkit._sample.sample import Sample
from gofkit._saved import opened
from gofkit._streaming.batch import batch_of
from gofkit._streaming.sums import SUM_NAMES, Sums

_FORMAT, _VERSION = "gofkit.Accumulator", 1


class Accumulator:
    """Sums of holdout predictions and outcomes between fixed cut points.

    Give the `cuts`, or a number of `groups` of equal width. Testing after every batch multiplies
    the chances of a false alarm: decide beforehand when to look, or use a `Monitor`.
    """

    def __init__(self, cuts: ArrayLike | None = None, *, groups: int = 10) -> None:
        if cuts is None:
            self._sums = Sums.empty(width_cuts(check_groups(groups)))
        else:
            self._sums = Sums.empty(np.array(check_cuts("cuts", cuts)))

    @property
    def cuts(self) -> tuple[float, ...]:
        """The interior cut points. Bins are closed on the right."""
        return tuple(self._sums.cuts.tolist())

    @property
    def n(self) -> int:
        """The number of trials so far."""
        return int(self._sums.cells[0].sum())

    def __repr__(self) -> str:
        return f"<Accumulator: {len(self.cuts) + 1} bins, n = {self.n:,}>"

    def update(
        self,
        y: Any,
        p: Any,
        *,
        weights: Any = None,
        trials: Any = None,
        pos_label: Any = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> "Accumulator":
        """Add a batch, given as to `run`, and return self. A refused batch changes nothing."""
        batch = batch_of(y, p, weights, trials, pos_label, missing)
        self._sums += Sums.of(self._sums.cuts, batch)
        return self

    def merge(self, other: "Accumulator") -> "Accumulator":
        """Add the sums of another accumulator with the same cuts to this one, and return self."""
        if not isinstance(other, Accumulator) or other.cuts != self.cuts:
            raise InputError("merge needs an Accumulator with the same cuts. Create both alike.")
        self._sums += other._sums  # noqa: SLF001 - another of this class
        return self

    def report(
        self,
        tests: Selection = "default",
        *,
        options: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> Report:
        """What `run(y=y, p=p, binning=cuts)` gives for the tests that need only sums."""
        known, sample = registry(), Sample(self._sums.data_set())
        groups, cuts = min(max(len(self.cuts) + 1, 2), MOST_GROUPS), self.cuts or [0, 1]
        settings = check_settings(known.tests, groups, cuts, options, 0, 1, False)
        return build_report(sample, known.select(tests, sample), settings)

    def to_json(self) -> str:
        """The whole state, in a form that every later release reads."""
        sums = self._sums
        state = {
            "format": _FORMAT,
            "version": _VERSION,
            "cuts": self.cuts,
            "sums": dict(zip(SUM_NAMES, sums.cells.tolist(), strict=True)),
            "dropped": sums.dropped,
            "impossible": sums.impossible,
            "non_event_labels": sorted(sums.labels),
        }
        return json.dumps(state)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Accumulator":
        """Restore an accumulator from the text that `to_json` returned."""
        state = opened(text, _FORMAT, _VERSION)
        restored = cls()
        try:
            restored._sums = _read_sums(state)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"The saved Accumulator is damaged ({type(error).__name__}: {error}). Restore an "
                "earlier copy."
            ) from error
        return restored


def _read_sums(state: dict[str, Any]) -> Sums:
    cuts = np.array(check_cuts("cuts", state["cuts"]) if state["cuts"] != [] else ())
    cells = np.array([state["sums"][name] for name in SUM_NAMES], dtype=np.float64)
    if cells.shape != (len(SUM_NAMES), len(cuts) + 1) or not np.isfinite(cells).all():
        raise ValueError("the sums do not match the cuts")
    size, observed, expected, variance, _, brier_variance = cells
    parts = np.array([observed, expected, variance, brier_variance])
    if (parts < 0).any() or (parts > size * (1 + 1e-9)).any() or (cells[:2] % 1).any():
        raise ValueError("no rows can have these sums")
    counts = [state["dropped"], state["impossible"]]
    if not all(isinstance(count, int) and count >= 0 for count in counts):
        raise ValueError("a count is not a whole number")
    return Sums(cuts, cells, counts[0], counts[1], frozenset(map(str, state["non_event_labels"])))

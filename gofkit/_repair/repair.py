"""The Repair that a user gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array, read_only
from gofkit._result import Fault


@dataclass(frozen=True, eq=False)
class Repair:
    """A mend that was fitted, and found to work.

    kind, term: as in the diagnosis. `change` says what to do.
    gain, df: the deviance that it removes, and the coefficients that it adds.
    pvalue_after: what the overall test says of what is left.
    formula, link: for a fit's training rows, the whole new formula or the new link.
    coefficients: for holdout rows, those of the map.
    """

    kind: Fault
    term: str | None
    change: str
    gain: float
    df: int
    pvalue_after: float
    formula: str | None
    link: str | None
    coefficients: Mapping[str, float]
    _p: Callable[[], Array] | Array = field(repr=False)
    _predictor: Callable[[Any, Any], Array] | None = field(default=None, repr=False)

    @cached_property
    def p(self) -> Array:
        """The repaired probabilities in the order of the input; NaN for a row that was dropped."""
        return read_only(self._p() if callable(self._p) else self._p)

    def __getstate__(self) -> dict[str, Any]:
        p = self.p
        return {**vars(self), "_p": p, "p": p}

    def predict(self, p: Any, X: Any = None) -> Array:
        """RepairFindings new predictions of the same model. X is needed only if the repair reads it."""
        if self._predictor is None:
            raise InputError(
                "This repair refits the model, so it maps no predictions. Refit the model as "
                "repair.change says, or diagnose holdout rows to get a map."
            )
        return self._predictor(p, X)

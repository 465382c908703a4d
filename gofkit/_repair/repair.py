"""The Repair that a user gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array
from gofkit._result import Fault


@dataclass(frozen=True, eq=False)
class Repair:
    """A mend that was fitted, and found to work.

    kind, term: as in the diagnosis. `change` says what to do.
    gain, df: the deviance that it removes, and the coefficients that it adds.
    p: the mended probabilities in the order of the input; NaN for a row that was dropped.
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
    p: Array = field(repr=False)
    _predictor: Callable[[Any, Any], Array] | None = field(default=None, repr=False)

    def predict(self, p: Any, X: Any = None) -> Array:
        """Mend new predictions of the same model. X is needed only if the repair reads it."""
        if self._predictor is None:
            raise InputError(
                "This repair refits the model, so it maps no predictions. Refit the model as "
                "repair.change says, or diagnose holdout rows to get a map."
            )
        return self._predictor(p, X)

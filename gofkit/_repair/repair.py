"""The Repair that a user gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array, read_only
from gofkit._result import Fault


@dataclass(frozen=True, eq=False)
class Repair:
    """A change to the model or its predictions that was fitted, and found to lower the deviance.

    `Report.repair` gives it. It can be pickled.

    Attributes
    ----------
    kind : {"level", "slope", "curve", "rough", "covariate"}
        What was wrong.
    term : str or None
        The term that it adds, if it adds one.
    change : str
        What to do, in words.
    gain : float
        How much it lowers the deviance.
    df : int
        The number of coefficients that it adds.
    pvalue_after : float
        The verdict on the repaired model. It is optimistic, as the repair was chosen on these rows.
    formula, link : str or None
        On a regression's training rows, the whole new formula or the new link.
    coefficients : mapping of str to float
        On holdout rows, those of the map.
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
        """The repaired probabilities in the order of the input; NaN for a row that was dropped.

        A subgroup has only its own rows, without any that were dropped.
        """
        return read_only(self._p() if callable(self._p) else self._p)

    def __getstate__(self) -> dict[str, Any]:
        p = self.p
        return {**vars(self), "_p": p, "p": p}

    def predict(self, p: Any, X: Any = None) -> Array:
        """Repair new predictions of the same model.

        Parameters
        ----------
        p : array_like
            The model's probabilities for the new rows. Several columns go by their names. Without
            names, they are in the order in which they were tested, or of the sorted labels.
        X : array_like or DataFrame, optional
            Their covariates, which are needed only if the repair has a term in them.

        Returns
        -------
        ndarray
            The repaired probabilities, strictly between 0 and 1. With two classes, the event's.
        """
        if self._predictor is None:
            raise InputError(
                "This repair refits the model, so it maps no predictions. Refit the model as "
                "repair.change says, or diagnose holdout rows to get a map."
            )
        return self._predictor(p, X)


def stated(repair: Repair) -> dict[str, Any]:
    """What a report says of a repair: its attributes, without its predictions."""
    return {own.name: getattr(repair, own.name) for own in fields(repair) if own.repr}

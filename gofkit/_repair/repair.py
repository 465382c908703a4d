"""The Repair that a user gets."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array, read_only
from gofkit._render import export
from gofkit._render.text import render_repair
from gofkit._repair.written_maps import Map, read_map, write_map
from gofkit._result import Fault
from gofkit._saved import opened

_FORMAT, _VERSION = "gofkit.Repair", 1


class Step(NamedTuple):
    """One step of a `Repair`. Its `gain` and `df` are on top of the steps before it."""

    kind: Fault
    term: str | None
    change: str
    gain: float
    df: int


@dataclass(frozen=True, eq=False)
class Repair:
    """A change to the model or its predictions that was fitted, and found to lower the deviance.

    `Report.repair` gives one of a single step, and `Report.full_repair` one of as many as pay.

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
    _p: Callable[[], Array] | Array | None = field(repr=False)
    _predictor: Map | None = field(default=None, repr=False)
    _steps: tuple[Step, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return render_repair(stated_with_steps(self))

    @property
    def steps(self) -> tuple[Step, ...]:
        """Its steps in the order found, as named tuples of kind, term, change, gain and df."""
        return self._steps or (Step(self.kind, self.term, self.change, self.gain, self.df),)

    @cached_property
    def p(self) -> Array:
        """The repaired probabilities in the order of the input; NaN for a row that was dropped.

        A subgroup has only its own rows, without any that were dropped.
        """
        if self._p is None:
            raise InputError("A repair from JSON holds no rows. Use predict(p, X).")
        return read_only(self._p() if callable(self._p) else self._p)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) if self._p is None else {**vars(self), "_p": self.p, "p": self.p}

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

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Write all that `predict` needs, and nothing of the rows, in a documented format.

        Parameters
        ----------
        path : str or path-like, optional
            A file to write as well.

        Returns
        -------
        str
            Strict JSON, which `from_json` opens in this and every later release.

        Raises
        ------
        InputError
            If the repair calls a plugin's function that cannot be written.
        """
        fitted_map = self._predictor and write_map(self._predictor)
        body = {**stated_with_steps(self), "map": fitted_map}
        return export.deliver(export.as_json(_FORMAT, body, _VERSION), path)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Repair":
        """Open a saved repair. It needs no plugin, and runs no code from the text.

        Parameters
        ----------
        text : str or bytes
            What `to_json` returned.

        Returns
        -------
        Repair
            It predicts as the saved one did, but has no `p`.
        """
        saved = opened(text, _FORMAT, _VERSION)
        try:
            own = {name: saved[name] for name in _STATED}
            for name in ("gain", "pvalue_after"):
                own[name] = math.nan if own[name] is None else float(own[name])
            steps = tuple(Step(**step) for step in saved["steps"])
            fitted_map = None if saved["map"] is None else read_map(saved["map"])
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"This saved Repair is damaged: {reason}. Save it again.") from error
        return cls(**own, _p=None, _predictor=fitted_map, _steps=steps)


_STATED = [own.name for own in fields(Repair) if own.repr]


def stated(repair: Repair) -> dict[str, Any]:
    """What a report says of a repair: its attributes, without its predictions."""
    return {name: getattr(repair, name) for name in _STATED}


def stated_with_steps(repair: Repair) -> dict[str, Any]:
    return {**stated(repair), "steps": [step._asdict() for step in repair.steps]}

"""The Repair that a user gets."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

from gofkit._numerics.arrays import Array, read_only
from gofkit._render import export
from gofkit._render.text import render_repair
from gofkit._repair.sql import as_sql
from gofkit._repair.written_maps import Map, check_types, read_map, write_map, write_map_for_pickle
from gofkit._types.findings import RepairAttributes
from gofkit._types.result import Fault
from gofkit._utils.errors import InputError
from gofkit._utils.saved import checksum, read_saved

_FORMAT, _VERSION = "gofkit.Repair", 2


class Step(NamedTuple):
    """One step of a `Repair`. Its `gain` and `df` are on top of the steps before it."""

    kind: Fault
    term: str | None
    change: str
    gain: float
    df: int


@dataclass(frozen=True, eq=False)
class Repair(RepairAttributes):
    """A change to the model or its predictions that was fitted, and found to lower the deviance.

    `Report.repair` gives one of a single step, and `Report.full_repair` one of as many as pay.

    Attributes
    ----------
    kind : {"level", "slope", "curve", "rough", "covariate"}
        The fault that it mends, as in `Diagnosis`.
    term : str or None
        The term that it adds, if it adds one. The terms of several steps are joined by " + ".
    change : str
        What to do, in words.
    gain : float
        How much it lowers the deviance of these rows. Sampling weights are scaled to a mean of 1.
    df : int
        The number of coefficients that it adds.
    pvalue_after : float
        The overall test's p-value for the misfit that is left. It allows for the repair's
        coefficients, but is optimistic, since the repair was chosen on these rows. For a map whose
        steps were shrunk, it is that of the steps before shrinkage.
    formula : str or None
        On the training rows of a formula fit, the whole new formula. It is None if only the link
        changes, or if no formula could be found that refits to the stated gain.
    link : str or None
        On a regression's training rows, the new link if there is one.
    coefficients : mapping of str to float
        On holdout rows, the coefficients of the map by the names of their terms. The repaired
        log-odds are the sum of each coefficient times its term.

    See Also
    --------
    Report.repairs : All single steps that were tried.
    gofkit.sklearn.RepairedClassifier : A classifier that applies its own repair.

    Examples
    --------
    On training rows, a repair is a change to the model.

    >>> import gofkit
    >>> import statsmodels.formula.api as smf
    >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
    >>> repair = gofkit.run(fit).repair
    >>> repair.link, round(repair.gain, 1)
    ('cloglog', 7.8)

    On holdout rows, it is a map from predictions to better ones. These predictions are too low.

    >>> report = gofkit.run(y=[200, 500, 800], trials=[1000] * 3, p=[0.11, 0.33, 0.67])
    >>> report.repair.kind
    'level'
    >>> saved = report.repair.to_json()
    >>> gofkit.Repair.from_json(saved).predict([0.2, 0.5]).round(2)
    array([0.33, 0.67])
    """

    _p: Callable[[], Array] | Array | None = field(repr=False)
    _predictor: Map | None = field(default=None, repr=False)
    _steps: tuple[Step, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return render_repair(attributes_and_steps(self))

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps, in the order in which they were found.

        Each is a named tuple of `kind`, `term`, `change`, `gain` and `df`. Its gain and its
        coefficients are those that it adds to the steps before it.
        """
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
        """What `to_json` writes, and the repaired probabilities."""
        fitted_map = self._predictor and write_map_for_pickle(self._predictor)
        p = None if self._p is None else self.p
        return {**attributes_and_steps(self), "map": fitted_map, "p": p}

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

        Raises
        ------
        InputError
            If the repair changes the model, as one from training rows does. Also if X lacks a
            covariate that the repair reads, or has it as another kind, such as a date as a number.

        Notes
        -----
        A covariate is held within the range that was seen. A new level, a new missing value or a
        later date gets the average effect of each step that reads it, with a warning. No result is
        far more extreme than both `p` and the repaired probabilities of the fitted rows.
        """
        return self._map(p, X)

    @property
    def _map(self) -> Map:
        if self._predictor is None:
            raise InputError(
                "This repair refits the model, so it maps no predictions. Refit the model as "
                "repair.change says, or diagnose holdout rows to get a map."
            )
        return self._predictor

    def to_sql(self, p: str | Sequence[str] = "p") -> str:
        """Write `predict` as one SQL expression, over the columns that the repair reads.

        Parameters
        ----------
        p : str or list of str, default "p"
            The name of the column that has the model's probability of the event. With three or more
            classes, the names of their columns, which are matched to them as in `predict`.

        Returns
        -------
        str
            The repaired probability. It is NULL where `p` is NULL or outside [0, 1]. With three or
            more classes, each column gets an expression, in their order, with commas between.

        Raises
        ------
        InputError
            If the repair changes the model, or calls a plugin's function that cannot be written.
        """
        return as_sql(read_map(write_map(self._map)), [p] if isinstance(p, str) else list(p))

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
        body = {**attributes_and_steps(self), "map": fitted_map}
        # Other programs write -0.0 as 0, which must not change the checksum.
        text = export.as_json(_FORMAT, body, _VERSION)
        body = json.loads(text, parse_float=lambda number: float(number) + 0.0)
        text = export.as_json(_FORMAT, {**body, "checksum": checksum(body)}, _VERSION)
        return export.deliver(text, path)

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
        saved = read_saved(text, _FORMAT, _VERSION)
        try:
            check_types(saved)
            repair = repair_from({**saved, "p": None}, is_trusted=False)
            stated = saved.pop("checksum", None)
            if (saved["version"] > 1 or stated) and stated != checksum(saved):
                raise ValueError("it does not match its checksum")
            return repair
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"This saved Repair is damaged: {reason}. Save it again.") from error


_ATTRIBUTES = [own.name for own in fields(RepairAttributes)]


def repair_from(saved: Mapping[str, Any], is_trusted: bool = True) -> Repair:
    own = {name: saved[name] for name in _ATTRIBUTES}
    for name in ("gain", "pvalue_after"):
        own[name] = math.nan if own[name] is None else float(own[name])
    steps = tuple(Step(**step | {"gain": float(step["gain"])}) for step in saved["steps"])
    fitted_map = None if saved["map"] is None else read_map(saved["map"], is_trusted)
    return Repair(**own, _p=saved["p"], _predictor=fitted_map, _steps=steps)


def attributes_of(repair: Repair) -> dict[str, Any]:
    """What a report says of a repair: its attributes, without its predictions."""
    return {name: getattr(repair, name) for name in _ATTRIBUTES}


def attributes_and_steps(repair: Repair) -> dict[str, Any]:
    return {**attributes_of(repair), "steps": [step._asdict() for step in repair.steps]}

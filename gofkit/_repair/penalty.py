"""The advice for a fit whose penalty or class weights have made its own probabilities wrong."""

import math

import numpy as np

from gofkit._render.advice import describe
from gofkit._repair.maps import Ends, LinearMap, Predictor
from gofkit._repair.repair import Repair
from gofkit._repair.selection import RepairSelection
from gofkit._sample.data_set import DataSet, PenalisedFit
from gofkit._types.result import Diagnosis, Fault
from gofkit._types.terms import TermColumns

# A shift and slope are advised from this fall in deviance on: the 5% point of its chi-square.
_WORTH_A_MAP = 6.0


def undo_penalty(data_set: DataSet, fit: PenalisedFit) -> RepairSelection:
    """The map is fitted to predictions with each row left out, and so holds for new rows."""
    if fit.gain < _WORTH_A_MAP:
        advice = (
            "The penalty distorts some coefficients far more than others. Standardise the "
            "covariates, or weaken the penalty, and fit again."
        )
        return RepairSelection(Diagnosis("covariate", None, advice))
    rows, weights = data_set.as_reported.rows, np.array([fit.intercept, fit.slope, 0, 0])
    line = LinearMap(TermColumns(()), Ends.of(rows.p), weights, np.empty(0))
    predictor = Predictor(line, {}, data_set.event_column)
    repaired = predictor(rows.p, None)
    change = repaired - rows.p
    level, square = (np.average(change**power, weights=rows.trials) for power in (1, 2))
    is_level = 2 * level**2 > square
    kind: Fault = "level" if is_level else "slope"
    verb = "add" if fit.intercept > 0 else "subtract"
    words = (
        f"Fit again {'without class weights' if is_level else 'with a weaker penalty'}. Or "
        f"multiply the log-odds by {fit.slope:.3g} and {verb} "
        f"{abs(fit.intercept):.3g}"
    )
    in_input = np.full(max(rows.input_rows, len(rows)), np.nan)
    in_input[np.s_[:] if rows.positions is None else rows.positions] = repaired
    coefficients = line.coefficients(())
    repair = Repair(
        kind, None, words, fit.gain, 2, math.nan, None, None, coefficients, in_input, predictor
    )
    diagnosis = Diagnosis(kind, None, describe(words, fit.gain, math.nan))
    return RepairSelection(diagnosis, repair, rows=rows, p=repaired)

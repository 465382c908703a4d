"""Names the simplest explanation of a rejection."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gofkit import Sample
from gofkit.toolkit import LINKS, Data, Diagnosis, Scores, fit_binomial, log_likelihood
from gofkit_builtin.overall.shapes import BEND, LEVEL, TWIST, Shapes, free_line

Kind = Literal["level", "slope", "curve", "rough", "covariate"]

# Log prior odds against each kind: the simpler mend gets the benefit of the doubt.
_HANDICAP = {"level": 0.0, "slope": 0.5, "curve": 2.0, "rough": 2.5, "covariate": 2.5}
# Evidence is scaled down to this much. In a huge sample every remainder is significant, and the
# diagnosis should still name the main cause.
_ENOUGH = 80.0
_TOO_CLOSE = 1.0

_CAUSE = {
    "level": "a wrong level",
    "slope": "a wrong slope",
    "curve": "a bent calibration curve",
    "rough": "a rough calibration curve",
}


@dataclass(frozen=True)
class _Explanation:
    kind: Kind
    statistic: float
    df: int
    term: str | None = None
    rivals: int = 1
    # Whether recalibration could do what the term does.
    follows_index: bool = False

    def support(self, scale: float) -> float:
        """The log Bayes factor under the normal prior whose width suits the data best."""
        ratio = max(self.statistic * scale / self.df, 1.0)
        evidence = self.df * (ratio - 1 - math.log(ratio)) / 2
        return evidence - _HANDICAP[self.kind] - math.log(self.rivals)


def diagnose(sample: Sample, shapes: Shapes, scores: Scores) -> Diagnosis:
    explanations = [item for item in _explanations(sample, shapes, scores) if item.df]
    scale = _ENOUGH / max(_ENOUGH, *(item.statistic - item.df for item in explanations))
    ranked = sorted(explanations, key=lambda item: -item.support(scale))
    best = next((item for item in ranked if not item.follows_index), ranked[0])
    advice = _advice(best, sample)
    rival = next((item for item in ranked if item.kind != best.kind), None)
    if rival is None or best.support(scale) - rival.support(scale) > _TOO_CLOSE:
        return Diagnosis(best.kind, best.term, advice)
    cause = _CAUSE.get(rival.kind, f"an omitted term {rival.term}")
    advice += f" The evidence cannot tell this apart from {cause}."
    return Diagnosis(best.kind, best.term, advice, rival.kind)


def _explanations(sample: Sample, shapes: Shapes, scores: Scores) -> list[_Explanation]:
    line = free_line(scores)
    level = scores.test([LEVEL] if LEVEL in line else [])
    both, removed = scores.test(line), (0.0, 0)
    if not sample.training and (recalibration := _recalibrate(sample, shapes)):
        # Scores are linear, and would read a large shift or slope as a curve as well.
        level, both = (recalibration[0], level[1]), (recalibration[1], both[1])
        scores, removed, line = recalibration[2], both, []

    def beyond_line(kind: Kind, columns: list[int]) -> _Explanation:
        statistic, df = scores.test(line + columns)
        adds = df + removed[1] > both[1]
        return _Explanation(kind, statistic + removed[0], df + removed[1] if adds else 0)

    curve = beyond_line("curve", [BEND, TWIST])
    rough = beyond_line("rough", [BEND, TWIST, *shapes.bins])
    found = [_Explanation("level", *level), beyond_line("curve", [BEND]), curve]
    if both[1] > level[1]:
        found.append(_Explanation("slope", *both))
    if rough.df > curve.df:
        found.append(rough)
    if shapes.terms:
        columns = shapes.term_columns
        each = [beyond_line("covariate", [column]) for column in columns]
        rivals = sum(item.df > 0 for item in each)
        if rivals:
            top = max(range(len(each)), key=lambda j: (each[j].df > 0, each[j].statistic))
            name, follows = shapes.terms.names[top], _follows_index(scores, columns[top])
            found.append(replace(each[top], term=name, rivals=rivals, follows_index=follows))
            together = beyond_line("covariate", list(columns))
            found.append(replace(together, term=name, follows_index=follows))
    return found


def _follows_index(scores: Scores, column: int) -> bool:
    """Whether a smooth function of the index carries nine tenths of this column's information."""
    smooth, information = slice(LEVEL, TWIST + 1), scores.information
    link = information[smooth, column]
    explained = link @ np.linalg.pinv(information[smooth, smooth], rtol=1e-10) @ link
    return bool(explained > 0.9 * information[column, column])


def _recalibrate(sample: Sample, shapes: Shapes) -> tuple[float, float, Scores] | None:
    """The deviance that a shift removes, that a shift and a slope remove, and the scores left."""
    line = np.column_stack([np.ones(len(sample)), shapes.index])
    shift, both = (fit_binomial(line[:, :k], sample.y, sample.trials, sample.eta) for k in (1, 2))
    if not (shift.converged and both.converged):
        return None
    baseline = log_likelihood(sample.y, sample.trials, sample.p)
    data = Data(y=sample.y, p=both.p, trials=sample.trials, sample="training")
    recalibrated = data.build(design=line, link=LINKS["logit"])
    gains = [2 * float(fit.log_likelihood - baseline) for fit in (shift, both)]
    return gains[0], gains[1], Scores(recalibrated, shapes.columns)


def _advice(explanation: _Explanation, sample: Sample) -> str:
    if explanation.kind == "level":
        side = "low" if sample.residual.sum() > 0 else "high"
        return f"The predictions are too {side} throughout: shift the intercept."
    if explanation.kind == "slope":
        centred = sample.eta - sample.variance @ sample.eta / sample.variance.sum()
        fault = "too extreme" if sample.residual @ centred < 0 else "not extreme enough"
        return f"The predictions are {fault}: use Platt or temperature scaling."
    if explanation.kind == "curve":
        return (
            "The calibration curve bends in a way that no shift or slope mends: try another link, "
            "or a flexible map such as isotonic or spline recalibration."
        )
    if explanation.kind == "rough":
        return (
            "The error rises and falls between neighbouring predictions, so no smooth "
            "recalibration will help: look for a threshold or a periodic effect in the features."
        )
    return (
        "The error depends on the covariates, so no recalibration will help: look at the term "
        f"{explanation.term}."
    )

"""The diagnosis in words, read off the repairs that were tried."""

import math
from collections.abc import Sequence

from gofkit._repair.bench import Trial
from gofkit._repair.repair import Repair
from gofkit._result import LEVEL, Diagnosis, pvalue_relation

_MAPS = ("level", "slope", "curve")


def read_off(
    repair: Repair | None, rival: Trial | None, trials: Sequence[Trial], calibrated: bool
) -> Diagnosis:
    if repair is None:
        where = "the covariates" if calibrated else "the predictions"
        advice = (
            f"None of the {len(trials)} repairs that were fitted gains enough to pay for its "
            f"coefficients. The misfit is faint or spread out along {where}, or the rejection is a "
            "false alarm."
        )
        return Diagnosis(
            "covariate" if calibrated else "rough", None, advice, None, True, calibrated
        )
    sentences = [what_it_does(repair)]
    ends = [trial.gain for trial in trials if trial.candidate.opacity < 0 and trial.gain > 2]
    if ends and ends[0] < repair.gain:
        sentences.append(f"Moving 0 and 1 alone gains {_amount(ends[0])}.")
    # A ready mapping, such as isotonic steps, need not be smooth.
    smooth = [t for t in trials if t.candidate.kind in _MAPS and t.candidate.mapping is None]
    maps = [trial.gain for trial in smooth if trial.net > 0]
    if rival is not None:
        sentences.append(
            f"The evidence cannot tell this from another mend, which gains {_amount(rival.gain)}. "
            f"{rival.change}."
        )
    elif repair.kind not in _MAPS and maps and not calibrated:
        sentences.append(f"A smooth recalibration alone gains {_amount(max(maps))}.")
    elif repair.kind not in _MAPS and smooth and not maps:
        sentences.append("Smooth recalibration was tried, and does not help.")
    alternative = None if rival is None else rival.candidate.kind
    return Diagnosis(repair.kind, repair.term, " ".join(sentences), alternative, True, calibrated)


def _amount(gain: float) -> str:
    return f"{gain:,.0f}" if gain >= 9.95 else f"{gain:.1f}"


def what_it_does(repair: Repair) -> str:
    left = _what_is_left(repair.pvalue_after)
    return f"{repair.change}: the deviance falls by {_amount(repair.gain)}{left}."


def _what_is_left(pvalue: float) -> str:
    if math.isnan(pvalue):
        return ""
    left = "misfit remains" if pvalue <= LEVEL else "no misfit is found after that"
    return f", and {left} (p {pvalue_relation(pvalue)})"

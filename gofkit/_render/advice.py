"""The diagnosis in words, from what the search for a repair has found."""

import math

from gofkit._types.findings import FEW_ROWS, TriedRepair
from gofkit._types.result import LEVEL, Diagnosis, Fault, pvalue_relation

_DOUBTS = {
    "few rows": f", but owes that to {FEW_ROWS} rows or fewer. Check the most influential rows for "
    "errors.",
    "luck": ". But it was picked from many, and with so few rows such a pick often makes new "
    "predictions worse. Use it only if more rows, or what you know of the subject, bear it out.",
    "later rows": ". But that does not hold in each of the later periods, so it may not last. To "
    "follow a recent change, pass only the rows since then.",
}


def diagnosis_of(
    advice: str, only_covariates_fail: bool, best: TriedRepair | None = None
) -> Diagnosis:
    """`only_covariates_fail` says that the verdict passes the predictions without covariates."""
    kind: Fault = best.kind if best else "covariate" if only_covariates_fail else "rough"
    calibrated = only_covariates_fail and kind == "covariate"
    return Diagnosis(kind, best.term if best else None, advice, calibrated=calibrated)


def untested(reason: str) -> Diagnosis:
    return Diagnosis("none", None, f"There is no diagnosis. {reason}", tested=False)


def describe(change: str, gain: float, pvalue_after: float) -> str:
    """One sentence: the change, the fall in deviance, and what the retest found."""
    sentence = f"{change}: the deviance falls by {gain:,.{0 if gain >= 9.95 else 1}f}"
    if math.isnan(pvalue_after):
        return f"{sentence}."
    left = "misfit remains" if pvalue_after <= LEVEL else "no misfit is found after that"
    return f"{sentence}, and {left} (p {pvalue_relation(pvalue_after)})."


def none_helps(fitted: int, only_covariates_fail: bool) -> str:
    where = "the covariates" if only_covariates_fail else "the predictions"
    return (
        f"None of the {fitted} repairs that were fitted helps enough to justify its coefficients. "
        f"The misfit is faint or spread out along {where}, or the rejection is a false alarm."
    )


def not_advised(change: str, doubt: str) -> str:
    return f'No repair is advised. The best, "{change}", fits these rows better{_DOUBTS[doubt]}'

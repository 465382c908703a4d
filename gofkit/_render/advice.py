"""The diagnosis in words, from what the search for a repair has found."""

import math

from gofkit._types.findings import FEW_ROWS, RepairSearch
from gofkit._types.result import LEVEL, Diagnosis, Fault, pvalue_relation


def diagnosis_of(search: RepairSearch) -> Diagnosis:
    best, alternative = search.best, search.alternative
    kind: Fault = "covariate" if search.only_covariates_fail else "rough"
    term = None
    if best is not None and search.doubt != "few rows":
        kind, term = best.kind, best.term
    advice = _why_none_is_advised(search) or _advice(search)
    calibrated = search.only_covariates_fail and kind == "covariate"
    other_kind = alternative.kind if alternative else None
    return Diagnosis(kind, term, advice, other_kind, calibrated=calibrated)


def untested(reason: str) -> Diagnosis:
    return Diagnosis("none", None, f"There is no diagnosis. {reason}", tested=False)


def describe(change: str, gain: float, pvalue_after: float) -> str:
    """One sentence: the change, the fall in deviance, and what the retest found."""
    sentence = f"{change}: the deviance falls by {gain:,.{0 if gain >= 9.95 else 1}f}"
    if math.isnan(pvalue_after):
        return f"{sentence}."
    left = "misfit remains" if pvalue_after <= LEVEL else "no misfit is found after that"
    return f"{sentence}, and {left} (p {pvalue_relation(pvalue_after)})."


def _why_none_is_advised(search: RepairSearch) -> str:
    if (best := search.best) is None:
        where = "the covariates" if search.only_covariates_fail else "the predictions"
        return (
            f"None of the {search.fitted} repairs that were fitted helps enough "
            f"to justify its coefficients. The misfit is faint or spread out along {where}, or the "
            "rejection is a false alarm."
        )
    opening = f'No repair is advised. The best, "{best.change}", fits these rows better'
    return {
        None: "",
        "few rows": f"{opening}, but owes that to {FEW_ROWS} rows or fewer. Check the most "
        "influential rows for errors.",
        "luck": f"{opening}. But it was picked from many, and with so few rows such a pick often "
        "makes new predictions worse. Use it only if more rows, or what you know of the subject, "
        "bear it out.",
        "later rows": f"{opening}. But that does not hold in each of the later periods, so it may "
        "not last. To follow a recent change, pass only the rows since then.",
    }[search.doubt]


def _advice(search: RepairSearch) -> str:
    best, other = search.best, search.alternative
    assert best is not None
    advice = describe(best.change, best.gain, search.pvalue_after)
    return f'{advice} The evidence cannot tell this from "{other.change}".' if other else advice

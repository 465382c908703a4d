"""What one test returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from gofkit._errors import NotApplicable
from gofkit._numerics.tails import chi2_sf, normal_sf

# The level at which a report calls a p-value a rejection.
LEVEL = 0.05
Fault = Literal["level", "slope", "curve", "rough", "covariate"]
Status = Literal["ok", "not_applicable", "failed"]


@dataclass(frozen=True)
class Result:
    """The outcome of one test.

    `status` is "ok", "not_applicable" (the note says what is missing) or "failed" (a fault of the
    test). `df` is NaN where the null has no degrees of freedom. A test may leave `name` empty:
    the runner fills it in.
    """

    name: str = ""
    statistic: float = math.nan
    df: float = math.nan
    pvalue: float = math.nan
    status: Status = "ok"
    note: str = ""
    details: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Diagnosis:
    """What is wrong with the probabilities, and what to do about it.

    `term` names the covariate term to look at. `alternative` is a second kind that the evidence
    cannot tell from the first, if there is one. `tested` is False if the overall test could not
    run, so that "none" is then no pass. `calibrated` says that only the covariates show the fault.
    """

    kind: Literal["none"] | Fault
    term: str | None
    advice: str
    alternative: str | None = None
    tested: bool = True
    calibrated: bool = False


def chi2_result(statistic: float, df: float, note: str = "", **details: Any) -> Result:
    """Refer a statistic to the upper tail of the chi-square on `df` degrees of freedom."""
    if df <= 0:
        raise NotApplicable(
            "No degrees of freedom are left after the fit: the predictions or covariates take too "
            "few distinct values."
        )
    return Result("", statistic, df, chi2_sf(statistic, df), note=note, details=details)


def normal_result(z: float, note: str = "", *, two_sided: bool = True, **details: Any) -> Result:
    """Refer a statistic to the standard normal: both tails, or the upper one."""
    pvalue = 2 * normal_sf(abs(z)) if two_sided else normal_sf(z)
    return Result("", z, pvalue=pvalue, note=note, details=details)


def join_notes(*notes: str) -> str:
    """Join the notes that are not empty."""
    return " ".join(note for note in notes if note)


def pvalue_text(pvalue: float) -> str:
    if math.isnan(pvalue):
        return ""
    if pvalue < 1e-300:
        return "<1e-300"
    return f"{pvalue:.4f}" if pvalue >= 9.5e-4 else f"{pvalue:.1e}"


def pvalue_relation(pvalue: float) -> str:
    shown = pvalue_text(pvalue)
    return shown.replace("<", "< ") if shown[0] == "<" else f"= {shown}"


def trusted_pvalue(result: Result) -> float:
    """The p-value to act on: the one that allows for sparse bins, where there is one."""
    return float(result.details.get("pvalue_finite", result.pvalue))


def is_invalid(result: Result) -> bool:
    """Whether the test itself says that its null does not hold on this sample."""
    return bool(result.details.get("invalid"))


def valid_pvalues(results: Mapping[str, Result]) -> dict[str, float]:
    """The p-values to act on, of the tests that ran and whose null holds."""
    valid = {name: r for name, r in results.items() if r.status == "ok" and not is_invalid(r)}
    return {name: trusted_pvalue(result) for name, result in valid.items()}


def with_finite_pvalue(result: Result, tail: float, what: str) -> Result:
    finite = max(tail, result.pvalue)
    note = f"The {what} are sparse. Allowing for that, the p-value is {finite:.2g} (pvalue_finite)."
    # A change in the second digit is not worth a note, unless it changes the answer.
    note *= finite > 1.1 * result.pvalue or finite > LEVEL
    details = {**result.details, "pvalue_finite": finite}
    return replace(result, note=join_notes(note, result.note), details=details)

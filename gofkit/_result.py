"""What one test returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from gofkit._errors import NotApplicable
from gofkit._numerics.tails import chi2_sf, normal_sf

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
    cannot tell from the first, if there is one.
    """

    kind: Literal["none", "level", "slope", "curve", "rough", "covariate"]
    term: str | None
    advice: str
    alternative: str | None = None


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

"""What is wrong with a rejected model, the largest part first."""

import numpy as np

from gofkit._render.wording import series
from gofkit._types.contents import Findings

# A fault with a smaller share of the squared error is not named, unless it is a covariate's.
_LEAST_SHARE = 0.1


def of(findings: Findings) -> dict[str, str]:
    """The words for each kind of fault. The level and the slope must be shown to be wrong."""
    metrics, repair, diagnosis = findings.metrics, findings.repair, findings.diagnosis
    if not findings.is_rejected:
        return {}
    gap = findings.overall.rate - findings.overall.mean_p
    level, curve, total = np.nan_to_num([gap, metrics.rms_error, findings.error.estimate]) ** 2
    parts = {}
    if is_off(metrics.observed_over_expected_interval):
        parts["level"] = level, f"too {'low' if gap > 0 else 'high'} on average"
    if repair and repair.kind in ("curve", "rough") and not findings.refuted:
        parts["curve"] = curve - level, "further off at some risks than at others"
    elif is_off(metrics.slope_robust_interval):
        how = "not extreme enough" if metrics.slope > 1 else "too extreme"
        parts["slope"] = curve - level, "reversed" if metrics.slope < 0 else how
    if diagnosis and diagnosis.kind == "covariate" and (repair or findings.segments):
        names = repair.reads if repair else ()
        parts["covariate"] = total - curve, f"wrong by {series(names or ['segment'])}"
    ranked = sorted(parts, key=lambda kind: -parts[kind][0])
    notable = [kind for kind in ranked if parts[kind][0] >= _LEAST_SHARE * total]
    found = {kind: parts[kind][1] for kind in ranked if kind in (ranked[0], "covariate", *notable)}
    return found | ({"certain": "wrongly certain in some rows"} if findings.refuted else {})


def largest(findings: Findings) -> str:
    return next(iter(of(findings)), "")


def is_off(interval: tuple[float, float]) -> bool:
    """Whether a ratio is shown not to be 1."""
    return interval[0] > 1 or interval[1] < 1

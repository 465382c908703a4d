"""What is wrong with a rejected model, the largest part first."""

from collections.abc import Mapping
from typing import Any

from gofkit._findings import Findings

_LINE = ("level", "slope")
# A smaller part is not worth a line.
_LEAST_SHARE = 0.05


def parts_of_gain(findings: Findings) -> dict[str, float]:
    """A map's fall in deviance by kind, each on top of those before it; the largest first.

    A part that does not pay for its coefficients is left out. A refit has only its own kind.
    """
    if (repair := findings.repair) is None:
        return {}
    if findings.facts.sample == "training" or repair["kind"] == "level":
        return {repair["kind"]: repair["gain"]}
    parts, gain, net_gain = dict[str, float](), 0.0, 0.0
    for kind in (kind for kind in _LINE if kind != repair["kind"]):
        fits = (fit for fit in findings.tried if fit["kind"] == kind)
        best: Mapping[str, Any] | None = max(fits, key=lambda fit: fit["gain"], default=None)
        if best is not None and gain < best["gain"] < repair["gain"]:
            if best["net_gain"] > net_gain and best["gain"] - gain > _LEAST_SHARE * repair["gain"]:
                parts[kind] = best["gain"] - gain
            gain, net_gain = best["gain"], best["net_gain"]
    parts[repair["kind"]] = repair["gain"] - gain
    return dict(sorted(parts.items(), key=lambda part: -part[1]))


def in_words(findings: Findings, own: str) -> list[str]:
    """`own` is what the repair itself says of its kind, if anything."""
    parts = parts_of_gain(findings)
    if findings.repair is None or len(parts) == 1:
        return [own or f"{_fault(findings, kind)}." for kind in parts]
    total = findings.repair["gain"]
    return [
        f"{_fault(findings, kind)}: {gain / total:.0%} of the repairable misfit."
        for kind, gain in parts.items()
    ]


def _fault(findings: Findings, kind: str) -> str:
    metrics = findings.metrics
    if kind == "level":
        side = "low" if metrics.observed_over_expected > 1 else "high"
        return f"The predictions are too {side} on average"
    if kind == "slope":
        how = "not extreme enough" if metrics.slope > 1 else "too extreme"
        return f"The predictions are {'reversed' if metrics.slope < 0 else how}"
    if kind == "curve":
        return "The calibration curve bends"
    if kind == "rough":
        return "The error rises and falls along the predictions"
    return f"The model has the effect of {blamed(findings)} wrong, or lacks it"


def blamed(findings: Findings) -> str:
    reads = findings.repair["reads"] if findings.repair else ()
    return " and ".join(reads) or "the covariates"

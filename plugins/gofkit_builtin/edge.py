"""The three EDGE bases of Ebrahim and El-Kotory (2026), and their Cauchy combination."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

import gofkit
from gofkit import Basis, GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import LINKS, Array, Binning, join_notes


def polynomials(degree: int, mean_p: Array) -> Array:
    """Centred powers, which EDGE's Gram-Schmidt turns into the orthonormal polynomials."""
    count = len(mean_p)
    average = _averaging_vector(count)
    powers = [mean_p - mean_p.dot(average)]
    for _ in range(1, degree):
        powers.append(powers[-1] * powers[0])
    # From degree `count` on, centring leaves only rounding.
    columns = np.array(powers)[: count - 1].T
    return np.asarray(columns - average.dot(columns))


@cache
def _averaging_vector(count: int) -> Array:
    return np.full(count, 1 / count)


def stukel_shapes(mean_p: Array) -> Array:
    eta = LINKS["logit"].forward(mean_p)
    eta[abs(eta) < 1e-12] = 0  # A bin mean of 1/2 belongs to neither tail, however it rounds.
    return np.column_stack([eta, np.maximum(eta, 0) ** 2, -(np.minimum(eta, 0) ** 2)])


BASES = [
    Basis("poly2", partial(polynomials, 2), purpose="A tilt or a bend in the calibration curve"),
    Basis(
        "poly3",
        partial(polynomials, 3),
        purpose="A tilt, a bend or an S-shape in the calibration curve",
        default=True,
    ),
    Basis("stukel", stukel_shapes, purpose="Tails of the link that are too heavy or too light"),
]

# The tangent of a p-value of 1 is minus infinity, and would cancel any evidence. At this cap a
# member can offset no other that is below 0.01.
_LARGEST_P = 0.99


def cauchy_combination(pvalues: list[float]) -> tuple[float, float]:
    """Liu and Xie (2020). The cotangent and atan2 forms keep the digits of small p-values."""
    capped = [min(max(p, 1e-300), _LARGEST_P) for p in pvalues]
    statistic = sum(1 / math.tan(math.pi * p) for p in capped) / len(capped)
    return statistic, math.atan2(1, statistic) / math.pi


def edge_ensemble(sample: Sample, *, groups: int = 10, binning: Binning = "rank") -> Result:
    cuts = binning if binning != () else (0, 1)
    members = [gofkit.edge(sample, basis=b.name, groups=groups, binning=cuts) for b in BASES]
    usable = {member.name: member.pvalue for member in members if member.status == "ok"}
    for member in members:
        if member.status == "failed":
            return member
    if not usable:
        raise NotApplicable(members[0].note)
    statistic, pvalue = cauchy_combination(list(usable.values()))
    note = sample.table(groups, binning).note
    details: dict[str, Any] = {"members": usable}
    if pvalue <= 0.05 and any("pvalue_finite" in member.details for member in members):
        finite = [m.details.get("pvalue_finite", m.pvalue) for m in members if m.name in usable]
        details["pvalue_finite"] = cauchy_combination(finite)[1]
        shown = f"{details['pvalue_finite']:.2g} (pvalue_finite)."
        note = join_notes(f"The bins are sparse. Allowing for that, the p-value is {shown}", note)
    return Result(statistic=statistic, pvalue=pvalue, note=note, details=details)


TESTS = [
    GofTest(
        "edge_ensemble",
        edge_ensemble,
        family="edge",
        purpose="The three EDGE bases in one p-value",
        citation="Liu and Xie (2020)",
        needs=["design"],
        supports=["counts", "subgroups", "sums", "sampling"],
    )
]

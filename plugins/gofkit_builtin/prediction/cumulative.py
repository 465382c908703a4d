"""The cumulative sum of residuals against Brownian motion (Arrieta-Ibarra and others 2022)."""

import math
from functools import partial

import numpy as np

from gofkit import GofTest, Result, Sample
from gofkit.toolkit import Array

_TERMS = 40


def maximum_sf(x: float) -> float:
    """P(max |B(t)| > x) on [0, 1], by reflection."""
    if x < 0.15:  # The lower tail is under 1e-23.
        return 1.0
    return min(2 * sum((-1) ** k * math.erfc((2 * k + 1) * x / 2**0.5) for k in range(_TERMS)), 1)


def range_sf(x: float) -> float:
    """P(max B - min B > x) on [0, 1] (Feller 1951)."""
    if x < 0.3:  # The lower tail is under 1e-21.
        return 1.0
    return min(-4 * sum((-1) ** k * k * math.erfc(k * x / 2**0.5) for k in range(1, _TERMS)), 1)


def _path(sample: Sample) -> tuple[Array, str]:
    rows = sample.levels
    total = rows.variance.sum()
    coarse = rows.variance.max() > total / 50
    note = "Conservative here: the path has too few steps to be Brownian." if coarse else ""
    return np.append(0, np.cumsum(rows.residual)) / np.sqrt(total), note


def cumulative_ks(sample: Sample) -> Result:
    path, note = _path(sample)
    statistic = abs(path).max()
    return Result(statistic=statistic, pvalue=maximum_sf(statistic), note=note)


def cumulative_kuiper(sample: Sample) -> Result:
    path, note = _path(sample)
    statistic = float(np.ptp(path))
    return Result(statistic=statistic, pvalue=range_sf(statistic), note=note)


_test = partial(
    GofTest,
    family="prediction",
    citation="Arrieta-Ibarra and others (2022)",
    needs=["holdout"],
    supports=["counts"],
)
TESTS = [
    _test("cumulative_ks", cumulative_ks, purpose="A surplus of events below some prediction"),
    _test("cumulative_kuiper", cumulative_kuiper, purpose="A surplus in some range of predictions"),
]

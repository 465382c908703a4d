"""The exact p-values of the terms that the search has found, and each one's share of the level.

Boxes that differ by one step of a cut mostly exceed a threshold together. Bonferroni's bound counts
each of them, where it need only count those that are also more extreme than their neighbours.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, SingleScores
from gofkit_builtin.scan.factors import BinnedFactor, BinnedTerm, Factors, factors_of
from gofkit_builtin.scan.histograms import column
from gofkit_builtin.scan.residuals import residuals_of, searched
from gofkit_builtin.scan.search import MOST_PAIRED, closest_to_predictions, search

# So many of the search's best terms get a p-value. In many independent rows the search's own
# statistics are nearly exact, and fewer will do.
_TESTED, _TESTED_IF_MANY = 24, 4
# Boxes also overlap with those that share a condition, and the search does not reach them all. This
# is what that leaves with one, two and three conditions. Set on true models with 1 to 30 normal,
# binary and real covariates, so that none exceeded the level. studies.scan uses other seeds.
_LEFT_BY_CONDITIONS = (1.0, 0.5, 0.4)


@dataclass(frozen=True)
class Evidence:
    """`bound` is the least ratio of a term's p-value to its share; `best` is that term.

    `leads` are all that were found, the most promising first.
    """

    bound: float
    best: BinnedTerm
    leads: list[BinnedTerm]
    note: str

    @property
    def pvalue(self) -> float:
        """Sidak's form of the bound, which holds for Gaussian scores whatever their correlation."""
        return -math.expm1(-self.bound)


def evidence_of(sample: Sample) -> Evidence:
    """The verdict, the scan, the segments and the repairs all read this, so it is computed once."""
    return sample.cached(_scan)


def _scan(sample: Sample) -> Evidence:
    covariates = factors_of(sample)
    terms = search(*searched(sample), closest_to_predictions(covariates, sample.p, sample.trials))
    is_near_exact = sample.independent and residuals_of(sample).is_subsampled
    tested = terms[: _TESTED_IF_MANY if is_near_exact else _TESTED]

    def columns(rows: slice) -> Array:
        return np.array([column(term.factors, covariates, rows) for term in tested]).T

    z = SingleScores(sample, columns).self_normalised()
    pairs = zip(z, tested, strict=True)
    log_bounds = [log_tail(own**2, term.df) + cost_at(own, term, covariates) for own, term in pairs]
    best = int(np.round(log_bounds, 6).argmin())
    note = (
        f"The scan examined each of the {len(covariates):,} covariates on its own. It tried all "
        f"pairs and triples only of the {MOST_PAIRED} that follow the predictions most closely."
    )
    is_partial = len(covariates) > MOST_PAIRED
    return Evidence(math.exp(log_bounds[best]), terms[best], terms, note if is_partial else "")


def log_tail(statistic: float, df: int) -> float:
    """Where the tail underflows, its leading term still ranks the terms."""
    tail = float(scipy.special.chdtrc(df, statistic))
    return math.log(tail) if tail > 1e-300 else min(-(statistic - df) / 2, -700.0)


def cost_at(z: float, term: BinnedTerm, covariates: Sequence[Factors]) -> float:
    """The term's `cost`, less what its overlap with other terms saves at this threshold."""
    conditions = term.conditions
    if not conditions or term.df > 1:
        return term.cost
    shares = [covariates[own.place].bins.shares @ own.values for own in conditions]
    left = _LEFT_BY_CONDITIONS[len(conditions) - 1]
    # A threshold is never below this. Nor does the approximation hold there.
    threshold = max(abs(z), 3.0)
    for condition, share in zip(conditions, shares, strict=True):
        for step in _steps(condition, covariates[condition.place], len(term.factors) == 1):
            # This is 1 - r^2 for the correlation r of two neighbours, once a level is fitted.
            difference = step / max(share * (1 - math.prod(shares)), 1e-12)
            left *= _chance_of_a_peak(threshold * math.sqrt(difference))
    return term.cost + math.log(left)


def _steps(condition: BinnedFactor, covariate: Factors, is_alone: bool) -> list[float]:
    """For each of the condition's cuts, the share of the trials between it and its neighbours."""
    among, (start, stop) = covariate.alone if is_alone else covariate.in_products, condition.bins
    below = np.append(0, np.cumsum(covariate.bins.shares))
    is_band = start > 0 and stop < len(covariate.bins.tops)
    alike = ((among.start > 0) & (among.stop < len(covariate.bins.tops))) == is_band
    steps = []
    starts = among.start[alike & (among.stop == stop)]
    stops = among.stop[alike & (among.start == start)]
    for cut, cuts in ((start, starts), (stop, stops)):
        lower, higher = cuts[cuts < cut], cuts[cuts > cut]
        if len(lower) and len(higher):
            steps.append(float(below[higher.min()] - below[lower.max()]) / 2)
    return steps


def _chance_of_a_peak(x: float) -> float:
    """That a random walk which exceeds a threshold here is higher than at all other steps.

    x is the threshold times a step's standard deviation. The chance is x^2/2 times Siegmund's
    function nu(x), in the approximation of Siegmund and Yakir (2007).
    """
    half = x / 2
    below = float(scipy.special.ndtr(half))
    density = math.exp(-(half**2) / 2) / math.sqrt(2 * math.pi)
    return min(max(x * (below - 0.5) / (half * below + density), 1e-3), 1.0)

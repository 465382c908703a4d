"""The exact p-values of the terms that the search has found."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, SingleScores
from gofkit_builtin.scan.factors import factors_of
from gofkit_builtin.scan.histograms import column
from gofkit_builtin.scan.overlap import cost_at
from gofkit_builtin.scan.pooling import searched
from gofkit_builtin.scan.residuals import residuals_of
from gofkit_builtin.scan.search import MOST_PAIRED, closest_to_predictions, search
from gofkit_builtin.scan.terms import BinnedTerm

# So many of the search's best terms get a p-value. In many independent rows the search's own
# statistics are nearly exact, and fewer will do.
_TESTED, _TESTED_IF_MANY = 24, 4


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
    log_bounds = [
        log_tail(own**2, t.df) + cost_at(own, t, covariates)
        for own, t in zip(z, tested, strict=True)
    ]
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

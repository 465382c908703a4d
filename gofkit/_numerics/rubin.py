"""Rubin's rules for estimates from several imputations of one data set."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from gofkit._numerics.arrays import Array


class Pooling(NamedTuple):
    """`share_missing` is the share of the variance that comes from the imputation."""

    estimate: float
    variance: float
    df: float
    share_missing: float

    @classmethod
    def of(cls, estimates: Array, variances: Array) -> "Pooling":
        count = len(estimates)
        between = (1 + 1 / count) * float(estimates.var(ddof=1))
        total = float(variances.mean()) + between
        share = between / total if total else 0.0
        df = (count - 1) / share**2 if share > 1e-12 else math.inf
        return cls(float(estimates.mean()), total, df, share)

    @property
    def reach(self) -> float:
        """From the estimate to each end of its 95% interval."""
        return float(scipy.stats.t.isf(0.025, self.df)) * math.sqrt(self.variance)


def pooled_pvalue(pvalues: Array) -> float:
    """The rules applied to the normal scores of the p-values, each of which has variance 1."""
    # A p-value that was capped at 1 would otherwise count as endless evidence for the model.
    scores = -scipy.special.ndtri(np.clip(pvalues, 1e-300, 0.99))
    found = Pooling.of(scores, np.ones(len(scores)))
    if np.ptp(pvalues) == 0:
        return float(pvalues[0])
    pvalue = float(scipy.stats.t.sf(found.estimate / math.sqrt(found.variance), found.df))
    # Overwhelming scores also vary widely. The pool is never less sure than its least sure member.
    return min(pvalue, float(pvalues.max()))

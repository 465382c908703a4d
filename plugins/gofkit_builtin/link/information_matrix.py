"""White's (1982) test of the variance that the link implies, in Orme's (1988) score form."""

import numpy as np

from gofkit import GofTest, Result, Sample
from gofkit.toolkit import Array, Scores, chi2_result


def information_matrix(sample: Sample) -> Result:
    def columns(rows: slice) -> Array:
        return np.asarray((1 - 2 * sample.p[rows, None]) * sample.X[rows] ** 2)

    return chi2_result(*Scores(sample, columns).test())


TESTS = [
    GofTest(
        "information_matrix",
        information_matrix,
        family="link",
        purpose="Coefficients that vary between rows, and misfit in general",
        citation="White (1982); Orme (1988)",
        needs=["design", "covariates", "logit"],
        supports=["counts", "subgroups", "sampling"],
    )
]

"""The expected calibration error, against redrawn outcomes (Vaicenavicius and others 2019)."""

from functools import partial

import numpy as np

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, Binning, Resampler, Table


def _binned_error(table: Table, n: int, residuals: Array, _: Array) -> Array:
    return np.asarray(abs(table.sum(residuals)).sum(axis=0) / n)


def ece_resampling(
    sample: Sample,
    *,
    resampler: Resampler,
    groups: int = 10,
    binning: Binning = "rank",
    replicates: int = 1000,
) -> Result:
    """Test whether the expected calibration error is more than chance gives.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "rank"
        The rule that forms the bins, or their cut points.
    replicates : int, default 1000
        The number of redrawn samples.
    max_rows : int or None, default 500000
        The test is skipped on more rows than this. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. Even then
    the expected calibration error, or ECE, is above 0 by chance.

    Statistic. The n rows are put into bins by p. A bin has O events, of which
    E = sum(p) were expected::

        ECE = sum(abs(O - E)) / n

    Null distribution. The null distribution is simulated by redrawing the outcomes
    from p. On holdout rows p stays fixed. On training rows each redrawn sample
    takes one linear step from the fit. The bins stay fixed.

    Limits. The test ignores the signs and the order of the gaps, so it is weaker
    than `edge_poly3` against a smooth error. It misses errors that cancel within a
    bin. Its p-value cannot be below 1 / (replicates + 1).

    References
    ----------
    Vaicenavicius and others (2019). Proceedings of Machine Learning Research 89,
    3459-3467.
    """
    table = sample.pooled.table(groups, binning)
    if sample.training and len(table) < 2:
        raise NotApplicable("The fit leaves no error in a single bin.")
    return resampler.bootstrap(sample, partial(_binned_error, table, sample.n), replicates)


TESTS = [
    GofTest(
        "ece_resampling",
        ece_resampling,
        family="prediction",
        purpose="An expected calibration error beyond what chance gives",
        citation="Vaicenavicius and others (2019)",
        needs=["design"],
        supports=["counts"],
        cost="resampling",
        limit=500_000,
    )
]

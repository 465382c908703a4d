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

"""What tests and adapters are built from. The built-in plugins use nothing else."""

import numpy as np

from gofkit._candidate import Candidate
from gofkit._input.data import Data
from gofkit._numerics.arrays import (
    Array,
    row_blocks,
    scattered_rows,
    weighted_moments,
    weighted_quantiles,
)
from gofkit._numerics.finite import binomial_tail
from gofkit._numerics.fitting import Fit, fit_binomial, log_likelihood
from gofkit._numerics.links import LINKS, Link
from gofkit._resampling import Resampler
from gofkit._result import Diagnosis, chi2_result, join_notes, normal_result
from gofkit._rows.bins import Binning, tie_width
from gofkit._rows.columns import take_rows
from gofkit._rows.covariates import Covariate, encode
from gofkit._rows.readings import GAP as MISSING_LEVEL
from gofkit._rows.table import Table
from gofkit._runner import require_size
from gofkit._scores import Scores
from gofkit._single_scores import SingleScores
from gofkit._sparse_bins import allow_for_thin_bins

# These three were released, and keep working. Nothing in gofkit uses them.
LONG = 50_000


def long_blocks(rows: int, width: int) -> list[slice]:
    """The same as `row_blocks`."""
    return row_blocks(rows, width)


def ascending_order(values: Array) -> Array:
    """The same as `numpy.argsort`."""
    return np.argsort(values)


__all__ = [
    "LINKS",
    "LONG",
    "MISSING_LEVEL",
    "Array",
    "Binning",
    "Candidate",
    "Covariate",
    "Data",
    "Diagnosis",
    "Fit",
    "Link",
    "Resampler",
    "Scores",
    "SingleScores",
    "Table",
    "allow_for_thin_bins",
    "ascending_order",
    "binomial_tail",
    "chi2_result",
    "encode",
    "fit_binomial",
    "join_notes",
    "log_likelihood",
    "long_blocks",
    "normal_result",
    "require_size",
    "row_blocks",
    "scattered_rows",
    "take_rows",
    "tie_width",
    "weighted_moments",
    "weighted_quantiles",
]

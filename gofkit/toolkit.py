"""The parts that tests, adapters and repairs are built from.

A first test needs only `Scores` and `chi2_result`. The built-in plugins use nothing but this module
and the names in `gofkit` itself. Beside its functions and classes, it has these names.

`LINKS`
    A dictionary of each `Link` by its name: "logit", "probit", "cloglog", "loglog" and "cauchit".
`MISSING_LEVEL`
    The text "(missing)". It is the level that a categorical `Covariate` has for missing values.
`Array`
    The type of any NumPy array, for annotations.
`Binning`
    The type of a binning rule's name or a tuple of cut points, for annotations.
"""

from gofkit._engines.few_events import allow_for_thin_bins
from gofkit._engines.resampling import Resampler
from gofkit._engines.scores import Scores
from gofkit._engines.segments import measure_segment
from gofkit._engines.single_scores import SingleScores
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
from gofkit._plugins.runner import require_size
from gofkit._rows.bins import Binning, tie_width
from gofkit._rows.columns import take_rows
from gofkit._rows.covariate_bins import CovariateBins
from gofkit._rows.covariates import Covariate, encode
from gofkit._rows.readings import GAP as MISSING_LEVEL
from gofkit._rows.table import Table
from gofkit._types.candidate import Candidate
from gofkit._types.result import chi2_result, join_notes, normal_result
from gofkit._types.terms import Interpolation, Term

__all__ = [
    "LINKS",
    "MISSING_LEVEL",
    "Array",
    "Binning",
    "Candidate",
    "Covariate",
    "CovariateBins",
    "Data",
    "Fit",
    "Interpolation",
    "Link",
    "Resampler",
    "Scores",
    "SingleScores",
    "Table",
    "Term",
    "allow_for_thin_bins",
    "binomial_tail",
    "chi2_result",
    "encode",
    "fit_binomial",
    "join_notes",
    "log_likelihood",
    "measure_segment",
    "normal_result",
    "require_size",
    "row_blocks",
    "scattered_rows",
    "take_rows",
    "tie_width",
    "weighted_moments",
    "weighted_quantiles",
]

"""Test whether a classifier's probabilities can be trusted, and find what is wrong with them.

Start with `run`. It takes a fitted model or bare predictions, and returns a `Report` with a
verdict, the size of the error, a diagnosis and a repair. Print the report to read it.

- `edge` runs the EDGE calibration test alone, and `list_tests` shows all the tests.
- `compare` judges several models on the same rows.
- `validate` corrects a model's performance on its training rows for optimism.
- `pool` combines the reports or validations of several imputations of one data set.
- `scorer` and `gofkit.sklearn` work with scikit-learn.
- `Accumulator` tests data that arrive in batches, and `Monitor` watches them for drift.
- `power`, `sample_size` and `simulate` help to plan a study.
- `register_test` and `register_basis` add tests of your own. `gofkit.toolkit`, `gofkit.hookspecs`
  and `gofkit.testing` have the rest that a plugin needs.
- `gofkit.datasets` has three small data sets to try all this on.

Names that start with an underscore are private.

Examples
--------
>>> import gofkit
>>> import statsmodels.formula.api as smf
>>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
>>> report = gofkit.run(fit)
>>> print(f"{report.pvalue:.3f}", report.repair.change)
0.016 Use the cloglog link
"""

from gofkit import _old_pickles, datasets, testing
from gofkit._api.compare import compare
from gofkit._api.run import edge, run
from gofkit._api.scorer import scorer
from gofkit._numerics.tails import weighted_chi2_sf
from gofkit._plugins.registry import list_tests, register_basis, register_test
from gofkit._repair.repair import Repair
from gofkit._report.comparison import Comparison
from gofkit._report.grouped import ClassReport, GroupedReport
from gofkit._report.pooled import Pooled
from gofkit._report.report import Report
from gofkit._sample.sample import Sample
from gofkit._streaming.accumulator import Accumulator
from gofkit._streaming.drift import Drift
from gofkit._streaming.monitor import Monitor
from gofkit._study.planning import power, sample_size
from gofkit._study.simulation import simulate
from gofkit._types.findings import Metrics
from gofkit._types.result import Diagnosis, Result
from gofkit._types.spec import Basis, GofTest
from gofkit._utils.errors import GofkitWarning, InputError, NotApplicable, PluginError
from gofkit._validation.entry import pool, validate
from gofkit._validation.result import Validation
from gofkit.hookspecs import hookimpl

__version__ = "0.2.0"

_old_pickles.install()

__all__ = [
    "Accumulator",
    "Basis",
    "ClassReport",
    "Comparison",
    "Diagnosis",
    "Drift",
    "GofTest",
    "GofkitWarning",
    "GroupedReport",
    "InputError",
    "Metrics",
    "Monitor",
    "NotApplicable",
    "PluginError",
    "Pooled",
    "Repair",
    "Report",
    "Result",
    "Sample",
    "Validation",
    "compare",
    "datasets",
    "edge",
    "hookimpl",
    "list_tests",
    "pool",
    "power",
    "register_basis",
    "register_test",
    "run",
    "sample_size",
    "scorer",
    "simulate",
    "testing",
    "validate",
    "weighted_chi2_sf",
]

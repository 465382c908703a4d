"""Can I trust this binary classifier's probabilities, and if not, what is wrong with them?

The public interface is `__all__` here, with `gofkit.datasets`, `gofkit.hookspecs`,
`gofkit.sklearn`, `gofkit.testing` and `gofkit.toolkit`. Names that start with an underscore are
private.
"""

from gofkit import _old_names, datasets, testing
from gofkit._api import edge, run
from gofkit._compare import compare
from gofkit._errors import GofkitWarning, InputError, NotApplicable, PluginError
from gofkit._findings import Metrics
from gofkit._numerics.tails import weighted_chi2_sf
from gofkit._registry import list_tests, register_basis, register_test
from gofkit._repair.repair import Repair
from gofkit._report.by_class import ClassReport
from gofkit._report.comparison import Comparison
from gofkit._report.grouped import GroupedReport
from gofkit._report.pooled import Pooled, pool
from gofkit._report.report import Report
from gofkit._result import Diagnosis, Result
from gofkit._sample.sample import Sample
from gofkit._scorer import scorer
from gofkit._spec import Basis, GofTest
from gofkit._streaming.accumulator import Accumulator
from gofkit._streaming.drift import Drift
from gofkit._streaming.monitor import Monitor
from gofkit._study.planning import power, sample_size
from gofkit._study.simulation import simulate
from gofkit._validation.entry import validate
from gofkit._validation.result import Validation
from gofkit.hookspecs import hookimpl

__version__ = "0.2.0"

_old_names.register_modules()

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

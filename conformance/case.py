"""How a module of `cases` declares a comparison with R."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from conformance.designs import logit
from gofkit._against_r.check import Record
from gofkit._against_r.comparison import RComparison, RTolerance, values_of
from gofkit._against_r.designs import DESIGNS

RECORDS = Path(__file__).parent / "records"
FITTED = RTolerance(
    1e-5,
    "Each side fits its own model. R stops on the deviance, which leaves seven digits of a "
    "coefficient, and a small statistic is a difference of larger numbers.",
    absolute=1e-7,
)
NO_FIT = RTolerance(1e-9, "Both sides do the same arithmetic on the same numbers.")


def record_of(package):
    return Record(RECORDS / f"{package}.json")


def version_of(package, versions):
    """The package stats is part of R, and has R's version."""
    return versions["R" if package == "stats" else package]


@dataclass(frozen=True)
class Case:
    """R code as `gofkit.testing.check_against_r` takes it, or a function of the design for that.

    The test must give a result on every design that `on` accepts. `options` may be a function of
    the design and the version of the package. `ours(design)` replaces gofkit's statistic, df and
    p-value with any other numbers.
    """

    test: str
    package: str
    code: str | Callable
    on: Callable = logit
    options: Mapping | Callable = field(default_factory=dict)
    tolerance: RTolerance = FITTED
    label: str = ""
    ours: Callable | None = None

    @property
    def name(self):
        return f"{self.test}, {self.label}" if self.label else self.test

    @property
    def record(self):
        return record_of(self.package)

    @cached_property
    def comparison(self):
        r_code = {
            design: self.code(design) if callable(self.code) else self.code
            for design in DESIGNS.values()
            if self.on(design)
        }
        return RComparison(self.name, r_code, self._our_values, self.tolerance, self.ours is None)

    def _our_values(self, design, versions):
        if self.ours is not None:
            return np.asarray(self.ours(design), dtype=float)
        options = self.options
        if callable(options):
            options = options(design, version_of(self.package, versions))
        result = design.run(self.test, **options)
        assert result.status == "ok", (design.name, result)
        return values_of(result)

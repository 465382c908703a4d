"""One comparison with R, and the tolerances that comparisons may claim."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from conformance.designs import DESIGNS, logit


@dataclass(frozen=True)
class Tolerance:
    """A difference of `relative` times R's value is allowed, and so is one of `absolute`."""

    relative: float
    reason: str
    absolute: float = 1e-9


FITTED = Tolerance(
    1e-5,
    "Each side fits its own model. R stops on the deviance, which leaves seven digits of a "
    "coefficient, and a small statistic is a difference of larger numbers.",
    absolute=1e-7,
)
NO_FIT = Tolerance(1e-9, "Both sides do the same arithmetic on the same numbers.")


@dataclass(frozen=True)
class Case:
    """R code for c(statistic, df, p-value), in which NA is not compared.

    The code sees the data `d`, the outcomes `y`, the predictions `p`, the number of bins `G` and,
    on training rows, R's own `fit`. `options` may be a function of the design and the version of
    the package. `ours(design)` replaces gofkit's statistic, df and p-value with any other numbers.
    """

    test: str
    package: str
    code: str | Callable
    on: Callable = logit
    options: Mapping | Callable = field(default_factory=dict)
    tolerance: Tolerance = FITTED
    label: str = ""
    ours: Callable | None = None

    @property
    def name(self):
        return f"{self.test}, {self.label}" if self.label else self.test

    @property
    def designs(self):
        return [design for design in DESIGNS.values() if self.on(design)]

    def r_code(self, design):
        return self.code(design) if callable(self.code) else self.code

    def digest(self, design):
        """Identifies the question, so that a record cannot answer a changed one."""
        data = design.data.to_csv(index=False, float_format="%.9g", lineterminator="\n")
        parts = [self.r_code(design), design.formula, design.link, str(design.groups), data]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]

    def options_for(self, design, version):
        return self.options(design, version) if callable(self.options) else self.options

    def our_values(self, design, version):
        if self.ours is not None:
            return np.asarray(self.ours(design), dtype=float)
        result = design.run(self.test, **self.options_for(design, version))
        assert result.status == "ok", result
        return np.array([result.statistic, result.df, result.pvalue])

    def disagreement(self, values, reference):
        """The largest difference as a share of what is allowed, and as a relative difference."""
        values, reference = np.asarray(values, float), np.asarray(reference, float)
        compared = ~np.isnan(reference)
        assert values.shape == reference.shape
        assert compared.any(), "R gave no number to compare with"
        gap, size = abs(values[compared] - reference[compared]), abs(reference[compared])
        allowed = np.maximum(self.tolerance.relative * size, self.tolerance.absolute)
        floor = self.tolerance.absolute / self.tolerance.relative
        return float((gap / allowed).max()), float((gap / np.maximum(size, floor)).max())

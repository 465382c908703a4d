"""The scan as a test."""

import math
from typing import Any

from gofkit import GofTest, Result, Sample
from gofkit_builtin.scan.evidence import evidence_of
from gofkit_builtin.scan.segments import find_segments


def scan(sample: Sample, *, segments: bool = False) -> Result:
    evidence = evidence_of(sample)
    names = [sample.covariates[place].name for place in sorted(evidence.best.term.places)]
    details: dict[str, Any] = {"covariates": names}
    if segments:
        details["segments"] = find_segments(sample)
    statistic = -math.log10(max(evidence.bound, 1e-300))
    return Result(statistic=statistic, pvalue=evidence.pvalue, note=evidence.note, details=details)


TESTS = [
    GofTest(
        "scan",
        scan,
        family="covariate",
        purpose="Any shape, level, step, box or product of the covariates that the model lacks",
        citation="gofkit's own search; not a published test",
        needs=["design", "covariates"],
        supports=["counts", "subgroups", "sampling"],
        provides=["segments"],
    )
]

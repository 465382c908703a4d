"""The scan as a test."""

import math
from typing import Any

from gofkit import Result, Sample
from gofkit_builtin.family import Family
from gofkit_builtin.scan.evidence import evidence_of
from gofkit_builtin.scan.segments import find_segments
from gofkit_builtin.scan.total_error.bounds import error_along_covariates

TESTS = Family(
    "covariate", needs=["design", "covariates"], supports=["counts", "subgroups", "sampling"]
)


@TESTS.add(
    "Any shape, level, step, box or product of the covariates that the model lacks",
    citation="gofkit's own search; not a published test",
    provides=["segments", "total_error"],
)
def scan(sample: Sample, *, segments: bool = False, total_error: bool = False) -> Result:
    """Search the covariates for the one term that the model lacks most.

    Parameters
    ----------
    segments : bool, default False
        Whether to add `details["segments"]`, the regions of the covariates in
        which the predictions are most surely wrong.
    total_error : bool, default False
        Whether to add `details["total_error"]`, the size of the error that the
        covariates show. The report's metrics are made from it.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is a wrong shape, level, step or band
    of one covariate, or an error where its value is missing. It may also be a
    product of two or three covariates, or a box, which is a region that conditions
    on two or three of them mark out.

    Statistic. Every possible term has a share of the significance level. The
    shares are fixed before the outcomes are read, and add up to at most 1. A
    search finds promising terms, and each gets the p-value of a score test::

        b = the least of (a term's p-value / its share)

    The statistic is -log10(b). `details["covariates"]` names the covariates of the
    best term. The manual's page "Methods" describes the terms and the search.

    Null distribution. The p-value is 1 - exp(-b). This is a weighted Bonferroni
    bound in Sidak's form, so it needs no resampling. Boxes that overlap count as
    fewer. On training rows each score test allows for the fit, which holdout
    rows do not need.

    Limits. The test is somewhat conservative, above all with few events or few
    clusters. It misses boxes and products of four or more covariates.

    References
    ----------
    This is gofkit's own search, and not a published test.

    Rao (1948). Mathematical Proceedings of the Cambridge Philosophical Society 44,
    50-57.
    """
    evidence = evidence_of(sample)
    names = [sample.covariates[place].name for place in sorted(evidence.best.places)]
    details: dict[str, Any] = {"covariates": names}
    if segments:
        details["segments"] = find_segments(sample)
    if total_error:
        details["total_error"] = error_along_covariates(sample)
    statistic = -math.log10(max(evidence.bound, 1e-300))
    return Result(statistic=statistic, pvalue=evidence.pvalue, note=evidence.note, details=details)

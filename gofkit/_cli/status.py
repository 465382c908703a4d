"""The exit status of `gofkit check`."""

import math

from gofkit._errors import InputError, listing
from gofkit._numerics.tails import holm
from gofkit._report.comparison import Comparison
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report, analysis_of
from gofkit._result import pvalue_text

PASSED, REJECTED, BAD_INPUT = 0, 1, 2


def exit_status(
    report: Report | GroupedReport | Comparison, level: float | None, require_within: bool
) -> tuple[int, str]:
    """With the reason for a rejection."""
    parts = {"": report} if isinstance(report, Report) else dict(report)
    parts = {label: getattr(part, "top_label", part) for label, part in parts.items()}
    results = [result for part in parts.values() for result in part.values()]
    if not any(result.status == "ok" for result in results):
        raise InputError(f"No test could run. {results[0].note}")
    judged = list(parts.values()) if isinstance(report, Comparison) else [report]
    if require_within and not all(answers := [each.within_tolerance for each in judged]):
        if False in answers:
            return REJECTED, "the error exceeds the tolerance"
        return REJECTED, "there are too few rows to show that the error is within the tolerance"
    if level is None:
        return PASSED, ""
    pvalues = {label: analysis_of(part).pvalue for label, part in parts.items()}
    pvalue = min((p for p in holm(list(pvalues.values())) if not math.isnan(p)), default=1.0)
    pvalue = report.pvalue if isinstance(report, GroupedReport) else pvalue
    tolerant = analysis_of(next(iter(parts.values()))).tolerance is not None
    if pvalue < level and (not tolerant or any(each.within_tolerance is False for each in judged)):
        reason = f"the deciding p-value is {pvalue_text(pvalue)}, below {level:g}"
        return REJECTED, reason + ", and the error exceeds the tolerance" * tolerant
    if untested := [label for label, p in pvalues.items() if math.isnan(p)]:
        noun = "for the models" if isinstance(report, Comparison) else "in the subgroups"
        where = "" if isinstance(report, Report) else f" {noun} {listing(untested)}"
        raise InputError(f"--fail-below cannot pass: no valid test ran{where}. See the notes.")
    return PASSED, ""

"""What a reader should know of the results, before acting on them or passing over them."""

import math

from gofkit._findings import Findings, Outliers
from gofkit._render.wording import deciding_pvalue, label_text
from gofkit._result import LEVEL, pvalue_relation, valid_pvalues

# The intercept has an interval only if both outcomes occur. Where fewer than this many of one are
# expected, the samples that have it are mostly those with too many, and it covers too seldom.
_FEWEST_EXPECTED = 2
# The same holds for the slope. An interval that rests on k outcomes is longer on one side, by a
# third of 1/sqrt(k).
_LOPSIDED = 1.2
# With fewer events for each coefficient, the slope on new rows is often below 0.9. By judgement.
_EVENTS_PER_COEFFICIENT = 20


def on_few_events(findings: Findings) -> str:
    expected = float(findings.table["expected"].sum())
    counts = {"events": expected, "non-events": findings.table["size"].sum() - expected}
    rarer = min(counts, key=counts.__getitem__)
    if not math.isnan(findings.metrics.intercept) and counts[rarer] < _FEWEST_EXPECTED:
        return f"Fewer than {_FEWEST_EXPECTED} {rarer} were expected, so the intervals are rough."
    slope, ends = findings.metrics.slope, findings.metrics.slope_robust_interval
    shorter, longer = sorted(abs(end - slope) for end in ends)
    if findings.facts.sample != "training" and longer > _LOPSIDED * shorter:
        return "The slope rests on one or two outcomes, so its estimate and interval are rough."
    return ""


def on_overfitting(findings: Findings) -> str:
    facts, rarer = (
        findings.facts,
        min(findings.facts.events, findings.facts.n - findings.facts.events),
    )
    slopes = (facts.coefficients or 0) - 1
    if rarer >= _EVENTS_PER_COEFFICIENT * slopes:
        return ""
    outcome = "events" if rarer == facts.events else "non-events"
    return (
        f"With {rarer / slopes:.2g} {outcome} for each coefficient, the model may be overfitted, "
        "which no test on these rows can show. gofkit.validate measures that."
    )


def on_outliers(findings: Findings) -> str:
    if (outliers := findings.outliers) is None:
        return ""
    several = len(outliers.rows) > 1
    subject, them = (
        (f"{_rows(outliers)} carry", "them") if several else (f"{_rows(outliers)} carries", "it")
    )
    rejections = "rejections" if len(outliers.pvalues) > 1 else "rejection"
    tests = ", ".join(
        f"{name} (p {pvalue_relation(p)} without {them})" for name, p in outliers.pvalues.items()
    )
    caveat = ", with the fit left as it is" if outliers.keeps_fit else ""
    return f"The outlying {subject} the {rejections} by {tests}{caveat}. Check {them}."


def _rows(outliers: Outliers) -> str:
    s = "s" if len(outliers.rows) > 1 else ""
    names = ", ".join(
        f"({label_text(row)})" if isinstance(row, tuple) else label_text(row)
        for row in outliers.rows
    )
    if outliers.named_by == "label":
        return f"row{s} {names}"
    if outliers.named_by == "position":
        return f"row{s} at position{s} {names} (from 0)"
    return f"{outliers.named_by}{s} {names} of the file"


def on_dissent(findings: Findings) -> str:
    """Why some tests reject although the verdict passes."""
    board, carried = findings.board, findings.outliers.pvalues if findings.outliers else {}
    pvalues = {name: deciding_pvalue(board, name) for name in valid_pvalues(board.results)}
    rejecting = [
        name for name in sorted(pvalues, key=pvalues.__getitem__) if pvalues[name] <= LEVEL
    ]
    rejecting = [name for name in rejecting if name not in carried]
    if not rejecting or not pvalues.get(board.verdict or "", 0) > LEVEL:
        return ""
    count, least = len(pvalues), rejecting[0]
    adjusted = f"p {pvalue_relation(min(pvalues[least] * count, 1))}"
    if pvalues[least] * count > LEVEL:
        who = f"{least} rejects" if len(rejecting) == 1 else f"{len(rejecting)} tests reject"
        return f"{who}, but among {count} tests that may be chance (adjusted {adjusted})."
    return (
        f"{least} rejects even after allowing for the {count} tests ({adjusted}). The verdict "
        "spreads its power more widely, and can miss what one test aims at: do not dismiss it."
    )

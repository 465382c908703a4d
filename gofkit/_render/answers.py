"""The lead of a report on one model: verdict, how much, where, what to do, and evidence."""

import math
import re
from collections.abc import Hashable, Sequence

import numpy as np

from gofkit._render import wording
from gofkit._render.layout import Block, Code, Grid, Lead
from gofkit._render.wording import percent, points, sentences, series
from gofkit._types.contents import Assessment, Findings, Refuted, Standing
from gofkit._types.findings import Facts, Outliers, Segment
from gofkit._types.result import LEVEL, pvalue_relation

TOO_WIDE = "That tolerance is wider than the risks themselves (see relative_tolerance)."
TOO_SMALL = "The tests detect an error, but it is too small to matter."
_ADVICE: dict[Standing, str] = {
    "within": "No repair is needed.",
    "no misfit": "Nothing here calls for a repair.",
    "too wide": "Test again with a relative tolerance.",
    "unclear": "Gather more rows.",
    "borderline": "Gather more rows.",
}
_ON_TOLERANCE = {
    "exceeds": "Exceeds {}.",
    "within": "Within {}.",
    "too wide": "Within {}.",
    "borderline": "Above {}, but among so many subgroups that may be chance.",
    "unclear": "Too few rows to tell whether the error is within {}.",
}
# A fault with a smaller share of the squared error is not named, unless it is a covariate's.
_LEAST_SHARE = 0.1


def of(findings: Findings) -> Lead:
    sizes = [how_much(findings), on_average(findings)]
    return Lead(verdict(findings), sizes, where(findings), advice(findings), evidence(findings))


def limit(row: Assessment) -> str:
    """The tolerance that decides."""
    tolerance = row.tolerance
    assert tolerance is not None
    of_segments, value = tolerance.of_segments, tolerance.value
    is_exceeded = row.standing in ("exceeds", "borderline") and not row.error.lower > value
    if of_segments and (is_exceeded or math.isnan(value)):
        return f"the tolerance of {100 * of_segments:g} points for a segment"
    if tolerance.relative and math.isclose(value, tolerance.relative * row.overall.mean_p):
        return f"the tolerance of {100 * tolerance.relative:g}% of the mean prediction"
    return f"the tolerance of {100 * value:g} point{'' if value == 0.01 else 's'}"


def verdict(findings: Findings) -> str:
    if (tolerance := findings.tolerance) is None:
        fault = what_is_wrong(findings)
        return f"{fault} No tolerance was set." if fault else _verdict_without_a_rejection(findings)
    is_excused = findings.is_rejected and findings.standing == "within"
    too_wide = TOO_WIDE if tolerance.is_too_wide and not findings.fails else ""
    fault = TOO_SMALL if is_excused else what_is_wrong(findings)
    return sentences(on_tolerance(findings).format(limit(findings)), too_wide, fault)


def on_tolerance(row: Assessment) -> str:
    """A sentence with a place for the `limit`."""
    if row.standing == "unclear" and row.tolerance and math.isnan(row.tolerance.value):
        return "No rows are shown to exceed {}."
    if row.standing == "unclear" and math.isnan(row.error.estimate):
        return "These rows cannot show whether the error is within {}."
    return _ON_TOLERANCE[row.standing]


def what_is_wrong(findings: Findings) -> str:
    if not findings.is_rejected:
        return ""
    found = series(faults_of(findings).values() or ["not calibrated"])
    if findings.penalty_harms:
        return f"The penalty or the class weights distort the predictions. They are {found}."
    if findings.diagnosis and findings.diagnosis.calibrated and len(faults_of(findings)) == 1:
        return f"The predictions look calibrated, but are {found}."
    return f"The predictions are {found}."


def _verdict_without_a_rejection(findings: Findings) -> str:
    caveat = note_of_verdict(findings)
    if findings.standing == "untested":
        return sentences("There is no verdict.", caveat or "No valid test could run.")
    if dissenters := wording.dissenters(findings.board):
        return sentences(
            f"The overall test passes, but not {series(dissenters)}, even after allowing for the "
            "number of tests. It can miss a kind of misfit that another test aims at.",
            caveat,
        )
    whose = " in the unpenalised refit" * findings.is_of_refit
    return sentences(f"No evidence of misfit{whose}.", caveat)


def note_of_verdict(findings: Findings) -> str:
    """The overall test's note, if the verdict is the place for it."""
    name = findings.board.verdict
    if name is None or findings.tolerance or findings.is_rejected:
        return ""
    return wording.own_note(findings.board.results[name], findings.notes)


def how_much(row: Assessment, subject: str = "Predictions are") -> str:
    estimate, lower, upper = map(points, row.error)
    if not estimate:
        return "These rows cannot show the size of the error."
    if row.error.lower > 0 and (row.is_rejected or row.tolerance):
        return f"{subject} off by {estimate} points in a typical row ({lower} to {upper})."
    guess = f" The best estimate is {estimate}." if row.error.estimate > 0 else ""
    return f"{subject} off by at most {upper} points in a typical row.{guess}"


def on_average(findings: Findings) -> str:
    mean_p, rate = findings.overall.mean_p, findings.overall.rate
    rates = f"On average: {percent(mean_p)} predicted, {percent(rate)} observed"
    if "level" in faults_of(findings) and mean_p:
        return f"{rates} ({rate / mean_p:,.2f} times as many)."
    return f"{rates}."


def where(findings: Findings) -> list[Block]:
    remarks = on_single_rows(findings)
    if not findings.is_suspect:
        return [*remarks]
    segments = [own for own in findings.segments if own.gap_lower > 0 or own.gap_upper < 0]
    worst = [*findings.worst_bins[:1], *segments[:1], *findings.worst_bins[1:], *segments[1:]]
    if (fault := largest_fault(findings)) == "covariate":
        worst = segments or worst
    elif fault == "level" and len(worst) > 1:
        gaps = findings.table["rate"] - findings.table["mean_p"]
        alike = sum((gaps > 0) == (findings.overall.rate > findings.overall.mean_p))
        remarks.insert(0, f"{alike} of the {len(gaps)} bins of p are off in the same direction.")
    worst = worst[: 1 if remarks else 2]
    breach = findings.tolerance and findings.tolerance.breach
    if breach and breach.rows not in (own.segment for own in worst):
        least = points(max(breach.lower, -breach.upper))
        remarks.append(f"Rows with {breach.rows} are off by at least {least} points.")
    found = [worst and Grid.of(map(_cells, worst)), *remarks]
    return [block for block in found if block] or ["No group of rows stands out."]


def _cells(segment: Segment) -> dict[str, str]:
    gaps = (points(gap, "+", 1) for gap in (segment.gap, segment.gap_lower, segment.gap_upper))
    return {
        "worst rows": wording.inert(segment.segment),
        "n": f"{segment.n:,}",
        "predicted": percent(segment.expected / segment.n),
        "observed": percent(segment.events / segment.n),
        "gap in points": wording.with_range(*gaps),
    }


def on_single_rows(findings: Findings) -> list[str]:
    """Those that refute a certainty, or else those that alone make the verdict reject."""
    outliers = findings.outliers
    is_main = outliers and findings.is_suspect and findings.board.verdict in outliers.pvalues
    return list(map(_on_refuted, findings.refuted)) or [on_outliers(outliers)] * bool(is_main)


def _on_refuted(found: Refuted) -> str:
    outcome = "had no event" if found.p > 0.5 else "had the event"
    rows = ": " + _rows(found.rows, found.named_by)
    if found.outcomes > len(found.rows):
        rows = ", as in " + _rows(found.rows[:3], found.named_by)
    return f"{found.outcomes:,} of {found.trials:,} at p = {found.p:.12g} {outcome}{rows}."


def on_outliers(outliers: Outliers | None) -> str:
    if outliers is None:
        return ""
    kept = ", with the fit left as it is" if outliers.keeps_fit else ""
    return (
        f"Without the outlying {_rows(outliers.rows, outliers.named_by)}{kept}, "
        f"{series(outliers.pvalues)} would pass. Check for errors there."
    )


def _rows(rows: Sequence[Hashable], named_by: str) -> str:
    s, labels = "s" * (len(rows) > 1), map(wording.label_text, rows)
    names = ", ".join(f"({label})" if "," in label else label for label in labels)
    known = {"label": f"row{s} {names}", "position": f"row{s} at position{s} {names} (from 0)"}
    return known.get(named_by, f"{named_by}{s} {names} of the file")


def advice(findings: Findings, opening: str = "") -> list[Block]:
    """`opening` says which rows or which model it is for."""
    repair, diagnosis, before = findings.repair, findings.diagnosis, findings.error.estimate
    if not findings.is_suspect:
        return [sentences(opening, advice_without_an_error(findings, findings.facts))]
    if diagnosis is None:
        return [sentences(opening, 'For a repair, add "overall" to the tests.')]
    if faults_of(findings).get("slope") == "reversed":
        return [sentences(opening, "If p is the chance of the other outcome, pass 1 - p.")]
    if repair is None:
        return [sentences(opening, _advice_without_a_repair(findings))]
    left = points(findings.error_left) if findings.error_left < 0.95 * before else ""
    size = left and f"That cuts the error from {points(before)} to about {left} points."
    more = "Confirm it on new rows."
    # Where faults remain, the total error has mostly missed some, and more is left than it shows.
    if repair.pvalue_after <= LEVEL:
        size = left and f"At best, that cuts the error from {points(before)} to {left} points."
        fuller = "each class's own" if "temperature" in repair.coefficients else "the full"
        more = f"Some misfit remains, so ask for {fuller} repair."
    # The verdict has said what is wrong, and some repairs begin by saying it again.
    change = re.sub(r"^(The|Some) [^.]*\. ", "", repair.change)
    if findings.is_of_refit and not findings.tried and findings.segments:
        more = "The unpenalised refit has a misfit too, so test again after that."
    if findings.is_of_refit and findings.tried:
        change = f"Fit without the penalty or the class weights. {change}"
    formula = Code(f"New formula: {repair.formula}") if repair.formula else ""
    return [sentences(opening, f"{change}.", size, more), formula]


def advice_without_an_error(row: Assessment, facts: Facts) -> str:
    if facts.sample == "training" and math.isnan(row.error.estimate):
        return "Test on holdout rows."
    if row.tolerance and math.isnan(row.tolerance.value):
        return "To show that the error is small enough, set a tolerance for all rows too."
    return _ADVICE.get(row.standing, "")


def _advice_without_a_repair(findings: Findings) -> str:
    diagnosis = findings.diagnosis
    assert diagnosis is not None
    if diagnosis.kind != "none":
        return diagnosis.advice
    if findings.facts.sample == "training" and not findings.is_rejected:
        return "The estimates are too noisy. Fit fewer coefficients, or use more rows."
    if not diagnosis.tested:
        return "For a repair, test the rows themselves, or a sample of them."
    return "Look at the calibration curve: the tests have no repair to offer."


def evidence(findings: Findings, opening: str = "") -> list[Block]:
    board, metrics, tested = findings.board, findings.metrics, ""
    names = list(wording.deciding_pvalues(board))
    if not math.isnan(findings.pvalue):
        tested = f"p {pvalue_relation(findings.pvalue)}"
        if findings.penalty_harms or not names:
            tested += "."
        elif board.verdict in names or len(names) == 1:
            tested = f"{board.verdict if board.verdict in names else names[0]} {tested}."
        else:
            tested += f", allowing for {len(names)} tests."
    if findings.is_subgroup and tested:
        tested += f" That {'allows' if board.adjusted else 'does not allow'} for the other groups."
    ranks, (low, high) = "", metrics.auc_robust_interval
    if findings.facts.bins > 1 and not math.isnan(metrics.auc):
        doubt = ", not shown to beat chance" if low <= 0.5 <= high else ""
        ranks = f"AUC {metrics.auc:.2f}{doubt}."
    intervals = wording.on_intervals(findings.facts)
    return [sentences(opening, tested, ranks, intervals, _coverage(findings))]


def _coverage(findings: Findings) -> str:
    if math.isnan(findings.error.estimate):
        return ""
    noise = "the noise of the fit's own estimates, and " * (findings.facts.sample == "training")
    rest = ", but not those that cancel between groups of rows"
    if findings.has_covariates:
        rest = " or in any segment of one or two conditions"
    return f"The error's upper end covers {noise}errors along the predictions{rest}."


def faults_of(findings: Findings) -> dict[str, str]:
    """The words for each kind of fault. The level and the slope must be shown to be wrong."""
    metrics, repair, diagnosis = findings.metrics, findings.repair, findings.diagnosis
    if not findings.is_rejected:
        return {}
    gap = findings.overall.rate - findings.overall.mean_p
    level, curve, total = np.nan_to_num([gap, metrics.rms_error, findings.error.estimate]) ** 2
    parts = {}
    if _is_off(metrics.observed_over_expected_interval):
        parts["level"] = level, f"too {'low' if gap > 0 else 'high'} on average"
    if repair and repair.kind in ("curve", "rough") and not findings.refuted:
        parts["curve"] = curve - level, "further off at some risks than at others"
    elif _is_off(metrics.slope_robust_interval):
        how = "not extreme enough" if metrics.slope > 1 else "too extreme"
        parts["slope"] = curve - level, "reversed" if metrics.slope < 0 else how
    if diagnosis and diagnosis.kind == "covariate" and (repair or findings.segments):
        names = repair.reads if repair else ()
        parts["covariate"] = total - curve, f"wrong by {series(names or ['segment'])}"
    ranked = sorted(parts, key=lambda kind: -parts[kind][0])
    notable = [kind for kind in ranked if parts[kind][0] >= _LEAST_SHARE * total]
    found = {kind: parts[kind][1] for kind in ranked if kind in (ranked[0], "covariate", *notable)}
    return found | ({"certain": "wrongly certain in some rows"} if findings.refuted else {})


def largest_fault(findings: Findings) -> str:
    return next(iter(faults_of(findings)), "")


def _is_off(interval: tuple[float, float]) -> bool:
    """Whether a ratio is shown not to be 1."""
    return interval[0] > 1 or interval[1] < 1

"""A report's answers, in the order in which a reader asks."""

import math
from typing import NamedTuple

import numpy as np

from gofkit._findings import Findings
from gofkit._render import faults, remarks, wording
from gofkit._result import LEVEL, pvalue_relation, valid_pvalues

VERDICT, SIZE, FAULT = "Verdict", "Size of error", "What is wrong"
WHERE, ADVICE = "Where", "What to do"
_OPTIONAL = "No repair is needed. An optional one follows. "
_BEYOND_THE_TOLERANCE = (
    "The tolerance is for the calibration curve, and does not cover this error. "
)


class Answer(NamedTuple):
    """Each of the `lines` is a paragraph."""

    title: str
    lines: list[str]


def of(findings: Findings) -> list[Answer]:
    """Those that these findings have. Segments and the new formula stand beside them."""
    fault, advice = (
        _fault_and_advice(findings)
        if is_rejected(findings)
        else ([], [_without_a_rejection(findings)])
    )
    found = {
        VERDICT: [_tolerance(findings), _verdict(findings), remarks.on_dissent(findings)],
        SIZE: _size(findings),
        FAULT: fault,
        WHERE: [_worst_bin(findings), remarks.on_outliers(findings)],
        ADVICE: [*advice, remarks.on_overfitting(findings)],
    }
    shown = {title: list(filter(None, lines)) for title, lines in found.items()}
    return [
        Answer(title, lines)
        for title, lines in shown.items()
        if lines or (title == WHERE and segments_are_shown(findings))
    ]


def is_rejected(findings: Findings) -> bool:
    name = findings.board.verdict
    return name is not None and wording.deciding_pvalue(findings.board, name) <= LEVEL


def segments_are_shown(findings: Findings) -> bool:
    return is_rejected(findings) and bool(findings.segments)


def caveat(findings: Findings) -> str:
    """The note on a pass, which belongs with it."""
    name = findings.board.verdict
    if name is None or is_rejected(findings) or findings.board.results[name].status != "ok":
        return ""
    return wording.own_note(findings.board.results[name], findings.notes)


def _tolerance(findings: Findings) -> str:
    return f"{wording.tolerance_verdict(findings.tolerance)}." if findings.tolerance else ""


def _verdict(findings: Findings) -> str:
    board, name, diagnosis = findings.board, findings.board.verdict, findings.diagnosis
    if name is None or diagnosis is None:
        return _verdict_of_other_tests(findings)
    if board.results[name].status != "ok":
        return "There is no verdict: the overall test could not run."
    pvalue = wording.deciding_pvalue(board, name)
    evidence = f"{name} p {pvalue_relation(pvalue)}" + (", adjusted" if board.adjusted else "")
    if pvalue > LEVEL:
        where = " in the unpenalised refit" if findings.is_of_refit else ""
        return f"No evidence of misfit{where} ({evidence}). {caveat(findings)}".strip()
    alone = findings.pvalue_of_calibration
    of_calibration = (
        "" if alone is None else f" (p {pvalue_relation(alone)}, by predicted risk alone)"
    )
    by_covariates = f"wrong for some values of {faults.blamed(findings)} ({evidence})."
    if diagnosis.calibrated:
        whose = "The unpenalised refit's" if findings.is_of_refit else "The"
        return f"{whose} probabilities look calibrated{of_calibration}, but are {by_covariates}"
    answer = "The probabilities are not calibrated"
    if findings.tolerance is not None and findings.tolerance.within:
        answer = "A misfit can be detected all the same"
    if alone is None or alone <= max(board.results[name].pvalue, 1e-300):
        return f"{answer} ({evidence})."
    return (
        f"{answer}{of_calibration}. Checked by covariate too, the misfit is clearer ({evidence})."
    )


def _verdict_of_other_tests(findings: Findings) -> str:
    """Without the overall test, the least p-value counts, times the number of tests."""
    names = list(valid_pvalues(findings.board.results))
    if not names:
        return "There is no verdict: no valid test could run."
    least = min(names, key=lambda name: wording.deciding_pvalue(findings.board, name))
    pvalue = min(wording.deciding_pvalue(findings.board, least) * len(names), 1)
    evidence = f"p {pvalue_relation(pvalue)}" + (", adjusted" if findings.board.adjusted else "")
    evidence += f", allowing for {len(names)} tests" * (len(names) > 1)
    if pvalue <= LEVEL:
        return f"The test {least} finds a misfit ({evidence})."
    who = f"The test {least} finds no" if len(names) == 1 else "These tests find no"
    return f"{who} misfit ({evidence}). Another kind of misfit may have been missed."


def _size(findings: Findings) -> list[str]:
    line = wording.level_and_slope(findings)
    lines = [] if math.isnan(findings.metrics.rms_error) else [_rms_error(findings)]
    lines += [f"Observed / expected events: {line['ratio']}"] * bool(line["ratio"])
    lines += [f"Calibration slope, ideally 1: {line['slope']}"] * bool(line["slope"])
    low, high = findings.metrics.auc_robust_interval
    is_blind = low <= 0.5 <= high and findings.metrics.auc != 0.5
    lines += ["The AUC does not show that the model ranks better than chance."] * is_blind
    return [*lines, remarks.on_few_events(findings)]


def _rms_error(findings: Findings) -> str:
    m, diagnosis = findings.metrics, findings.diagnosis
    low, high = m.rms_error_interval
    measure = "root mean square" + " of bins" * math.isnan(m.ici)
    interval = f"95% interval {low:.2g} to {high:.2g}"
    figure = f"differ by an estimated {m.rms_error:.2g} ({measure}; {interval})."
    if is_rejected(findings) and diagnosis and diagnosis.kind == "covariate":
        return (
            f"Averaged over {faults.blamed(findings)}, predicted and true rates {figure} Single "
            "groups of rows can be much further off."
        )
    # The interval allows for an error of any shape, and a test aims at a few.
    why = " The test is more sensitive than this interval." * (is_rejected(findings) and not low)
    return f"Predicted and true event rates {figure}{why}"


def _without_a_rejection(findings: Findings) -> str:
    if findings.diagnosis is None:
        return 'For a diagnosis and a repair, add "overall" to the tests.'
    if not findings.diagnosis.tested:
        return ""
    if findings.tolerance is not None:
        return {
            True: "Nothing needs repair.",
            False: "Look at the calibration curve: the overall test has no repair to offer.",
            None: "Gather more rows, to show whether the error is within your tolerance.",
        }[findings.tolerance.within]
    return "Nothing here calls for a repair. If errors in that range matter, gather more rows."


def _fault_and_advice(findings: Findings) -> tuple[list[str], list[str]]:
    advice, repair = findings.diagnosis.advice if findings.diagnosis else "", findings.repair
    if repair is None or not advice.startswith(repair["change"]):
        return [], [advice]
    # A repair's words may begin with a sentence on the fault.
    own = ""
    if advice.startswith("The ") and ". " in repair["change"]:
        own, _, advice = advice.partition(". ")
        own += "."
    if repair["pvalue_after"] <= LEVEL:
        advice += " For more steps, ask for the full repair."
    else:
        advice += " Confirm the repair on new rows, as it was chosen on these."
    if findings.tolerance is not None and findings.tolerance.within:
        is_of_curve = repair["kind"] != "covariate"
        advice = (_OPTIONAL if is_of_curve else _BEYOND_THE_TOLERANCE) + advice
    return faults.in_words(findings, own), [advice]


def _worst_bin(findings: Findings) -> str:
    table, diagnosis = findings.table, findings.diagnosis
    if not is_rejected(findings) or findings.segments or len(table["size"]) < 2:
        return ""
    if diagnosis is None or diagnosis.kind == "covariate":
        return ""
    worst = int(np.argmax(abs(np.nan_to_num(table["residual"]))))
    return (
        f"The evidence is strongest at predictions near {table['mean_p'][worst]:#.3g}, where the "
        f"event rate is {table['rate'][worst]:#.3g}."
    )

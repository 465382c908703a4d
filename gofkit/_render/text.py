"""The report as text for a terminal of 80 columns."""

import textwrap

from gofkit._findings import Findings, Groups
from gofkit._render import wording

WIDTH = 79


def wrap(text: str, lead: str = "") -> str:
    return textwrap.fill(
        wording.inert(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def render(findings: Findings, lead: str = "gofkit: ") -> str:
    blocks = [wrap(wording.heading(findings), lead)]
    if verdict := wording.verdict(findings):
        blocks.append("\n".join(wrap(sentence) for sentence in verdict if sentence))
    if handover := wording.handover(findings):  # Not wrapped, so that it can be pasted.
        blocks.append("\n  ".join([f"{handover[0]}:", *map(wording.inert, handover[1])]))
    blocks += [wrap(note, "Note: ") for note in findings.notes]
    lines, notes = wording.result_lines(findings)
    blocks.append(_results(lines, findings.board.adjusted is not None))
    metrics = wording.metric_lines(findings.metrics)
    blocks.append("\n".join(f"{name:<23}{value}" for name, value in metrics))
    if notes:
        blocks.append("\n".join(wrap(note, f"[{i}] ") for i, note in enumerate(notes, 1)))
    return "\n\n".join(blocks)


def _results(lines: list[wording.Line], adjusted: bool) -> str:
    def line(family: str, name: str, cells: list[str], mark: str = "") -> str:
        start = f"{family[:10]:<11}{name:<25}"
        start = start if len(start) == 36 else f"{start}\n{'':36}"
        numbers = "".join(f"{c:>{w}}" for c, w in zip(cells, (10, 8, 9, 9), strict=False))
        return f"{start}{numbers} {mark}".rstrip()

    head = line("family", "test", ["statistic", "df", "p-value"] + ["adjusted"] * adjusted)
    body = (line(*row[:3], ("*" if row.rejected else " ") + row.footnote) for row in lines)
    return "\n".join([head, *body])


def render_groups(groups: Groups) -> str:
    blocks = [wrap(wording.adjustment(len(groups)), "gofkit: ")]
    for label, findings in groups.items():
        blocks.append(f"{'-' * WIDTH}\n{wrap(str(label), 'Subgroup: ')}\n{render(findings, '')}")
    return "\n\n".join(blocks)

"""The verdict and the table of subgroups or classes, as words for the terminal and the page."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from gofkit._errors import listing
from gofkit._findings import Findings, Overview
from gofkit._render import wording
from gofkit._render.summaries import WITHIN, Grid, count
from gofkit._result import LEVEL, pvalue_relation, pvalue_text

Row = Mapping[str, Any]
# A table of more rows is sorted by p-value. A shorter one keeps its order, such as that of grades.
_LONG = 25
_MOST_NOTES = 3


def _plural(noun: str) -> str:
    return f"{noun}es" if noun.endswith("s") else f"{noun}s"


def heading(overview: Overview) -> str:
    rows = overview.summary
    if overview.noun == "class":
        return f"{len(rows):,} classes, each against the rest, n = {rows[0]['n']:,}"
    n, events = (sum(row[key] for row in rows) for key in ("n", "event_rows"))
    nouns = _plural(overview.noun) if len(rows) > 1 else overview.noun
    return f"{len(rows):,} {nouns}, n = {n:,}, {events:,} events"


def _fails(row: Row) -> bool:
    return bool(row["pvalue_adjusted"] <= LEVEL)


def _name(column: str | None, row: Row) -> str:
    return wording.label_text(row["label"] if column is None else f"{column} {_name(None, row)}")


def _failures(overview: Overview) -> list[str]:
    """For the totals, each margin and the subgroups: which fail, with the least p-value."""
    found = []
    for place, (column, rows) in enumerate([*overview.wider.items(), (None, overview.summary)]):
        if not (failing := sorted(filter(_fails, rows), key=lambda row: row["pvalue"])):
            continue
        names = listing(_name(None, row) for row in failing)
        which = f"in {len(failing):,} of {len(rows):,} {_plural(overview.noun)}: {names}"
        if place < len(overview.wider):
            which = "on all rows together" if column is None else f"where {column} is {names}"
        least = "least " * (len(failing) > 1)
        found.append(
            f"{which} ({least}adjusted p {pvalue_relation(failing[0]['pvalue_adjusted'])})"
        )
    return found


def verdict(overview: Overview) -> tuple[str, str]:
    rows, evidence = overview.summary, f"p {pvalue_relation(overview.pvalue)}"
    untested = [_name(None, row) for row in rows if math.isnan(row["pvalue"])]
    if math.isnan(overview.pvalue):
        return f"There is no verdict: no {overview.noun} could be tested.", ""
    wider = ["", ", or on all rows together", ", in their margins, or on all rows together"]
    answer = (
        f"No evidence of misfit in any of the {len(rows) - len(untested):,} "
        f"{_plural(overview.noun)}{wider[min(len(overview.wider), 2)]} (adjusted {evidence})."
    )
    failures = "; and ".join(_failures(overview))
    if overview.noun == "class" and overview.pvalue <= LEVEL:
        answer = f"The probabilities are not calibrated ({evidence} for all classes together)."
        answer += f" They fail {failures}." * bool(failures)
    elif failures:
        answer = f"The probabilities fail {failures}."
    more = [overview.remark, f"Not tested: {listing(untested)}." * bool(untested)]
    totals, *parts = [*overview.wider.values(), rows]
    if overview.wider and _fails(totals[0]) and any(map(_fails, chain(*parts))):
        more.append("Look into the failing parts first, as they may explain the total.")
    if overview.tolerance is not None:
        where = "some" if overview.tolerance.within is False else "every"
        more = [answer, *more]
        answer = f"{wording.tolerance_verdict(overview.tolerance)} in {where} {overview.noun}."
    return answer, " ".join(filter(None, more))


def worst(rows: Sequence[Row], most: int) -> list[Row]:
    """Those with the least p-values, the worst first; or all of a short table, in its own order."""
    if len(rows) <= min(most, _LONG):
        return list(rows)
    return sorted(rows, key=lambda row: 2 if math.isnan(row["pvalue"]) else row["pvalue"])[:most]


def named_rows(overview: Overview, most: int) -> list[tuple[str, Row]]:
    """The totals, then the margins, then the subgroups."""
    parts = [*overview.wider.items(), (None, overview.summary)]
    return [(_name(column, row), row) for column, rows in parts for row in worst(rows, most)]


def grid(overview: Overview, most: int, is_wide: bool) -> Grid:
    rows = named_rows(overview, most)
    cells = [{overview.noun: name, **_cells(overview, row, is_wide)} for name, row in rows]
    titles = list(cells[0])
    return Grid(titles, [list(row.values()) for row in cells], [_fails(row) for _, row in rows])


def _cells(overview: Overview, row: Row, is_wide: bool) -> dict[str, str]:
    """By their titles. A terminal has no room for all of them."""
    cells = {"n": f"{row['n']:,}"} if overview.noun != "class" else {}
    cells["events"] = f"{row['event_rows']:,}"
    if is_wide and not overview.is_weighted:
        cells["expected"] = count(row["expected"])
    cells["predicted" if is_wide else "pred."] = _share(row["mean_p"])
    if "slope" in row:
        ratio = [_ratio(row[f"observed_over_expected{end}"]) for end in ("", "_lower", "_upper")]
        cells |= {"O/E": ratio[0], "95% CI": "-".join(ratio[1:]) * bool(ratio[1])}
        is_flat = math.isnan(row["slope"]) and row["auc"] == 0.5  # As within one grade.
        cells |= {"slope": _ratio(row["slope"]), "AUC": "" if is_flat else _ratio(row["auc"])}
    else:
        cells["rate"] = _share(row["rate"])
        cells["95% CI"] = f"{_share(row['lower'])}-{_share(row['upper'])}"
    cells["p"] = pvalue_text(row["pvalue"]) or "n/a"
    cells["adjusted"] = pvalue_text(row["pvalue_adjusted"])
    return cells | ({"tolerance": WITHIN[row["within_tolerance"]]} if overview.tolerance else {})


def _share(value: float) -> str:
    return f"{value:.3f}" if value >= 0.01 else f"{value:.2g}"


def _ratio(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:z.2f}" if abs(value) < 9.995 else wording.number(value, 3)


def caption(overview: Overview, most: int, is_wide: bool) -> str:
    """What the table's columns are, and which rows it has."""
    tests, rows = overview.decided_by, overview.summary
    sentences = ["The column pred. has the mean prediction."] * (not is_wide)
    sentences += ["O/E is observed over expected events, with a two-sided interval."] * (
        "slope" in rows[0]
    )
    if len(tests) == 1:
        sentences += [f"p is from the test {name}. {note}".strip() for name, note in tests.items()]
    else:
        sentences.append(f"p is the least of {', '.join(tests)}, times the number that ran.")
    sentences.append(f"The adjusted p is Holm's{_families(overview)}; a star marks 0.05 or less.")
    if overview.is_weighted:
        sentences.append(wording.WEIGHTED)
    if len(rows) > most:
        sentences.append(
            f"These are the {most} {_plural(overview.noun)} with the least p-values; the HTML "
            f"report and the summary have all {len(rows):,}."
        )
    return " ".join(sentences)


def notes(overview: Overview) -> list[str]:
    """Those on all rows, and then the commonest of those on some subgroups."""
    ranked = sorted(overview.own_notes.items(), key=lambda pair: -len(pair[1]))
    some = [f"In {listing(map(wording.label_text, labels))}: {note}" for note, labels in ranked]
    if len(some) > _MOST_NOTES + 1:
        some[_MOST_NOTES:] = [f"The JSON report has {len(some) - _MOST_NOTES:,} more such notes."]
    return [*overview.notes, *some]


def _families(overview: Overview) -> str:
    if not overview.wider:
        return ", within the classes' share of the level" * (overview.noun == "class")
    names = [f"by {column}" if column else "all rows" for column in overview.wider]
    count = len(names) + 1
    return f", times {count} for the {count} parts of the table ({', '.join(names)}, subgroups)"


def details(overview: Overview, only_failing: bool) -> list[tuple[str, Findings | Overview]]:
    """The parts that are shown in full, by their titles."""
    noun, parts = overview.noun.capitalize(), overview.details.items()
    found = [(f"{noun}: {wording.label_text(label)}", part) for label, part in parts]
    for column, own in overview.failing_margins.items():
        found += [(f"All of {column} {wording.label_text(k)}", part) for k, part in own.items()]
    # Where a part fails, a repair for all rows could harm the others, so it is not put forward.
    if overview.totals and (not only_failing or (_fails(overview.wider[None][0]) and not found)):
        found.append(("All rows together", overview.totals))
    return found

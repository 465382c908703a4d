"""The sheet of a report on subgroups or classes."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from gofkit._render import answers, sheets, wording
from gofkit._render.layout import Block, Grid, Lead, Sheet
from gofkit._render.wording import label_text, percent, points, sentences, series
from gofkit._types.contents import Findings, GroupRow, Overview, Part, Standing
from gofkit._types.findings import ALL_ROWS
from gofkit._types.result import LEVEL, pvalue_relation, pvalue_text

# A longer table has its worst rows first, and in print only those. A shorter one keeps its order.
MOST_ROWS = 25
_MOST_ACROSS = 6


def sheet(overview: Overview, is_whole: bool = False) -> Sheet:
    """Unless it `is_whole`, a long table has only its worst rows."""
    members, nouns = overview.members, _plural(overview.noun, len(overview.members))
    n, events = sum(row.overall.n for row in members), sum(row.event_rows for row in members)
    heading = f"{len(members):,} {nouns}, n = {n:,}, {events:,} events"
    if overview.top_label:
        heading = f"{len(members):,} classes, each against the rest, n = {members[0].overall.n:,}"
    details = {}
    for part, own in overview.details.items():
        inner = sheets.of_model(own) if isinstance(own, Findings) else sheet(own, is_whole)
        details[full_name(overview, part)] = inner
    tables = {f"By {overview.noun}": _tables(overview, is_whole)}
    return Sheet(heading, _standing(overview), _lead(overview), overview.notes, tables, details)


def name_of(part: Part) -> str:
    return wording.inert(sentences(part.column or "", label_text(part.label)))


def _in_a_sentence(part: Part) -> str:
    """A bare label is quoted, since it may be a word such as "none"."""
    return {None: "'{}'", "": "{} together"}.get(part.column, "{}").format(name_of(part))


def full_name(overview: Overview, part: Part) -> str:
    return f"{overview.noun} " * (part.column is None) + _in_a_sentence(part)


def _plural(noun: str, count: int = 2) -> str:
    return noun if count == 1 else f"{noun}es" if noun.endswith("s") else f"{noun}s"


def _typical(overview: Overview) -> GroupRow:
    """The subgroup whose standing is that of the whole, if none fails."""
    order = ["no misfit", "borderline", "unclear", "too wide", "within"]
    return min(overview.members, key=lambda row: [*order, row.standing].index(row.standing))


def _standing(overview: Overview) -> Standing:
    if overview.tolerance:
        return "exceeds" if overview.tolerance.within is False else _typical(overview).standing
    return "misfit" if overview.pvalue <= LEVEL else _typical(overview).standing


def _worst_first(rows: Mapping[Part, GroupRow]) -> list[Part]:
    """Those that fail come first, and then those that are shown to be furthest off."""

    def rank(part: Part) -> tuple[bool, bool, float, float]:
        row = rows[part]
        least, pvalue = np.nan_to_num(row.error.lower), np.nan_to_num(row.unadjusted_pvalue, nan=2)
        return not row.fails, not row.is_suspect, -least, pvalue

    return sorted(rows, key=rank)


def _named(overview: Overview, parts: list[Part]) -> str:
    """As in "2 of 12 subgroups: 'A' and 'B'. Also in year 2020"."""
    own = [_in_a_sentence(part) for part in parts if part.column is None]
    wider = [_in_a_sentence(part) for part in parts if part.column is not None]
    found = [f"{_share(overview, len(own))}: {series(own)}"] if own else []
    return ". Also in ".join([*found, series(wider)] if wider else found)


def _share(overview: Overview, count: int) -> str:
    return f"{count:,} of {len(overview.members):,} {_plural(overview.noun, len(overview.members))}"


def _verdict_of_tests(overview: Overview, failing: list[Part]) -> str:
    if math.isnan(overview.pvalue):
        return f"There is no verdict: no {overview.noun} could be tested."
    if overview.pvalue > LEVEL:
        return f"No evidence of misfit in any {overview.noun}."
    where = f"in {_named(overview, failing)}" if failing else "for all classes together"
    return sentences(f"The predictions are wrong {where}.", overview.shared_fault)


def _verdict_on_tolerance(overview: Overview, suspects: list[Part]) -> str:
    rows, members = overview.rows, overview.members
    standing = _standing(overview)
    failing = [part for part in suspects if rows[part].fails and standing == "exceeds"]
    limits = map(answers.limit, [rows[part] for part in failing] or members)
    limit = " or ".join(dict.fromkeys(limits))
    if failing:
        found = [f"Exceeds {limit} in {_named(overview, failing)}."]
        if counts := Counter(row.standing for row in members if not row.fails).most_common():
            found.append(f"The rest: {series(f'{count:,} {word}' for word, count in counts)}.")
    else:
        alike = [row for row in members if row.standing == standing or standing == "too wide"]
        scope = f"{limit} in {_share(overview, len(alike))}"
        found = [answers.on_tolerance(_typical(overview)).format(scope)]
    if any(row.tolerance and row.tolerance.is_too_wide and not row.fails for row in members):
        found.append(answers.TOO_WIDE)
    if suspects and not failing:
        found.append(f"The tests find an error in {_named(overview, suspects)}.")
    is_excused = standing == "within" and overview.pvalue <= LEVEL and not suspects
    return sentences(*found, answers.TOO_SMALL if is_excused else "")


def _lead(overview: Overview) -> Lead:
    rows, noun = overview.rows, overview.noun
    suspects = [part for part in _worst_first(rows) if rows[part].is_suspect]
    judge = _verdict_on_tolerance if overview.tolerance else _verdict_of_tests
    verdict = judge(overview, suspects)
    if untested := [r.label for r in overview.members if math.isnan(r.unadjusted_pvalue)]:
        verdict += f" Not tested: {series(map(label_text, untested))}."
    single_rows: list[str] = []
    if overview.main:
        part, findings = overview.main
        name = full_name(overview, part)
        single_rows = answers.on_single_rows(findings)
        size = answers.how_much(findings, f"In {name}:")
        whom = "all classes" if overview.shared_repair else name
        advice = answers.advice(findings, f"For {whom}:")
    else:
        largest = points(np.fmax.reduce([row.error.upper for row in overview.members]))
        size = largest and f"In each {noun}, a typical row is off by at most {largest} points."
        advice = [answers.advice_without_an_error(_typical(overview), overview.facts)]
    worst = [part for part in suspects if rows[part].fails] or suspects
    where = [_table(overview, worst[:2], is_brief=True) if worst else "", *single_rows]
    return Lead(verdict, [size, _on_average(overview)], where, advice, [_evidence(overview)])


def _on_average(overview: Overview) -> str:
    if top := overview.top_label:
        accuracy, confidence = percent(top.rate), percent(top.mean_p)
        return f"The likeliest class: {confidence} confidence, {accuracy} right."
    whole = overview.rows.get(Part("", ALL_ROWS), overview.members[0]).overall
    rates = f"Over all rows: {percent(whole.mean_p)} predicted, {percent(whole.rate)} observed."
    return rates * (whole.n == sum(row.overall.n for row in overview.members))


def _evidence(overview: Overview) -> str:
    if math.isnan(overview.pvalue):
        return ""
    tests, noun = overview.decided_by, overview.noun
    return sentences(
        f"p {pvalue_relation(overview.pvalue)}, by {series(tests)}.",
        f"Each p and verdict here allows for the number of {_plural(noun)}, and so can be milder "
        f"than that of a {noun}'s own report.",
        wording.on_intervals(overview.facts),
    )


def shown_parts(overview: Overview, most: int) -> list[Part]:
    """The totals, then the margins, then the subgroups, with at `most` so many rows of each."""
    found: list[Part] = []
    for column in dict.fromkeys(part.column for part in overview.rows):
        rows = {part: row for part, row in overview.rows.items() if part.column == column}
        found += _worst_first(rows)[:most] if len(rows) > min(most, MOST_ROWS) else rows
    return found


def _tables(overview: Overview, is_whole: bool) -> list[Block]:
    count = len(overview.members)
    parts = shown_parts(overview, count if is_whole else MOST_ROWS)
    crossed = _crossed(overview)
    if crossed and not is_whole:
        parts = [p for p in parts if p.column is not None or overview.rows[p].is_suspect]
    captions = [
        "A borderline error is above the tolerance, but among so many that may be chance."
        * any(overview.rows[part].standing == "borderline" for part in parts),
        "An event is a row whose likeliest class is right." * (overview.rate != "Event rate"),
        f"The page and the summary have all {count:,} {_plural(overview.noun)}."
        * (sum(part.column is None for part in parts) < count),
    ]
    return [*crossed, _table(overview, parts) if parts else "", sentences(*captions)]


def _table(overview: Overview, parts: list[Part], is_brief: bool = False) -> Grid:
    def cells(part: Part) -> dict[str, str]:
        row = overview.rows[part]
        title, count = ("events", row.event_rows) if overview.top_label else ("n", row.overall.n)
        verdict = {"p": pvalue_text(row.pvalue), "verdict": row.standing}
        own = {overview.noun: name_of(part) or " ", title: f"{count:,}"}
        own |= wording.rates_and_error(row)
        return own if is_brief else own | verdict

    return Grid.of(map(cells, parts), [overview.rows[p].fails and not is_brief for p in parts])


def _crossed(overview: Overview) -> list[Block]:
    """For two columns, a grid of their levels. A wide one is cut into several."""
    if len(overview.columns) != 2:
        return []
    (first, down), (second, across) = sorted(overview.columns.items(), key=lambda c: -len(c[1]))
    if len(down) > 2 * MOST_ROWS or len(across) > 4 * _MOST_ACROSS:
        return []

    def cell(labels: dict[str, object]) -> str:
        row = overview.rows.get(Part(None, tuple(labels[name] for name in overview.columns)))
        if row is None:
            return ""
        rates = (points(rate, decimals=1) for rate in (row.overall.rate, row.overall.mean_p))
        return "/".join(rates) + ("*" if row.fails else " ")

    caption = f"Observed / predicted rates in %, by {first} and {second}. A star marks a failure."
    grids: list[Block] = [caption]
    for places in np.array_split(range(len(across)), math.ceil(len(across) / _MOST_ACROSS)):
        levels = [across[place] for place in places]
        rows = [[label_text(a), *(cell({first: a, second: b}) for b in levels)] for a in down]
        grids.append(Grid([wording.inert(first), *(f"{label_text(b)} " for b in levels)], rows))
    return grids

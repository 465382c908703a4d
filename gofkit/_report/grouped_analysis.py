"""The work behind a report on subgroups or classes: one verdict, a table, and heterogeneity."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from gofkit._numerics.random_effects import RandomEffects, random_effects
from gofkit._numerics.tails import NORMAL_QUANTILE, holm
from gofkit._render import export, wording
from gofkit._report.analysis import Analysis
from gofkit._types.contents import Findings, GroupRow, Overview, Part
from gofkit._types.findings import ALL_ROWS, Metrics, Tolerance
from gofkit._types.result import LEVEL, trusted_pvalue
from gofkit._utils.errors import InputError, listing

Members = Mapping[Hashable, Any]
Margins = Mapping[str, Members] | None
_MOST_NOTES = 3
Scale = tuple[Callable[[Any], Any], Callable[[Any], Any]]
# The scale on which each metric is near to normal, and the way back. SciPy's logit is infinite at 0
# and 1, which marks a value as unusable. The lambdas put off its slow import.
SCALES: dict[str, Scale] = {
    "observed_over_expected": (np.log, np.exp),
    "intercept": (np.asarray, np.asarray),
    "slope": (np.asarray, np.asarray),
    "auc": (lambda p: scipy.special.logit(p), lambda x: scipy.special.expit(x)),
    "brier": (np.log, np.exp),
}
# A centre's weight follows its own events. That biases log O/E by about 0.4 over their mean number.
_FEWEST_EVENTS = 5


class GroupedAnalysis:
    """`members` has the analysis of each subgroup, and `totals` that of all rows together.

    `margins` has, for each of several columns, the members by that column alone. `level_share` is
    the share of the significance level that all of these get together.
    """

    noun, shows_errors = "subgroup", True

    def __init__(
        self, members: Members, totals: Any = None, margins: Margins = None, level_share: float = 1
    ) -> None:
        self.members, self.totals, self.margins = members, totals, margins or {}
        pooled: dict[str, Members] = {}
        if totals is not None and len(members) > 1:
            margins = {k: part for k, part in self.margins.items() if 1 < len(part) < len(members)}
            pooled = {"": {ALL_ROWS: totals}, **margins}
        # The members, the totals and each margin that pools some of the members get equal shares.
        self._share = level_share / (1 + len(pooled))
        self._wider = {k: type(self)(part, level_share=self._share) for k, part in pooled.items()}

    @property
    def analyses(self) -> Mapping[Hashable, Analysis]:
        """Those that the table, its picture and the notes are of."""
        return self.members

    @property
    def pvalue(self) -> float:
        parts = self, *self._wider.values()
        return least_pvalue(p for part in parts for p in part.adjusted_pvalues.values())

    @cached_property
    def adjusted_pvalues(self) -> dict[Hashable, float]:
        pvalues = holm([own.pvalue for own in self.members.values()])
        return dict(zip(self.members, map(self._at_share, pvalues), strict=True))

    @property
    def tolerance(self) -> Tolerance | None:
        """If a margin or the totals exceed the tolerance, so does some subgroup within them."""
        if not (own := self.tolerances.values()):
            return None
        # That does not hold for a relative tolerance, which each subgroup has of its own mean.
        wider = (t for part in self._wider.values() for t in part.tolerances.values())
        every = [*own, *(tolerance for tolerance in wider if tolerance.relative is None)]
        within = True if all(tolerance.within for tolerance in own) else None
        exceeds = any(tolerance.within is False for tolerance in every)
        return replace(min(every, key=lambda t: t.pvalue), within=False if exceeds else within)

    @cached_property
    def tolerances(self) -> dict[Hashable, Tolerance]:
        """A member exceeds the tolerance only if it does so after allowing for their number."""
        found = {label: t for label, own in self.members.items() if (t := own.tolerance)}
        pvalues = map(self._at_share, holm([own.pvalue for own in found.values()]))
        for (label, own), pvalue in zip(found.items(), pvalues, strict=True):
            is_unclear = own.within is False and pvalue > LEVEL / 2
            found[label] = replace(own, pvalue=pvalue, within=None if is_unclear else own.within)
        return found

    @cached_property
    def summary(self) -> list[GroupRow]:
        rows = []
        for label, own in self.analyses.items():
            metrics = own.metrics if self.shows_errors or label in self.tolerances else None
            assessed = vars(own.assessment_with(metrics)) | self._allowing_for_others(label)
            assessed |= {"unadjusted_pvalue": self.members[label].pvalue, "metrics": metrics}
            rows.append(GroupRow(**assessed, label=label, event_rows=own.facts.events))
        return rows

    def _allowing_for_others(self, label: Hashable) -> dict[str, Any]:
        return {"pvalue": self.adjusted_pvalues[label], "tolerance": self.tolerances.get(label)}

    def findings_of(self, label: Hashable) -> Findings:
        findings = self.analyses[label].findings(self._adjusted[label])
        return replace(findings, **self._allowing_for_others(label))

    def details_of(self, label: Hashable) -> Findings | Overview:
        return self.findings_of(label)

    def advice_for(self, part: Part) -> Findings:
        return self._families[part.column].findings_of(part.label)

    def analysis_of(self, part: Part) -> Analysis:
        return self._families[part.column].analyses[part.label]

    @property
    def _families(self) -> dict[str | None, "GroupedAnalysis"]:
        """By the `column` of their parts."""
        return dict([*self._wider.items(), (None, self)])

    def overview(self, advised: bool = True, most_details: int = 0) -> Overview:
        """Without `advised`, no repair is sought. The parts that need one get details first."""
        families = self._families
        rows = {Part(k, row.label): row for k, own in families.items() for row in own.summary}
        if (whole := self.tolerance) and whole.within:  # Then so are the margins and the totals.
            wider = (part for part in rows if part.column is not None)
            rows |= {part: replace(rows[part], tolerance=whole) for part in wider}
        # The evidence is strongest in the widest part that shares the error.
        ranked = sorted(rows, key=lambda part: urgency(rows[part]))
        first, main = ranked[0], None
        if advised and rows[first].is_suspect:
            main = first, self.advice_for(first)
        any_one, shown = next(iter(self.analyses.values())), set(ranked[:most_details])
        return Overview(
            self.noun,
            rows,
            self.pvalue,
            self.tolerance,
            any_one.deciding_tests,
            any_one.facts,
            notes_of(self.analyses),
            {name: list(margin) for name, margin in self.margins.items()},
            main,
            {p: families[p.column].details_of(p.label) for p in rows if p in shown},
        )

    def summary_records(self) -> list[dict[str, Any]]:
        records = (export.group_record(row, self.noun != "class") for row in self.summary)
        return [record | self._label_columns(record["label"]) for record in records]

    def result_records(self) -> list[dict[str, Any]]:
        return [
            {"group": label, **record, **self._label_columns(label)}
            for label, own in self.analyses.items()
            for record in export.result_rows(replace(own.board, adjusted=self._adjusted[label]))
        ]

    def contents_of(self, label: Hashable) -> dict[str, Any]:
        return export.contents(self.findings_of(label))

    def contents(self) -> dict[str, Any]:
        """Those of the JSON."""
        groups = [{"group": label, **self.contents_of(label)} for label in self.members]
        summary = self.summary_records()
        wider = {name: part.summary_records() for name, part in self._wider.items()}
        totals = None
        if self.totals is not None:
            (record,) = wider.pop("", None) or summary
            alone = type(self)({ALL_ROWS: self.totals})
            totals = {**alone.contents_of(ALL_ROWS), "summary": record}
        whole = {"pvalue": self.pvalue, "tolerance": self.tolerance, "summary": summary}
        return {**whole, "groups": groups, "totals": totals, "margins": wider}

    def _label_columns(self, label: Any) -> dict[str, Hashable]:
        return {f"by_{name}": label[place] for place, name in enumerate(self.margins)}

    def _at_share(self, pvalue: float) -> float:
        return float(np.minimum(pvalue / self._share, 1))

    @cached_property
    def _adjusted(self) -> dict[Hashable, dict[str, tuple[float, float]]]:
        """For each member, the `adjusted` of its `Scoreboard`."""
        boards = [analysis.board for analysis in self.analyses.values()]
        adjusted: dict[Hashable, dict[str, tuple[float, float]]] = {k: {} for k in self.members}
        for name in boards[0].results:
            results = [board.results[name] for board in boards]
            published = holm([result.pvalue for result in results])
            trusted = map(self._at_share, holm(list(map(trusted_pvalue, results))))
            for label, as_published, to_act_on in zip(adjusted, published, trusted, strict=True):
                adjusted[label][name] = as_published, to_act_on
        return adjusted


def urgency(row: GroupRow) -> tuple[bool, bool, float, float]:
    """Least for the part to mend first."""
    pvalue, error = np.nan_to_num(row.unadjusted_pvalue, nan=2), np.nan_to_num(row.error.estimate)
    return not row.fails, not row.is_suspect, max(pvalue, 1e-300), -row.overall.n * error**2


def least_pvalue(pvalues: Iterable[float]) -> float:
    """NaN stands for a test that could not run."""
    return min((min(p, 1.0) for p in pvalues if not math.isnan(p)), default=math.nan)


def notes_of(analyses: Mapping[Hashable, Analysis]) -> list[str]:
    """Each note once, the commonest first, with the labels of those that have it unless all do.

    The note of the test that decides may say that a pass is weak, or one-sided.
    """
    found = defaultdict(list)
    for label, analysis in analyses.items():
        for note in filter(None, [*analysis.data_set.notes, analysis.note_of_verdict]):
            found[note].append(wording.label_text(label))
    ranked = sorted(found.items(), key=lambda pair: -len(pair[1]))
    shared = [note for note, labels in ranked if len(labels) == len(analyses)]
    some = [f"In {listing(labels)}: {note}" for note, labels in ranked[len(shared) :]]
    if len(some) > _MOST_NOTES + 1:
        some[_MOST_NOTES:] = [f"The JSON report has {len(some) - _MOST_NOTES:,} more such notes."]
    return shared + some


def heterogeneity(centres: Collection[Analysis]) -> dict[str, dict[str, float]]:
    """How the metrics vary between centres, as Debray and others (2017) advise."""
    rarer = np.mean([min(own.facts.events, own.facts.n - own.facts.events) for own in centres])
    if len(centres) < 3 or rarer < _FEWEST_EVENTS:
        raise InputError(
            f"A meta-analysis needs 3 subgroups, with {_FEWEST_EVENTS} rows of the rarer outcome "
            f"on average. These are {len(centres):,} with {rarer:.1f}. Merge the small ones."
        )
    found = {}
    for name, (_, back) in SCALES.items():
        with np.errstate(all="ignore"):
            estimates, errors = np.array([_scaled(own.metrics, name) for own in centres]).T
        used = np.isfinite(estimates) & np.isfinite(errors) & (errors > 0)
        row = dict.fromkeys(RandomEffects._fields, math.nan)
        if used.sum() >= 3:
            fit = random_effects(estimates[used], errors[used] ** 2)
            row = dict(zip(row, back(fit).tolist(), strict=True), tau=fit.tau)
        found[name] = {**row, "subgroups": int(used.sum())}
    return found


def _scaled(metrics: Metrics, name: str) -> tuple[float, float]:
    """The estimate and its standard error. Read off the interval, that suits any design."""
    value, (lower, upper), scale = metrics[name], metrics[f"{name}_interval"], SCALES[name][0]
    if name == "auc":  # DeLong's interval may be cut off at one end.
        reach = np.divide(max(value - lower, upper - value), value * (1 - value))
    else:
        reach = (scale(upper) - scale(lower)) / 2
    return float(scale(value)), float(reach / NORMAL_QUANTILE)

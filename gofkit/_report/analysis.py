"""The work behind a report. Each part is computed when it is first asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from gofkit._errors import NotApplicable
from gofkit._findings import (
    Contrast,
    Facts,
    Findings,
    Mend,
    Metrics,
    Panels,
    Reliability,
    Scoreboard,
)
from gofkit._nulls.base import Null
from gofkit._options import Settings
from gofkit._registry import registry
from gofkit._repair.contrast import contrast
from gofkit._repair.workshop import COLUMNS, Outcome, mend
from gofkit._report.metrics import expected_ece, measure, rate_intervals
from gofkit._result import LEVEL, Diagnosis, Result
from gofkit._rows.table import Table, layout
from gofkit._runner import run_test
from gofkit._sample.sample import Sample
from gofkit._sample.subject import Subject


@dataclass(eq=False)
class Analysis:
    board: Scoreboard
    subject: Subject
    settings: Settings

    def __post_init__(self) -> None:
        self._provided: dict[str, Result] = {}

    def findings(self, adjusted: Mapping[str, tuple[float, float]] | None = None) -> Findings:
        subject, binning = self.subject, self.settings.binning or "rank"
        facts = Facts(
            "training" if subject.null.training else "holdout",
            subject.as_reported.rows.n,
            subject.as_reported.rows.events,
            subject.model_link,
            len(self._table),
            binning if isinstance(binning, str) else "fixed",
            subject.event,
        )
        return Findings(
            facts,
            self.settings.groups,
            subject.notes,
            replace(self.board, adjusted=adjusted),
            self.metrics,
            self.reliability,
            self.diagnosis if self.board.verdict else None,
            _as_mend(self.mended) if self.board.verdict else None,
            self.tried if self.board.verdict else [],
        )

    @property
    def tried(self) -> list[dict[str, Any]]:
        return [dict(zip(COLUMNS, row, strict=True)) for row in self.mended.tried]

    def panels(self) -> Panels:
        return Panels(self.reliability, self.ask_for("shape"), self.ask_for("belt"), self.board)

    @cached_property
    def metrics(self) -> Metrics:
        by_chance = expected_ece(*self._binned(self.subject.null))
        return measure(self.subject.as_reported.rows, self._table, by_chance)

    @cached_property
    def mended(self) -> Outcome:
        """The repairs, if the overall test rejects, and the diagnosis that is read off them."""
        test = registry().provider("diagnosis")
        if test is None:
            return _untested("No plugin provides one.")
        result = self.board.results.get(test.name) or run_test(
            test, Sample(self.subject), self.settings
        )
        if result.status != "ok":
            return _untested(result.note)
        if result.pvalue > LEVEL:
            return Outcome(
                Diagnosis("none", None, "The overall test finds nothing to mend.", calibrated=True)
            )
        if not len(self.subject.rows):
            return _untested("Repairs need the rows.")

        def verdict(subject: Subject) -> float:
            return run_test(test, Sample(subject), self.settings).pvalue

        return mend(self.subject, verdict, self.settings.progress)

    @property
    def diagnosis(self) -> Diagnosis:
        test = registry().provider("diagnosis")
        if test is None or "repairs" in test.provides:
            return self.mended.diagnosis
        result = self.ask_for("diagnosis")  # A plugin has a diagnosis of its own.
        return result.details.get("diagnosis") or _untested(result.note).diagnosis

    @property
    def contrast(self) -> Contrast | str:
        mended = self.mended
        if mended.p is None:
            return mended.diagnosis.advice
        return contrast(self.subject.rows, mended.p, mended.reads)

    @property
    def reliability(self) -> Reliability:
        table, rows = self._table, self.subject.as_reported.rows
        lower, upper = rate_intervals(table)
        columns = {
            "size": table.size.astype(int),
            "observed": table.observed.astype(int),
            "expected": table.expected,
            "mean_p": table.mean_p,
            "rate": table.observed / table.size,
            "lower": lower,
            "upper": upper,
            "residual": table.residual,
        }
        spread = (rows.p, rows.trials) if len(rows) else (table.mean_p, table.size)
        return Reliability(columns, *spread)

    def ask_for(self, detail: str) -> Result:
        """Run whichever test provides this detail, with the option that asks for it."""
        if detail not in self._provided:
            test = registry().provider(detail)
            if test is None:
                return Result(status="not_applicable", note=f"No plugin provides a {detail}.")
            options = {**self.settings.options.get(test.name, {}), detail: True}
            options.pop("method", None)  # No detail needs a bootstrap to be run again.
            settings = replace(self.settings, options={test.name: options})
            self._provided[detail] = run_test(test, Sample(self.subject), settings)
        return self._provided[detail]

    @cached_property
    def _table(self) -> Table:
        return self._binned(self.subject.as_reported)[1]

    def _binned(self, null: Null) -> tuple[Null, Table]:
        """The table with every row in it, and the null of the rows that it counts."""
        groups, binning = self.settings.groups, self.settings.binning or "rank"
        try:
            null = null.expanded if binning == "rank_first" else null
            table = null.rows.table(groups, binning)
        except NotApplicable:
            table = null.rows.table(groups)
        return null, Table(*layout(table)[:2], keep_certain=True)


def _untested(reason: str) -> Outcome:
    return Outcome(Diagnosis("none", None, f"There is no diagnosis. {reason}", tested=False))


def _as_mend(outcome: Outcome) -> Mend | None:
    if outcome.repair is None:
        return None
    facts = {**vars(outcome.repair), "reads": outcome.reads}
    return Mend(**{field.name: facts[field.name] for field in fields(Mend)})

"""What each kind of report holds, as plain frozen data for the renderers."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from gofkit._types import findings
from gofkit._types.findings import Estimate, Facts, Metrics, OverallRate, Segment, Tolerance
from gofkit._types.result import LEVEL, Diagnosis

# With a tolerance, one of the first five. "borderline" is above it, but among several subgroups
# that may be chance. "too wide" is within a tolerance that is wider than the risks themselves.
Standing: TypeAlias = Literal[
    "exceeds", "within", "too wide", "borderline", "unclear", "misfit", "no misfit", "untested"
]


@dataclass(frozen=True)
class Assessment:
    """How large the error is in some rows, and whether it matters.

    Among subgroups, `pvalue` and `tolerance` allow for their number. `is_weak` says that a pass
    would mean little.
    """

    overall: OverallRate
    error: Estimate
    pvalue: float
    tolerance: Tolerance | None
    is_weak: bool

    @property
    def is_rejected(self) -> bool:
        return self.pvalue <= LEVEL

    @property
    def standing(self) -> Standing:
        """Every verdict, mark and colour is read off this, so that they agree."""
        if (tolerance := self.tolerance) is None:
            if math.isnan(self.pvalue):
                return "untested"
            return "misfit" if self.is_rejected else "unclear" if self.is_weak else "no misfit"
        if tolerance.within is None:
            is_above = tolerance.breach or self.error.lower > tolerance.value
            return "borderline" if is_above else "unclear"
        if not tolerance.within:
            return "exceeds"
        return "too wide" if tolerance.is_too_wide else "within"

    @property
    def fails(self) -> bool:
        return self.standing in ("exceeds", "misfit")

    @property
    def is_suspect(self) -> bool:
        """Whether there is an error that no tolerance excuses."""
        return self.fails or (self.is_rejected and self.standing != "within")


class Refuted(NamedTuple):
    """So many of the `trials` that were predicted at `p`, which is 0 or 1, had the other outcome.

    The first few such `rows` are `named_by` what `Outliers` are.
    """

    p: float
    outcomes: int
    trials: int
    rows: Sequence[Hashable]
    named_by: str


@dataclass(frozen=True, kw_only=True)
class Findings(Assessment):
    facts: Facts
    notes: tuple[str, ...]
    is_subgroup: bool
    # Whether the tests are of an unpenalised refit, and whether the penalty itself does harm.
    is_of_refit: bool
    penalty_harms: bool
    # Whether the total error covers any covariates.
    has_covariates: bool
    board: findings.Scoreboard
    metrics: Metrics
    table: findings.Columns
    diagnosis: Diagnosis | None
    repair: findings.AdvisedRepair | None
    # The total error that the repair would leave on new rows.
    error_left: float
    tried: Sequence[findings.TriedRepair]
    # The significant segments, if the verdict rejects.
    segments: Sequence[Segment]
    # The bins that are shown to be off, the furthest first.
    worst_bins: Sequence[Segment]
    refuted: Sequence[Refuted]
    outliers: findings.Outliers | None
    shortcuts: Sequence[findings.Shortcut]


@dataclass(frozen=True, kw_only=True)
class GroupRow(Assessment):
    """One subgroup or class. `event_rows` are its events without weights."""

    label: Hashable
    event_rows: int
    unadjusted_pvalue: float
    metrics: Metrics | None


@dataclass(frozen=True, kw_only=True)
class ModelRow(Assessment):
    """`losses` go by their names in `Metrics`. `auc` has DeLong's interval."""

    model: Hashable
    metrics: Metrics
    losses: Mapping[str, Estimate]
    auc: Estimate
    robust_auc: Estimate


class Part(NamedTuple):
    """A subgroup or class has no `column`. A margin has its own, and all rows together have ""."""

    column: str | None
    label: Hashable


@dataclass(frozen=True)
class Overview:
    """Subgroups or classes at a glance, with one p-value and one answer on the tolerance."""

    noun: str
    # All rows together, then the margins, then the subgroups.
    rows: Mapping[Part, GroupRow]
    pvalue: float
    tolerance: Tolerance | None
    # The tests behind each p-value.
    decided_by: Sequence[str]
    # Those of any one subgroup.
    facts: Facts
    notes: Sequence[str]
    # The levels of each column that makes the subgroups, if there are several.
    columns: Mapping[str, Sequence[Hashable]]
    # The part to mend first, if any needs it.
    main: tuple[Part, Findings] | None
    details: Mapping[Part, "Findings | Overview"] = field(default_factory=dict)
    # With classes: how often the likeliest is right, and the error that all of them share.
    top_label: OverallRate | None = None
    shared_fault: str = ""
    # Whether the repair in `main` is one for all classes.
    shared_repair: bool = False
    # What the rows' rates are of.
    rate: str = "Event rate"

    @property
    def members(self) -> list[GroupRow]:
        return [row for part, row in self.rows.items() if part.column is None]


class Ranking(NamedTuple):
    """Models on the same rows: a row of `summary` for each, the reference first.

    `rank_by` names the loss that decides, and `subgroups` has such rows for each label. `chosen`
    is the reference, unless another model is shown to predict better.
    """

    summary: Sequence[ModelRow]
    chosen: tuple[Hashable, Findings]
    notes: Sequence[str]
    details: Mapping[Hashable, Findings]
    rank_by: str
    subgroups: Mapping[Hashable, Sequence[ModelRow]]

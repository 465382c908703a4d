"""The work behind a report on three or more classes: each against the rest, and all at once."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import scipy

from gofkit._input.review import with_notes_on_outcomes
from gofkit._nulls.base import Holdout
from gofkit._nulls.design import under_its_design
from gofkit._nulls.self_normalised import Summands
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.tails import chi2_sf, holm
from gofkit._plugins.options import Settings
from gofkit._plugins.registry import registry
from gofkit._render import export
from gofkit._repair.base_model import PER_COEFFICIENT
from gofkit._repair.classes import repair_classes
from gofkit._repair.repair import Repair, attributes_of
from gofkit._report.analysis import Analysis
from gofkit._report.grouped_analysis import GroupedAnalysis, least_pvalue
from gofkit._report.report import analysis_of, build_report
from gofkit._rows.classes import Classes
from gofkit._rows.outcome import event_name, is_zero_one
from gofkit._sample.data_set import DataSet, snapshot
from gofkit._sample.sample import Sample
from gofkit._types.contents import Findings, Overview, Part
from gofkit._types.findings import AdvisedRepair
from gofkit._types.result import LEVEL, Result
from gofkit._types.spec import GofTest
from gofkit._utils.workers import map_tasks

Tests = Sequence[str | GofTest]

# With more classes than this, "default" gives each only the quick test that shows a shape.
_MANY_CLASSES = 50
# How the significance level is shared. By judgement; studies.sampling measures size and power.
# Without a verdict, no test across the classes runs, and the first two get half each.
_EACH_CLASS, _TOP_LABEL = 0.3, 0.15
_ACROSS = {"temperature": 0.2, "runners_up": 0.1, "shift": 0.15, "bias": 0.1}
_FAULTS = {
    "temperature": "there is too {} confidence",
    "runners_up": "the confidence among the runners-up is wrong",
    "shift": "the predictions are shifted along their order",
    "bias": "some are predicted too often",
}
# An order is sought among at most so many classes whose labels are no numbers.
_MOST_ORDERED = 50
# Lesser probabilities count as this in a log, so that a 0 has one.
_LEAST_P = 1e-12
_MOST_STEPS = 30

# From a block of p, with a row for each class, what a change adds to the logits.
Direction = Callable[[Array], Array]


@dataclass(eq=False, repr=False)
class ClassAnalysis(GroupedAnalysis):
    """`members` has each class against the rest, and `across` the tests of all classes at once."""

    noun = "class"

    members: Mapping[Hashable, Analysis]
    top_label: Analysis
    across: Mapping[str, Result]
    data_set: DataSet
    tests: Tests
    settings: Settings

    def __post_init__(self) -> None:
        super().__init__(self.members, level_share=_EACH_CLASS if self.across else 0.5)
        self.shows_errors = len(self.members) <= _MANY_CLASSES  # Each class has all rows.

    @classmethod
    def of(cls, given: DataSet, tests: Tests, settings: Settings) -> "ClassAnalysis":
        assert given.classes is not None
        data_set, classes, known = snapshot(given), given.classes, registry()

        def analyse(binary: DataSet, tests: Tests) -> Analysis:
            sample = Sample(binary)
            chosen = known.select(tests, sample)
            return analysis_of(build_report(sample, chosen, settings, owned=True))

        top_label, quick = analyse(data_set, tests), known.provider("shape")
        across = _test_across(data_set, classes) if top_label.board.verdict else {}
        is_long = len(classes.labels) > _MANY_CLASSES and list(tests) == ["default"]
        is_long &= data_set.rows.source is None  # The quick test would ignore the covariates.

        def against_the_rest(place: int) -> Analysis:
            one = _with_outcomes(data_set, classes.truth == place, classes.p[place])
            one = one.replace(event=event_name(classes.labels[place]) or "1")
            return analyse(one, [quick] if is_long and quick else tests)

        places = range(len(classes.labels))
        each = map_tasks(against_the_rest, places, 1, settings.progress, "classes")
        members = dict(zip(classes.labels, each, strict=True))
        return cls(members, top_label, across, data_set, tests, settings)

    @property
    def pvalue(self) -> float:
        top = self.top_label.pvalue / (_TOP_LABEL if self.across else 0.5)
        return least_pvalue([super().pvalue, top, *self._adjusted_across.values()])

    @property
    def _adjusted_across(self) -> dict[str, float]:
        return {name: result.pvalue / _ACROSS[name] for name, result in self.across.items()}

    @property
    def repair(self) -> Repair | None:
        return self._repaired and self._repaired[0]

    @cached_property
    def _repaired(self) -> "tuple[Repair, ClassAnalysis] | None":
        """The repair, and the analysis of the repaired predictions."""
        if not self.pvalue <= LEVEL:
            return None
        classes, null = self.data_set.classes, self.data_set.null
        assert classes is not None
        weights = np.bincount(_places(self.data_set), null.rows.trials, len(classes.truth))
        penalty = PER_COEFFICIENT * max(null.rows.n / null.sums.effective_size(), 1)
        if (best := repair_classes(classes, weights, _order_of(classes, weights), penalty)) is None:
            return None
        repaired = replace(classes, p=best.map.apply(classes.p))
        after = _with_outcomes(self.data_set, *repaired.top_label()).replace(classes=repaired)
        retest = ClassAnalysis.of(after, self.tests, self.settings)
        own: dict[str, Any] = best._asdict() | dict.fromkeys(["term", "formula", "link"])
        fitted_map, p = own.pop("map"), _in_input_order(repaired, self.data_set)
        return Repair(**own, pvalue_after=retest.pvalue, _p=p, _predictor=fitted_map), retest

    def overview(self, advised: bool = True, most_details: int = 0) -> Overview:
        overview, adjusted = super().overview(advised, most_details), self._adjusted_across
        overview = replace(overview, top_label=self.top_label.overall_rate)
        if adjusted and adjusted[name := min(adjusted, key=adjusted.__getitem__)] <= LEVEL:
            side = "much or too little"
            if advised and self.repair:
                side = "much" if self.repair.coefficients["temperature"] > 1 else "little"
            fault = f"Across the classes, {_FAULTS[name].format(side)}."
            overview = replace(overview, shared_fault=fault)
        is_excused = self.tolerance and self.tolerance.within and not overview.main
        if not advised or is_excused or not self.pvalue <= LEVEL:
            return overview
        top = Part("", "the likeliest class")
        part, findings = overview.main or (top, self.top_label.findings())
        main = part, self.with_shared_repair(part, replace(findings, pvalue=self.pvalue))
        return replace(overview, main=main, shared_repair=bool(self._repaired))

    def with_shared_repair(self, part: Part, findings: Findings) -> Findings:
        """Those of a class or of the top label, with the repair of all classes, if one helps."""
        if not self._repaired:
            return findings
        repair, after = self._repaired
        left = after.analysis_of(part).metrics.total_error
        advised = AdvisedRepair(**attributes_of(repair), reads=())
        return replace(findings, repair=advised, error_left=left)

    def analysis_of(self, part: Part) -> Analysis:
        return self.members[part.label] if part.column is None else self.top_label

    def contents(self) -> dict[str, Any]:
        top, repair = export.contents(self.top_label.findings()), self.repair
        own = {"top_label": top, "across_classes": self.across}
        return {**super().contents(), **own, "repair": repair and attributes_of(repair)}


class ClassesBySubgroup(GroupedAnalysis):
    """Its members are of the class `ClassAnalysis`. The table is that of their top labels."""

    @cached_property
    def analyses(self) -> Mapping[Hashable, Analysis]:
        return {label: member.top_label for label, member in self.members.items()}

    def details_of(self, label: Hashable) -> Any:
        return self.members[label].overview()

    def advice_for(self, part: Part) -> Findings:
        member = self._families[part.column].members[part.label]
        advised: Findings = member.with_shared_repair(Part("", None), super().advice_for(part))
        return advised

    def overview(self, advised: bool = True, most_details: int = 0) -> Overview:
        overview = super().overview(advised, most_details)
        return replace(overview, rate="Accuracy of the likeliest class")

    def contents_of(self, label: Hashable) -> Any:
        return self.members[label].contents()

    def result_records(self) -> list[dict[str, Any]]:
        """Each test is adjusted over all subgroups and classes."""
        rows = [
            {"group": label, "class": row.pop("group"), **row, **self._label_columns(label)}
            for label, member in self.members.items()
            for row in member.result_records()
        ]
        for test in {row["test"] for row in rows}:
            alike = [row for row in rows if row["test"] == test]
            for row, adjusted in zip(alike, holm([row["pvalue"] for row in alike]), strict=True):
                row["pvalue_adjusted"] = adjusted
        return rows


def _places(data_set: DataSet) -> Array:
    """Where the data set's rows stand in its classes, which may have rows of no weight."""
    assert data_set.classes is not None
    return data_set.classes.places_of(data_set.rows.positions)


def _with_outcomes(data_set: DataSet, events: Array, p: Array) -> DataSet:
    """The same rows and design, for another binary outcome."""
    rows = data_set.rows
    if rows.positions is not None:
        events, p = events[_places(data_set)], p[_places(data_set)]
    sampling = rows.sampling and replace(rows.sampling, events=events * rows.sampling.trials)
    rows = rows.replace(outcomes=rows.times_counts(events, slice(None)), p=p, sampling=sampling)
    certain = "Every prediction of this class is exactly 0 or 1, so nothing can vary."
    obstacle = certain * (p[0] in (0, 1) and is_zero_one(p))
    binary = data_set.replace(null=under_its_design(Holdout(rows)), obstacle=obstacle)
    return with_notes_on_outcomes(binary, is_part=True)


def _in_input_order(classes: Classes, data_set: DataSet) -> Array:
    if classes.positions is None or data_set.is_subgroup:
        return classes.p.T
    whole = np.full((data_set.rows.input_rows, len(classes.p)), np.nan)
    whole[classes.positions] = classes.p.T
    return whole


def _test_across(data_set: DataSet, classes: Classes) -> dict[str, Result]:
    """Self-normalised score tests, for an error that each class shares only a part of."""
    null, weights, places = data_set.null, data_set.rows.trials, _places(data_set)
    if null.unmet((), ["sampling"]):
        return {}
    if not np.array_equal(places, np.arange(len(classes.truth))):
        classes = classes.take(places)
    biases = _likeliest_biases(classes, weights)
    tests: dict[str, tuple[Direction, int]] = {
        "temperature": (_logs, 1),
        "runners_up": (_logs_of_runners_up, 1),
        "bias": (lambda p: biases[:, None], len(biases) - 1),
    }
    if (ranks := _order_of(classes, weights)) is not None:
        tests["shift"] = (lambda p: ranks[:, None], 1)
    score = np.zeros(len(tests))

    def summands() -> Iterator[Summands]:
        for rows in row_blocks(*classes.p.T.shape):
            p, weight = classes.p[:, rows] / classes.p[:, rows].sum(axis=0), weights[rows, None]
            pairs = [_moments(d(p), p, classes.truth[rows]) for d, _ in tests.values()]
            residual, variance = np.transpose(pairs, (1, 2, 0))
            score[:] += (weight * residual).sum(axis=0)
            deviation = np.sqrt(weight * variance)
            yield Summands(rows, deviation, weight * residual / deviation, residual**2 / variance)

    variances = null.self_normaliser(summands(), np.empty((0, len(tests))))
    found = zip(tests.items(), (score**2 / variances).tolist(), strict=True)
    return {name: Result(name, chi2, df, chi2_sf(chi2, df)) for (name, (_, df)), chi2 in found}


def _order_of(classes: Classes, weights: Array) -> Array | None:
    """Each class's rank: by its label if those are numbers, else as the predictions order them.

    Neighbours in an order are likely together, so the first axis of a correspondence analysis of
    p finds it. That needs no outcome, and does not depend on the order of the columns.
    """
    if all(isinstance(label, Real) for label in classes.labels):
        return np.argsort(np.argsort(np.array(classes.labels))).astype(np.float64)
    if len(classes.labels) > _MOST_ORDERED:
        return None
    blocks = row_blocks(*classes.p.T.shape)
    together = np.asarray(sum((classes.p[:, b] * weights[b]) @ classes.p[:, b].T for b in blocks))
    root = np.sqrt(together.sum(axis=1) + 1e-300)
    axis = np.linalg.eigh(together / np.outer(root, root))[1][:, -2] / root
    return np.argsort(np.argsort(axis)).astype(np.float64)


def _moments(direction: Array, p: Array, truth: Array) -> tuple[Array, Array]:
    """Each row's score for this change of the logits, and the variance of that score."""
    centred = direction - (p * direction).sum(axis=0)
    return centred[truth, np.arange(len(truth))], (p * centred**2).sum(axis=0) + 1e-30


def _logs(p: Array) -> Array:
    return np.log(np.maximum(p, _LEAST_P))


def _logs_of_runners_up(p: Array) -> Array:
    """A temperature among the other classes, which leaves the likeliest its probability."""
    is_other, logs = p < p.max(axis=0), _logs(p)
    mean = (is_other * p * logs).sum(axis=0) / np.maximum((is_other * p).sum(axis=0), 1e-300)
    return np.asarray(is_other * (logs - mean))


def _likeliest_biases(classes: Classes, weights: Array) -> Array:
    """The biases whose score test is that of all biases at once: V^-1 u.

    Conjugate gradients find them without the covariance V, which has an entry for each two classes.
    Should they stop short, the test only errs on the safe side.
    """
    p, truth, count = classes.p, classes.truth, len(classes.p)
    totals = p.sum(axis=0)
    expected, observed = p @ (weights / totals), np.bincount(truth, weights, count)

    def times_covariance(biases: Array) -> Array:
        mean = biases @ p / totals
        own = weights * (biases[truth] - mean)
        both = p @ ((2 * weights * mean + own) / totals)
        return np.asarray((2 * expected * biases + np.bincount(truth, own, count) - both) / 3)

    operator = scipy.sparse.linalg.LinearOperator((count, count), times_covariance, dtype=float)
    scaling = scipy.sparse.diags_array(3 / (2 * expected + observed + 1e-300))
    # The floor ends the search where the counts agree but for rounding.
    floor = 1e-10 * observed.sum()
    limits = {"rtol": 1e-6, "atol": floor, "maxiter": _MOST_STEPS}
    found = scipy.sparse.linalg.cg(operator, observed - expected, M=scaling, **limits)
    return np.asarray(found[0])

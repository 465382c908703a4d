"""The report on three or more classes."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from gofkit._findings import Overview
from gofkit._input.review import with_notes_on_outcomes
from gofkit._nulls.design import under_its_design
from gofkit._nulls.holdout import Holdout
from gofkit._numerics.arrays import Array
from gofkit._old_names import restore_attributes
from gofkit._options import Settings
from gofkit._registry import registry
from gofkit._render import export
from gofkit._repair.advice import describe
from gofkit._repair.base_model import PER_COEFFICIENT
from gofkit._repair.classes import repair_classes
from gofkit._repair.repair import Repair, stated
from gofkit._report.across_classes import order_of, score_tests
from gofkit._report.analysis import Analysis
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report, analysis_of, build_report
from gofkit._result import LEVEL, Result, pvalue_relation
from gofkit._rows.classes import Classes
from gofkit._rows.outcome import event_name, is_zero_one
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample
from gofkit._sample.snapshot import snapshot
from gofkit._spec import GofTest
from gofkit._workers import map_tasks

# With more classes than this, "default" gives each only the quick test that shows a shape.
_MANY_CLASSES = 50
# How the significance level is shared. By judgement; studies.sampling measures size and power.
# Without a verdict, no test across the classes runs, and the first two get half each.
_EACH_CLASS, _TOP_LABEL = 0.3, 0.15
_ACROSS = {"temperature": 0.2, "runners_up": 0.1, "shift": 0.15, "bias": 0.1}
_FAULTS = {
    "temperature": "too much or too little confidence",
    "runners_up": "too much or too little confidence among the runners-up",
    "shift": "a shift along their order",
    "bias": "that some are predicted too often",
}


class ClassReport(GroupedReport):
    """What `run` returns for three or more classes: a `Report` on each against the rest.

    Its p-value also covers the top label, and the tests across the classes.
    """

    _noun, _worst_few = "class", 2

    # A report that was pickled without these tests keeps the p-value that it had.
    _across: Mapping[str, Result] = MappingProxyType({})

    __setstate__ = restore_attributes

    def __init__(
        self, data_set: DataSet, tests: Sequence[str | GofTest], settings: Settings
    ) -> None:
        assert data_set.classes is not None
        self._data_set, self._tests, self._settings = snapshot(data_set), tests, settings
        self._classes, known = data_set.classes, registry()
        self._top_label = self._report(self._data_set, tests)
        self._across = self._test_across()
        quick = known.provider("shape")
        if len(self._classes.labels) > _MANY_CLASSES and list(tests) == ["default"] and quick:
            tests = [quick]

        def report(place: int) -> Report:
            label = self._classes.labels[place]
            one = _with_outcomes(
                self._data_set, self._classes.truth == place, self._classes.p[place]
            )
            return self._report(one.but(event=event_name(label) or "1"), tests)

        places = range(len(self._classes.labels))
        reports = map_tasks(report, places, 1, settings.progress, "classes")
        super().__init__(dict(zip(self._classes.labels, reports, strict=True)))

    def _report(self, data_set: DataSet, tests: Sequence[str | GofTest]) -> Report:
        sample = Sample(data_set)
        return build_report(sample, registry().select(tests, sample), self._settings, owned=True)

    @property
    def top_label(self) -> Report:
        """Whether the likeliest class is right as often as its probability says."""
        return self._top_label

    @property
    def across_classes(self) -> Mapping[str, Result]:
        """Score tests of all classes at once, which run beside the verdict.

        Returns
        -------
        mapping of str to Result
            "temperature", "runners_up", "bias", and "shift" if the classes have an order.
        """
        return self._across

    def _test_across(self) -> dict[str, Result]:
        null = self._data_set.null
        if analysis_of(self._top_label).board.verdict is None or null.unmet((), ["sampling"]):
            return {}
        places = _places(self._data_set)
        is_every_row = np.array_equal(places, np.arange(len(self._classes.truth)))
        return score_tests(self._classes if is_every_row else self._classes.take(places), null)

    @property
    def pvalue(self) -> float:
        top = analysis_of(self._top_label).pvalue / (_TOP_LABEL if self.across_classes else 0.5)
        each = [super().pvalue, top, *self._adjusted_across.values()]
        return min((min(p, 1.0) for p in each if not math.isnan(p)), default=math.nan)

    @property
    def _share_of_level(self) -> float:
        return _EACH_CLASS if self.across_classes else 0.5

    def _metrics_of(self, analysis: Analysis) -> dict[str, float]:
        return {}  # There may be thousands of classes, each with all rows.

    @property
    def _adjusted_across(self) -> dict[str, float]:
        return {name: r.pvalue / _ACROSS[name] for name, r in self.across_classes.items()}

    @cached_property
    def repair(self) -> Repair | None:
        """A temperature, with biases if they help. Each class has a repair of its own too."""
        if not self.pvalue <= LEVEL:
            return None
        classes, null = self._classes, self._data_set.null
        weights = np.bincount(_places(self._data_set), null.rows.trials, len(classes.truth))
        penalty = PER_COEFFICIENT * max(null.rows.n / null.effective_size, 1)
        if (best := repair_classes(classes, weights, order_of(classes, weights), penalty)) is None:
            return None
        repaired = replace(classes, p=best.map.apply(classes.p))
        after = _with_outcomes(self._data_set, *repaired.top_label()).but(classes=repaired)
        return Repair(
            best.kind,
            None,
            best.change,
            best.gain,
            best.df,
            ClassReport(after, self._tests, self._settings).pvalue,
            None,
            None,
            best.coefficients,
            _in_input_order(repaired, self._data_set),
            best.map,
        )

    @property
    def full_repair(self) -> Repair | None:
        """The same as `repair`: its temperature and biases are already fitted together."""
        return self.repair

    def _overview(self, shown: Iterable[Hashable], advised: bool = True) -> Overview:
        overview, top = super()._overview(shown), analysis_of(self._top_label)
        rate = top.overall_rate
        remarks = [
            f"The likeliest class is right in {rate['rate']:.1%} of rows, with a mean confidence "
            f"of {rate['mean_p']:.1%}."
        ]
        if not math.isnan(top.pvalue):
            remarks.append(f"The verdict on that confidence has p {pvalue_relation(top.pvalue)}.")
        adjusted = self._adjusted_across
        if adjusted and adjusted[name := min(adjusted, key=adjusted.__getitem__)] <= LEVEL:
            evidence = f"adjusted p {pvalue_relation(adjusted[name])}"
            remarks.append(f"A test across the classes finds {_FAULTS[name]} ({evidence}).")
        if advised and self.repair is not None:
            remarks.append(describe(self.repair))
        elif advised and self.pvalue <= LEVEL:
            remarks.append("Neither a temperature nor biases help: see the repair of each class.")
        return replace(overview, remark=" ".join(remarks))

    def _contents(self) -> dict[str, Any]:
        top, repair = export.contents(analysis_of(self._top_label).findings()), self.repair
        own = {"top_label": top, "across_classes": self.across_classes}
        return {**super()._contents(), **own, "repair": repair and stated(repair)}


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
    rows = rows.but(outcomes=rows.times_counts(events, slice(None)), p=p, sampling=sampling)
    certain = "Every prediction of this class is exactly 0 or 1, so nothing can vary."
    obstacle = certain * (p[0] in (0, 1) and is_zero_one(p))
    return with_notes_on_outcomes(
        data_set.but(null=under_its_design(Holdout(rows)), obstacle=obstacle), is_part=True
    )


def _in_input_order(classes: Classes, data_set: DataSet) -> Array:
    if classes.positions is None or data_set.is_subgroup:
        return classes.p.T
    whole = np.full((data_set.rows.input_rows, len(classes.p)), np.nan)
    whole[classes.positions] = classes.p.T
    return whole

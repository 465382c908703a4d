"""The report on three or more classes."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gofkit._findings import Overview
from gofkit._input.review import with_notes_on_outcomes
from gofkit._nulls.holdout import Holdout
from gofkit._nulls.sampled import under_its_design
from gofkit._numerics.arrays import Array
from gofkit._old_names import restore_attributes
from gofkit._options import Settings
from gofkit._registry import registry
from gofkit._render import export
from gofkit._repair.advice import describe
from gofkit._repair.base_model import PER_COEFFICIENT
from gofkit._repair.repair import Repair, stated
from gofkit._repair.temperature import Temperature
from gofkit._report.grouped import GroupedReport
from gofkit._report.report import Report, analysis_of, build_report
from gofkit._result import LEVEL, pvalue_relation
from gofkit._rows.classes import Classes
from gofkit._rows.outcome import event_name, is_zero_one
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample
from gofkit._sample.snapshot import snapshot
from gofkit._spec import GofTest
from gofkit._workers import map_tasks

# With more classes than this, "default" gives each only the quick test that shows a shape.
_MANY_CLASSES = 50


class ClassReport(GroupedReport):
    """What `run` returns for three or more classes: a `Report` on each against the rest.

    Half of the significance level goes to those, and half to the top label.
    """

    _noun, _share_of_level, _all_in_text, _worst_few = "class", 0.5, 0, 2

    __setstate__ = restore_attributes

    def __init__(
        self, data_set: DataSet, tests: Sequence[str | GofTest], settings: Settings
    ) -> None:
        assert data_set.classes is not None
        self._data_set, self._tests, self._settings = snapshot(data_set), tests, settings
        self._classes, known = data_set.classes, registry()
        self._top_label = self._report(self._data_set, tests)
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
    def pvalue(self) -> float:
        both = super().pvalue, min(2 * analysis_of(self._top_label).pvalue, 1.0)
        return min((p for p in both if not math.isnan(p)), default=math.nan)

    @cached_property
    def repair(self) -> Repair | None:
        """One temperature, if that helps a rejected model. Each class has its own repair too."""
        if not self.pvalue <= LEVEL:
            return None
        classes, null = self._classes, self._data_set.null
        weights = np.zeros(len(classes.truth))
        np.add.at(weights, _places(self._data_set), null.rows.trials)
        fitted, gain, own_gain = Temperature.fit(classes.p, classes.truth, weights)
        penalty = PER_COEFFICIENT * max(null.rows.n / null.effective_size, 1)
        if gain <= penalty:
            return None
        repaired = replace(classes, p=fitted.apply(classes.p))
        after = _with_outcomes(self._data_set, *repaired.top_label()).but(classes=repaired)
        return Repair(
            "slope",
            None,
            _change(fitted, own_gain > penalty),
            gain,
            1,
            ClassReport(after, self._tests, self._settings).pvalue,
            None,
            None,
            {"temperature": 1 / fitted.power},
            _in_input_order(repaired, null.rows.input_rows),
            fitted,
        )

    def _overview(self, shown: Iterable[Hashable], advised: bool = True) -> Overview:
        overview, top = super()._overview(shown), analysis_of(self._top_label)
        rate = top.overall_rate
        remarks = [
            f"The likeliest class is right in {rate['rate']:.1%} of rows, with a mean confidence "
            f"of {rate['mean_p']:.1%}"
            + ("." if math.isnan(top.pvalue) else f" (p {pvalue_relation(top.pvalue)}).")
        ]
        if advised and self.repair is not None:
            remarks.append(describe(self.repair))
        elif advised and self.pvalue <= LEVEL:
            remarks.append("One temperature does not help: see the repair of each class.")
        return replace(overview, remark=" ".join(remarks))

    def _contents(self) -> dict[str, Any]:
        top, repair = export.contents(analysis_of(self._top_label).findings()), self.repair
        return {**super()._contents(), "top_label": top, "repair": repair and stated(repair)}


def _change(fitted: Temperature, temperature_matters: bool) -> str:
    fault = "too confident" if fitted.power < 1 else "not confident enough"
    fault = f"The predictions are {fault}" if temperature_matters else "Classes of p = 0 occurred"
    first = f"Raise each 0 to {fitted.floor:.2g}, then divide" if fitted.floor else "Divide"
    return f"{fault}. {first} the logits by a temperature of {1 / fitted.power:.3g}"


def _places(data_set: DataSet) -> Array:
    """Where the data set's rows stand in its classes, which may have rows of no weight."""
    assert data_set.classes is not None
    own, all_rows = data_set.rows.positions, data_set.classes.positions
    if own is None:
        return np.arange(len(data_set.rows))
    return own if all_rows is None else all_rows.searchsorted(own)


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


def _in_input_order(classes: Classes, count: int) -> Array:
    if classes.positions is None:
        return classes.p.T
    whole = np.full((count, len(classes.p)), np.nan)
    whole[classes.positions] = classes.p.T
    return whole

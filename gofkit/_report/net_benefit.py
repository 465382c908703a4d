"""The net benefit of acting on the predictions (Vickers and Elkin 2006)."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._render import line_plots, plots
from gofkit._report.metrics import mean_interval, mean_loss
from gofkit._rows.rows import Rows
from gofkit._utils.errors import InputError
from gofkit._utils.extras import Axes, pd

# The rows of each model by its name. Imputed data give a model several sets of them.
Models: TypeAlias = Mapping[Hashable, Sequence[Rows]]


def _checked_thresholds(given: Any) -> Array:
    if given is None:
        return np.arange(1, 100) / 100
    problem = InputError(
        "thresholds must be risks above 0 and below 1, such as [0.1, 0.2], and no percentages."
    )
    try:
        risks = np.atleast_1d(np.asarray(given, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise problem from error
    if risks.ndim != 1 or not (len(risks) and 0 < risks.min() <= risks.max() < 1):
        raise problem
    return risks


def _least_treated(rows: Rows, threshold: Any) -> Any:
    """A prediction that was stored as float32 may lie just below the value that it stands for."""
    return threshold * (1 - rows.slack - 1e-12)


def benefit_difference(rows: Rows, reference: Null, threshold: float) -> list[float]:
    """The net benefit of these predictions less that of the reference, with its 95% interval."""
    first = reference.rows
    treated, by_first = (own.p >= _least_treated(own, threshold) for own in (rows, first))
    if_event = treated * 1.0 - by_first
    terms = if_event, -if_event * threshold / (1 - threshold)
    ends = mean_interval(reference, first, *terms, (first.p + rows.p) / 2)
    return [mean_loss(first, *terms), *ends]


def _net_benefits(rows: Rows, thresholds: Array) -> tuple[Array, Array]:
    """Of treating the rows whose p is at least each threshold; and of treating all."""
    if not len(rows):
        raise InputError("Only sums over wide bins were kept. Net benefit needs the rows.")
    levels = rows.levels
    first = levels.p.searchsorted(_least_treated(rows, thresholds))
    outcomes = np.array([levels.y, levels.trials - levels.y]) / levels.trials.sum()
    from_each = np.pad(outcomes[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
    (events, others), odds = from_each, thresholds / (1 - thresholds)
    return events[first] - odds * others[first], events[0] - odds * others[0]


def _mean_net_benefits(models: Models, thresholds: Array) -> tuple[dict[Hashable, Array], Array]:
    """Each model's, averaged over its data sets; and that of treating all."""
    benefits = partial(_net_benefits, thresholds=thresholds)
    found = {name: np.mean(list(map(benefits, own)), axis=0) for name, own in models.items()}
    return {name: both[0] for name, both in found.items()}, next(iter(found.values()))[1]


def net_benefit_frame(models: Models, thresholds: Any) -> "pd.DataFrame":
    at = _checked_thresholds(thresholds)
    by_model, treat_all = _mean_net_benefits(models, at)
    columns = ["threshold", *by_model, "treat_all"]
    return pd.DataFrame(np.column_stack([at, *by_model.values(), treat_all]), columns=columns)


def decision_curve(models: Models, thresholds: Any, ax: "Axes | None") -> "Axes":
    at = _checked_thresholds(thresholds)
    if thresholds is None and all(len(own[0]) for own in models.values()):
        # Where hardly a row is treated, every curve is 0.
        rows = (own[0] for own in models.values())
        top = max(float(weighted_quantiles(r.p, r.trials, np.array(0.99))) for r in rows)
        at *= min(max(top, 1e-6), 1.0)
    ax = ax or plots.new_axes((5.6, 4.2))
    return line_plots.decision_curve(at, *_mean_net_benefits(models, at), ax)

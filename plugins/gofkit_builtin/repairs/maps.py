"""Repairs that read only the predictions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import LINKS, Array, Candidate, Scores, row_blocks
from gofkit_builtin.repairs import splines
from gofkit_builtin.repairs.quantiles import Quantiles
from gofkit_builtin.trials import unless_single

# The numbers of knots of a rough map, and the outcomes' variance that each needs; then the
# quantiles of a smooth map's knots. By judgement; studies.repairs measures the result.
_ROUGH_KNOTS, _VARIANCE_PER_KNOT = (10, 20), 3
_SMOOTH_LEVELS = ([0.05, 0.95], [0.05, 0.5, 0.95], [0.03, 0.25, 0.5, 0.75, 0.97])


def candidates(sample: Sample) -> Iterator[Candidate]:
    uncertain, trials = (sample.p > 0) & (sample.p < 1), unless_single(sample)
    used = slice(None) if uncertain.all() else uncertain
    quantiles = Quantiles(sample.linear_predictor[used], None if trials is None else trials[used])
    yield from _refits(sample, quantiles) if sample.training else _recalibrations(sample, quantiles)
    rate = sample.events / sample.n
    for count in _ROUGH_KNOTS:
        knots = quantiles.at(np.linspace(0.01, 0.99, count))
        if len(knots) > 5 and sample.n * rate * (1 - rate) > _VARIANCE_PER_KNOT * count:
            change = (
                "The error rises and falls along the predictions: look for a threshold or a "
                "periodic effect in the features. Until then, add a spline of the log-odds with "
                f"{len(knots)} knots"
            )
            yield _spline_of_index("rough", change, knots, rivals=len(_ROUGH_KNOTS), opacity=6)


def _refits(sample: Sample, quantiles: Quantiles) -> Iterator[Candidate]:
    others = [link for link in LINKS.values() if link.name != sample.link.name]
    for link in others:
        yield Candidate(
            "curve", f"Use the {link.name} link", link=link, rivals=len(others), opacity=1
        )
    # The first is new only to a fit without an intercept, and the second to one with an offset.
    lacks_constant, lacks_index = (
        Scores(sample, partial(_line_of, sample)).information.diagonal() > 0
    )
    if lacks_constant:
        yield Candidate("level", "Add an intercept", columns=_constant, formula="1", opacity=0)
    if lacks_index:
        change = "Let the offset, or what a constraint fixes, have a coefficient of its own"
        yield Candidate("slope", change, columns=_index, opacity=1)
    choices = [quantiles.at(np.array(levels)) for levels in _SMOOTH_LEVELS[1:]]
    for knots in [*choices, quantiles.evenly(5)]:
        if len(knots) > 2:
            change = f"Add a spline of the linear predictor with {len(knots)} knots"
            yield _spline_of_index("curve", change, knots, rivals=3, opacity=4)


def _reversal_beats_a_coin(sample: Sample) -> bool:
    """1 - p pays for no coefficient. So it could win by chance where p only says nothing."""
    gain = 0.0
    for block in map(sample.block, row_blocks(len(sample))):
        eta = block.linear_predictor
        loss = block.trials @ np.logaddexp(0, -eta) + block.y @ eta
        gain += block.trials.sum() * np.log(2) - loss
    return bool(gain > 0)


def _line_of(sample: Sample, rows: slice) -> Array:
    eta = sample.block(rows).linear_predictor
    return np.array([np.ones(len(eta)), eta]).T


def _recalibrations(sample: Sample, quantiles: Quantiles) -> Iterator[Candidate]:
    yield Candidate("level", _shift, columns=_nothing, slope=1.0, opacity=0)
    if quantiles.distinct < 2:
        return
    yield Candidate("slope", _line, columns=_nothing, opacity=1)
    if _reversal_beats_a_coin(sample):
        yield Candidate("slope", f"{_ARE_REVERSED} Use 1 - p", mapping=REVERSED, opacity=0)
    for levels in _SMOOTH_LEVELS:
        knots = quantiles.at(np.array(levels))
        if len(knots) == len(levels) < quantiles.distinct:
            yield Candidate(
                "curve",
                "The calibration curve bends. Recalibrate with a smooth rising map",
                columns=Rising(knots),
                names=[f"slope at logit p = {knot:.8g}" for knot in knots],
                slope=0.0,
                rising=True,
                rivals=len(_SMOOTH_LEVELS),
                opacity=3,
            )
    steps = Isotonic.of(sample.levels)
    if steps.rate[0] == steps.rate[-1]:
        return
    yield Candidate(
        "curve",
        "The calibration curve has steps. Recalibrate by isotonic regression",
        mapping=steps,
        df=len(np.unique(steps.rate)),
        coefficients={
            f"p = {p:.12g}": q for p, q in zip(steps.p, steps.rate.tolist(), strict=True)
        },
        # The places of the steps are fitted too.
        rivals=2 ** min(len(np.unique(steps.rate)), 500),
        opacity=5,
    )


_ARE_REVERSED = "The predictions are reversed, as if they were those of the other class."


def _shift(fitted: Mapping[str, float]) -> str:
    shift = fitted["intercept"]
    side, verb = ("low", "Raise") if shift > 0 else ("high", "Lower")
    return f"The predictions are too {side}. {verb} the log-odds by {abs(shift):.3g}"


def _line(fitted: Mapping[str, float]) -> str:
    slope, shift = fitted.get("logit p", 0.0), fitted["intercept"]
    fault = f"The predictions are {'too extreme' if slope < 1 else 'not extreme enough'}."
    if slope < 0.05:
        fault = _ARE_REVERSED if slope < -0.3 else "The predictions say far less than they claim."
    return (
        f"{fault} Multiply the log-odds by {slope:.3g} and "
        f"{'add' if shift > 0 else 'subtract'} {abs(shift):.3g} (Platt scaling)"
    )


def _spline_of_index(
    kind: Any, change: str, knots: Array, *, rivals: int, opacity: int
) -> Candidate:
    return Candidate(
        kind,
        change,
        columns=Bends(knots),
        names=[f"bend at logit p = {knot:.8g}" for knot in knots[1:-1]],
        formula=splines.formula("LINEAR_PREDICTOR", knots),
        rivals=rivals,
        opacity=opacity,
    )


def _nothing(index: Array, _: object) -> Array:
    return np.empty((len(index), 0))


def _constant(index: Array, _: object) -> Array:
    return np.ones(len(index))


def _index(index: Array, _: object) -> Array:
    return index


@dataclass(frozen=True, eq=False)
class Bends:
    """What a natural spline of the index adds to a line."""

    knots: Array

    def __call__(self, index: Array, _: object) -> Array:
        return splines.nonlinear_part(index, self.knots)

    def as_data(self) -> list[list[dict[str, Any]]]:
        return [[{"of": None, "apply": [bend]}] for bend in splines.written_bends(self.knots)]


@dataclass(frozen=True, eq=False)
class Rising:
    """A curve of the index, whose coefficients are its slopes at the knots."""

    knots: Array

    def __call__(self, index: Array, _: object) -> Array:
        return splines.rising(index, self.knots)

    def as_data(self) -> list[list[dict[str, Any]]]:
        ramp = {"function": "ramp", "knots": self.knots.tolist()}
        each = np.eye(len(self.knots)).tolist()
        return [[{"of": None, "apply": [ramp | {"slopes": slopes}]}] for slopes in each]


# Older pickles hold these four.
def _spline(knots: Array, index: Array, values: object) -> Array:
    return Bends(knots)(index, values)


_bends = _spline


def _rising(knots: Array, index: Array, values: object) -> Array:
    return Rising(knots)(index, values)


def _reverse(p: Array) -> Array:
    return 1 - p


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A map through these points. It is linear between them, and constant beyond them."""

    p: Array
    rate: Array

    def __call__(self, p: Array) -> Array:
        return np.asarray(np.interp(p, self.p, self.rate))

    def as_data(self) -> dict[str, list[float]]:
        return {"p": self.p.tolist(), "repaired": self.rate.tolist()}


REVERSED = Interpolation(np.array([0.0, 1.0]), np.array([1.0, 0.0]))
UNCHANGED = Interpolation(REVERSED.p, REVERSED.p)


class Isotonic(Interpolation):
    """Its points are the ends of each step."""

    @classmethod
    def of(cls, levels: Sample) -> "Isotonic":
        y, trials = levels.y, levels.trials
        edges = scipy.optimize.isotonic_regression(y / trials, weights=trials).blocks
        events, size = (np.add.reduceat(values, edges[:-1]) for values in (y, trials))
        # Half an outcome keeps a step off 0 and 1, where one new row could refute it.
        eased = np.clip(events, 0.5, size - 0.5) / size
        rate = scipy.optimize.isotonic_regression(eased, weights=size).x
        first = np.flatnonzero(np.diff(rate, prepend=-1) > 1e-12)
        ends = np.unique([edges[first], np.append(edges[first[1:]], edges[-1]) - 1])
        return cls(levels.p[ends], rate[edges.searchsorted(ends, "right") - 1])

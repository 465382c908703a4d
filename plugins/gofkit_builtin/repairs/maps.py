"""Repairs that read only the predictions."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import scipy

from gofkit import Sample, toolkit
from gofkit.toolkit import LINKS, Array, Candidate, Interpolation, Scores, Term, row_blocks
from gofkit_builtin.repairs.numbers import Quantiles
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
            spline = Term.of().spline(knots)
            yield Candidate("rough", change, adds=[spline], rivals=len(_ROUGH_KNOTS), opacity=6)


def _refits(sample: Sample, quantiles: Quantiles) -> Iterator[Candidate]:
    others = [link for link in LINKS.values() if link.name != sample.link.name]
    for link in others:
        change = f"Use the {link.name} link"
        yield Candidate("curve", change, link=link, rivals=len(others), opacity=1)
    # The first is new only to a fit without an intercept, and the second to one with an offset.
    information = Scores(sample, partial(_line_of, sample)).information
    lacks_constant, lacks_index = information.diagonal() > 0
    if lacks_constant:
        yield Candidate("level", "Add an intercept", adds=[Term()], opacity=0)
    if lacks_index:
        change = "Let the offset, or what a constraint fixes, have a coefficient of its own"
        yield Candidate("slope", change, columns=_index, opacity=1)
    choices = [quantiles.at(np.array(levels)) for levels in _SMOOTH_LEVELS[1:]]
    for knots in [*choices, quantiles.evenly(5)]:
        if len(knots) > 2:
            change = f"Add a spline of the linear predictor with {len(knots)} knots"
            yield Candidate("curve", change, adds=[Term.of().spline(knots)], rivals=3, opacity=4)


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
    yield Candidate("level", _shift, adds=[], slope=1.0, opacity=0)
    if quantiles.distinct < 2:
        return
    yield Candidate("slope", _line, adds=[], opacity=1)
    if _reversal_beats_a_coin(sample):
        reversal = Interpolation([0, 1], [1, 0])
        yield Candidate("slope", f"{_ARE_REVERSED} Use 1 - p", mapping=reversal, opacity=0)
    for levels in _SMOOTH_LEVELS:
        knots = quantiles.at(np.array(levels))
        if len(knots) == len(levels) < quantiles.distinct:
            yield Candidate(
                "curve",
                "The calibration curve bends. Recalibrate with a smooth rising map",
                adds=[Term.of().ramp(knots)],
                slope=0.0,
                rising=True,
                rivals=len(_SMOOTH_LEVELS),
                opacity=3,
            )
    p, rate = _isotonic_steps(sample.levels)
    if (count := len(np.unique(rate))) > 1:
        yield Candidate(
            "curve",
            "The calibration curve has steps. Recalibrate by isotonic regression",
            mapping=Interpolation(p, rate),
            df=count,
            coefficients={f"p = {end:.12g}": q for end, q in zip(p, rate.tolist(), strict=True)},
            rivals=2 ** min(count, 500),  # The places of the steps are fitted too.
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
    then = f"{'add' if shift > 0 else 'subtract'} {abs(shift):.3g}"
    return f"{fault} Multiply the log-odds by {slope:.3g} and {then} (Platt scaling)"


def _index(index: Array, _: object) -> Array:
    """As a `Term` it would count as unpublishable, but any user can free an offset."""
    return index


def _isotonic_steps(levels: Sample) -> tuple[Array, Array]:
    """The predictions at both ends of each step, and their event rates."""
    y, trials = levels.y, levels.trials
    edges = scipy.optimize.isotonic_regression(y / trials, weights=trials).blocks
    events, size = (np.add.reduceat(values, edges[:-1]) for values in (y, trials))
    # Half an outcome keeps a step off 0 and 1, where one new row could refute it.
    eased = np.clip(events, 0.5, size - 0.5) / size
    rate = scipy.optimize.isotonic_regression(eased, weights=size).x
    first = np.flatnonzero(np.diff(rate, prepend=-1) > 1e-12)
    ends = np.unique([edges[first], np.append(edges[first[1:]], edges[-1]) - 1])
    return levels.p[ends], rate[edges.searchsorted(ends, "right") - 1]


def overdispersion(sample: Sample) -> Iterator[Candidate]:
    """That of grouped rows, as a beta-binomial around the same predictions."""
    repeats = sample.repeats
    if repeats is None or repeats.sum() < sample.rank + 5:
        return
    y, trials, p = sample.y / repeats, sample.trials / repeats, np.clip(sample.p, 1e-9, 1 - 1e-9)

    def loss(log_precision: float) -> float:
        a, b = np.exp(log_precision) * p, np.exp(log_precision) * (1 - p)
        betaln = scipy.special.betaln
        return -float(repeats @ (betaln(y + a, trials - y + b) - betaln(a, b)))

    best = scipy.optimize.minimize_scalar(loss, bounds=(-3, 14), options={"xatol": 1e-8})
    correlation = 1 / (1 + float(np.exp(best.x)))
    factor = 1 + correlation * (sample.n / repeats.sum() - 1)
    if not sample.training and _line_gain(sample) > 6 * factor:
        return  # The predictions themselves are off, by more than this spread explains.
    yield Candidate(
        "rough",
        f"The rows vary about {factor:.1f} times as much as binomials do. Allow for that "
        "overdispersion with a beta-binomial or a random effect for each row",
        term="overdispersion",
        mapping=Interpolation([0, 1], [0, 1]),
        df=1,
        gain=2 * (-float(best.fun) - float(toolkit.log_likelihood(sample.y, sample.trials, p))),
        coefficients={"correlation within a row": correlation},
        opacity=4,
    )


def _line_gain(sample: Sample) -> float:
    """How far a shift and slope lower the deviance."""
    line = np.vander(sample.eta, 2)
    with_line = toolkit.fit_binomial(line, sample.y, sample.trials, sample.eta)
    as_given = toolkit.fit_binomial(line[:, :0], sample.y, sample.trials, sample.eta)
    return 2 * float(with_line.log_likelihood - as_given.log_likelihood)

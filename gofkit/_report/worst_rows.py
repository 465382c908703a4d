"""Where the predictions are furthest off: in segments, in bins, at 0 and 1, and in outliers."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy

from gofkit._engines.refit import refit_to_maximum
from gofkit._nulls.base import Null
from gofkit._nulls.training import UnknownFit
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.intervals import wilson
from gofkit._numerics.links import expit
from gofkit._repair.screen import GROSS
from gofkit._report.influence import diagnostics, index_of, leverage_of, log_likelihoods
from gofkit._rows.rows import Rows
from gofkit._rows.table import Table
from gofkit._sample.data_set import DataSet
from gofkit._types.contents import Refuted
from gofkit._types.findings import Outliers, Segment
from gofkit._types.result import LEVEL
from gofkit._types.terms import Term

# "A few" is at most so many rows, which hold at most this share of the trials, or one trial.
_FEW, _SMALL_SHARE = 5, 0.02
# The rows carry a rejection only if the p-value is this many times as large without them.
_RISE = 10
# Hosmer and Lemeshow's mark of a pattern that moves the coefficients.
_LARGE_DELTA_BETA = 1.0
# By the name of each test that rejects: its p-value, and a function that gives that of other rows.
Rejecting = Mapping[str, tuple[float, Callable[[DataSet], float]]]


def worst_bins(null: Null, table: Table) -> list[Segment]:
    """Those that are shown to be off, with Bonferroni's allowance; the furthest first."""
    rate, z = table.observed / table.size, -scipy.special.ndtri(LEVEL / 2 / len(table))
    lower, upper = np.array(wilson(rate, null.sums.effective_sizes(table), z)) - table.mean_p
    sizes = np.maximum(np.round(table.size * null.rows.counted[0] / table.size.sum()), 1)
    bins = []
    for n, share, p, *ends in np.transpose([sizes, rate, table.mean_p, lower, upper]).tolist():
        bins.append(Segment(f"p near {p:.3g}", int(n), n * share, n * p, math.nan, *ends))
    return sorted((own for own in bins if own.least_gap), key=lambda own: -own.least_gap)


def with_predictions(segments: Sequence[Segment], rows: Rows) -> Iterator[Segment]:
    """Segments that were found on a refit, with these rows' predictions in place of the refit's."""
    values = {covariate.name: covariate.values for covariate in rows.covariates}
    for segment in segments:
        if isinstance(segment.term, Term):  # A bare query cannot be evaluated.
            inside = rows.trials * (segment.term(rows.p, values).ravel() > 0)
            expected = segment.n * float(np.average(rows.p, weights=inside))
            shift = (segment.expected - expected) / segment.n
            lower, upper = segment.gap_lower + shift, segment.gap_upper + shift
            yield replace(segment, expected=expected, gap_lower=lower, gap_upper=upper)


def refuted_certainties(data_set: DataSet) -> Iterator[Refuted]:
    rows = data_set.as_reported.rows
    if rows.is_summary or not len(rows):
        return
    counted = rows.sampling or rows
    events = rows.y if rows.sampling is None else rows.sampling.events
    for is_one, p in enumerate(rows.certain_from):
        places = np.flatnonzero(rows.p == p)
        trials = counted.trials[places]
        against = trials - events[places] if is_one else events[places]
        # A prediction of nearly 0 is refuted only by more outcomes than chance would give.
        chance = scipy.special.pdtrc(against.sum() - 1, trials.sum() * min(p, 1 - p))
        if against.any() and chance <= LEVEL:
            names = _named(data_set, np.unique(rows.in_input[places[against > 0]])[:_FEW])
            yield Refuted(float(p), round(against.sum()), round(trials.sum()), *names)


def find_outliers(data_set: DataSet, rejecting: Rejecting, gain: float) -> Outliers | None:
    """The fewest outlying rows without which some of the `rejecting` tests pass.

    Leaving out the worst rows helps any model, so only rows that stand out are tried. `gain` is the
    best repair's: if the rows explain little of a large one, no test is run again.
    """
    if not rejecting or not len(data_set.rows) or not len(suspects := _suspects(data_set.null)):
        return None
    # The other rows are a large copy, which a gross misfit of holdout rows never needs.
    others = cache(partial(_without, data_set.null, suspects))
    if gain - _deviance_explained(data_set.null, suspects, others) > GROSS:
        return None
    if not (carried := _passing(rejecting, others())):
        return None
    rejecting = {name: rejecting[name] for name in carried}
    for row in suspects[::-1]:  # Put back each row that makes no difference, the mildest first.
        if len(fewer := suspects[suspects != row]):
            found = _passing(rejecting, _without(data_set.null, fewer))
            if len(found) == len(carried):
                suspects, carried = fewer, found
    null = data_set.null
    rows, named_by = _named(data_set, np.unique(data_set.rows.in_input[suspects]))
    return Outliers(rows, named_by, carried, null.training and null.whole_fit is None)


def _passing(rejecting: Rejecting, rest: DataSet) -> dict[str, float]:
    """The p-values of those tests that clearly pass on the rest of the rows."""
    after = {name: rerun(rest) for name, (_, rerun) in rejecting.items()}
    return {name: p for name, p in after.items() if p > max(LEVEL, _RISE * rejecting[name][0])}


def _named(data_set: DataSet, positions: Array) -> tuple[list[Hashable], str]:
    """The rows' labels, unless there are none or some repeat; and what they then go by."""
    index = index_of(data_set)
    if data_set.file_unit is None and (index is None or not index.is_unique):
        return positions.tolist(), "position"
    return index[positions].tolist(), data_set.file_unit or "label"


def _suspects(null: Null) -> Array:
    """The rows that move the fit, and those whose outcomes are too unlikely; the worst first."""
    rows = null.rows
    moving = [] if null.whole_fit is None else _moving_the_fit(null)
    found = np.array(list(dict.fromkeys([*moving, *_too_unlikely(rows)]))[:_FEW], np.intp)
    trials = (rows.sampling or rows).trials
    return found[np.cumsum(trials[found]) <= max(_SMALL_SHARE * trials.sum(), 1)]


def _moving_the_fit(null: Null) -> list[int]:
    rows, leverage = null.rows, leverage_of(null)
    # Most rows cannot move it, and their diagnostics would be slow.
    parts = ((at, rows.block(at)) for at in row_blocks(len(rows)))
    reach = np.concatenate([leverage[at] * own.residual**2 / own.variance for at, own in parts])
    near = np.flatnonzero(reach > _LARGE_DELTA_BETA * (1 - leverage) ** 2 / 2)
    delta_beta = diagnostics(rows.block(near), leverage[near])["delta_beta"]
    moving = np.flatnonzero(delta_beta > _LARGE_DELTA_BETA)
    return list(near[moving[np.argsort(-delta_beta[moving], kind="stable")]])


def _too_unlikely(rows: Rows) -> Array:
    """The k least likely outcomes, for the largest k at which the model expects far fewer."""
    blocks = row_blocks(len(rows))
    found = np.concatenate([at.start + _least_likely(rows.block(at)) for at in blocks])
    found = found[_least_likely(rows.block(found))]
    certainty = abs(rows.block(found).eta)
    expected = sum(_expected_surprises(rows.block(at), certainty) for at in blocks)
    # Each row is judged as if it were the only one, or else in the company of those before it.
    is_unlikely = scipy.special.pdtrc(np.arange(len(found)), expected) <= LEVEL
    return np.asarray(found[: np.flatnonzero(is_unlikely).max(initial=-1) + 1])


def _least_likely(rows: Rows) -> Array:
    """The few rows with the surest predictions that an outcome went against, the surest first."""
    found = np.flatnonzero(np.where(rows.eta < 0, rows.y > 0, rows.y < rows.trials))
    certainty = abs(rows.eta[found])
    if len(found) > _FEW:  # Sorting them all is slow.
        kept = certainty >= np.partition(certainty, -_FEW)[-_FEW]
        found, certainty = found[kept], certainty[kept]
    return found[np.argsort(-certainty, kind="stable")[:_FEW]]


def _expected_surprises(rows: Rows, bounds: Array) -> Array:
    """For each bound, the outcomes expected to go against log-odds of at least that size."""
    tail = rows.block(np.flatnonzero(abs(rows.eta) >= bounds.min(initial=np.inf)))
    certainty = abs(tail.eta)
    return np.asarray((certainty >= bounds[:, None]) @ (tail.trials * expit(-certainty)))


def _deviance_explained(null: Null, dropped: Array, others: Callable[[], DataSet]) -> float:
    """How far the deviance falls without these rows."""
    if null.whole_fit is None:  # The other rows keep their predictions.
        return float(-2 * log_likelihoods(null.rows.block(dropped)).sum())
    return float(2 * (log_likelihoods(others().rows).sum() - log_likelihoods(null.rows).sum()))


def _without(null: Null, dropped: Array) -> DataSet:
    """The other rows, with a regression fitted to them again."""
    rest = null.take(np.delete(np.arange(len(null.rows)), dropped))
    if rest.whole_fit is None:
        return DataSet(rest)
    return refit_to_maximum(DataSet(UnknownFit(rest.rows)), rest.whole_fit)

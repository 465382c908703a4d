"""Whether a few outlying rows carry the rejections of some tests."""

from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial

import numpy as np
import scipy

from gofkit._engines.refit import refit_to_maximum
from gofkit._nulls.base import Null
from gofkit._nulls.unknown import UnknownFit
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.links import expit
from gofkit._repair.screen import GROSS
from gofkit._report.influence import (
    diagnostics,
    index_of,
    leverage_of,
    log_likelihoods,
    positions_of,
)
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet
from gofkit._types.findings import Outliers
from gofkit._types.result import LEVEL

# "A few" is at most so many rows, which hold at most this share of the trials, or one trial.
FEW, _SMALL_SHARE = 5, 0.02
# The rows carry a rejection only if the p-value is this many times as large without them.
_RISE = 10
# Hosmer and Lemeshow's mark of a pattern that moves the coefficients.
_LARGE_DELTA_BETA = 1.0


def find_outliers(
    data_set: DataSet,
    rejecting: Mapping[str, float],
    pvalue: Callable[[str, DataSet], float],
    gain: float,
) -> Outliers | None:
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
    passing = {name: max(LEVEL, _RISE * p) for name, p in rejecting.items()}
    carried = {name: p for name in rejecting if (p := pvalue(name, others())) > passing[name]}
    if not carried:
        return None
    for row in suspects[::-1]:  # Put back each row that makes no difference, the mildest first.
        if len(fewer := suspects[suspects != row]):
            rest = _without(data_set.null, fewer)
            found = {name: pvalue(name, rest) for name in carried}
            if all(p > passing[name] for name, p in found.items()):
                suspects, carried = fewer, found
    null = data_set.null
    rows, named_by = named(data_set, np.unique(positions_of(data_set.rows)[suspects]))
    return Outliers(rows, named_by, carried, null.training and null.whole_fit is None)


def named(data_set: DataSet, positions: Array) -> tuple[list[Hashable], str]:
    """The rows' labels, unless there are none or some repeat; and what they then go by."""
    index = index_of(data_set)
    if data_set.file_unit is None and (index is None or not index.is_unique):
        return positions.tolist(), "position"
    return index[positions].tolist(), data_set.file_unit or "label"


def _suspects(null: Null) -> Array:
    """The rows that move the fit, and those whose outcomes are too unlikely; the worst first."""
    rows = null.rows
    moving = [] if null.whole_fit is None else _moving_the_fit(null)
    found = np.array(list(dict.fromkeys([*moving, *_too_unlikely(rows)]))[:FEW], np.intp)
    if rows.sampling is None:
        trials, total = rows.block(found).trials, rows.n
    else:
        trials, total = rows.sampling.trials[found], rows.sampling.trials.sum()
    return found[np.cumsum(trials) <= max(_SMALL_SHARE * total, 1)]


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
    if len(found) > FEW:  # Sorting them all is slow.
        kept = certainty >= np.partition(certainty, -FEW)[-FEW]
        found, certainty = found[kept], certainty[kept]
    return found[np.argsort(-certainty, kind="stable")[:FEW]]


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

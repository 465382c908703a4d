"""The factor by which clusters widen the variance behind an interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._rows.sampling import Sampling


@dataclass(frozen=True)
class Terms:
    """For each row: its `cell`, its `value`, its trials' `squares`, and the model's `variance`.

    A sum takes each value times a loading for its cell.
    """

    cell: Array
    value: Array
    squares: Array
    variance: Array


def cautious_effects(sampling: Sampling, terms: Terms, loadings: Array, thinning: Array) -> Array:
    """A design effect for each column of loadings, which includes the square of Student's t over z.

    It is at least 1. Where too few clusters have events to show it, it is that of trials which are
    perfectly correlated within their clusters. That includes the trials which were not sampled: a
    row's `thinning` is how many times as many would have been, with the other outcome.
    """
    deviation = np.sqrt(terms.variance / sampling.trials)
    values, whole, events, others = (
        sampling.by_cell(v, terms.cell, len(loadings))
        for v in (
            terms.value,
            deviation * sampling.trials * np.sqrt(thinning),
            deviation * sampling.events,
            deviation * (sampling.trials - sampling.events),
        )
    )
    squares, variance = (
        np.bincount(terms.cell, v, len(loadings)) for v in (terms.squares, terms.variance)
    )

    def effects(part: Array) -> Array:
        between = (sampling.deviations(values @ part) ** 2).sum(axis=0)
        seen = np.maximum(between / np.maximum(squares @ part**2, 1e-300), 1)
        of_events, of_others = events @ abs(part), others @ abs(part)
        most = ((whole @ abs(part)) ** 2).sum(axis=0) / np.maximum(variance @ part**2, 1e-300)
        widened = seen * _widening(of_events, of_others, sampling.df)
        return np.asarray(np.minimum(widened, np.maximum(most, seen)))

    # A few columns at a time, as there may be a million clusters.
    parts = np.array_split(loadings, -(-loadings.shape[1] // 8), axis=1)
    return np.concatenate([effects(part) for part in parts])


def _widening(of_events: Array, of_others: Array, design_df: int) -> Array:
    """Large clusters cost degrees of freedom, and hide part of their own variance in the mean."""
    sizes = of_events + of_others
    share = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    squares = np.maximum((share**2).sum(axis=0), 1e-300)
    clusters = np.min([_effective_count(v) for v in (of_events, of_others, sizes**2)], axis=0)
    df = np.clip(clusters - 1, 0.5, design_df)
    left = 1 - 2 * (share**3).sum(axis=0) / squares + squares
    # Equal clusters leave 1 - 1/C of the variance, which `deviations` has already made good.
    bias = np.maximum((1 - 1 / len(sizes)) / np.maximum(left, 1e-6), 1)
    return np.asarray(bias * (scipy.special.stdtrit(df, 0.975) / NORMAL_QUANTILE) ** 2)


def _effective_count(sizes: Array) -> Any:
    """Kish's: the number of equal clusters that these are worth."""
    share = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    return share.sum(axis=0) / np.maximum((share**2).sum(axis=0), 1e-300)

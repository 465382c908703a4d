"""Variances under which a sum of skewed terms still has a normal tail far out.

A score that a few unlikely outcomes can carry has a much heavier tail than the normal. Its
variance is therefore taken as two thirds of the expected sum of squares and one third of the
observed one. That makes it sub-Gaussian (Delyon 2009), and for a count it is Bernstein's bound.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.sampling import Sampling


class Summands(NamedTuple):
    """Some rows of several sums, a column for each. A row adds `deviation` times `residual`.

    `deviation` is that summand's standard deviation, were the row's trials independent and its
    weight a frequency. `surprise` is the mean square of its trials' standardised residuals. The
    last two may have one column for all sums.
    """

    rows: slice
    deviation: Array
    residual: Array
    surprise: Array


def independent_variance(summands: Iterable[Summands]) -> Array:
    parts = (np.einsum("ij,ij,ij->j", s.deviation, s.deviation, 2 + s.surprise) for s in summands)
    return np.asarray(sum(parts) / 3)


def sampled_variance(
    summands: Iterable[Summands], sampling: Sampling, weight: Array, expected: Array, totals: Array
) -> Array:
    """The same under sampling weights, plus the products of different trials in one cluster.

    `expected` is the weight by which the model expects a row's variance to grow. `totals` has a row
    for each cluster, with whatever other rows have added to the sums.

    The products are taken as observed. But clusters without events show too little spread, so they
    are also blended with what one correlation for all rows would give, and the larger counts.
    """
    deviations, residuals = np.zeros_like(totals), np.zeros((len(totals), 0))
    observed, modelled, own_products, surprises = np.zeros((4, totals.shape[1]))
    for s in summands:
        w, e, trials = (v[s.rows, None] for v in (weight, expected, sampling.trials))
        residuals = residuals if residuals.size else np.zeros((len(totals), s.residual.shape[1]))
        sampling.add_to(totals, s.deviation * s.residual, s.rows)
        sampling.add_to(deviations, s.deviation * np.sqrt(w * trials), s.rows)
        sampling.add_to(residuals, s.residual * np.sqrt(w * trials), s.rows)
        observed += (s.deviation**2 * w * s.surprise).sum(axis=0)
        modelled += (s.deviation**2 * e).sum(axis=0)
        own_products += (s.deviation**2 * w).sum(axis=0)
        surprises += (trials * w**2 * s.surprise).sum(axis=0)
    pairs = (sampling.totals(weight * sampling.trials) ** 2).sum() - weight**2 @ sampling.trials
    correlation = ((residuals**2).sum(axis=0) - surprises) / max(pairs, 1e-9)
    # A cluster's own risk multiplies its events. So their products fall with their square.
    due = (sampling.trials * weight) @ expected
    correlation *= np.maximum(due / np.maximum(surprises, 1e-100), 1) ** 2
    seen = (totals**2).sum(axis=0) - observed
    foreseen = correlation.clip(0, 1) * ((deviations**2).sum(axis=0) - own_products)
    products = np.maximum(np.maximum(seen, (2 * foreseen + seen) / 3), 0)
    return np.asarray((2 * modelled + observed) / 3 + products)

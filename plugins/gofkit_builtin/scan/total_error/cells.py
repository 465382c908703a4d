"""Rows pooled into cells of the covariates' bins, and split at random into two halves.

The split depends on the data alone, and not on the order of the rows or of the columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, Covariate, CovariateBins, row_blocks
from gofkit_builtin.scan.factors import Factors, factors_at, factors_of
from gofkit_builtin.scan.residuals import a_row_of_each, orthonormaliser, residuals_of
from gofkit_builtin.trials import unless_single

# A sample with more cells than this, times the coefficients of its fit, is measured on some.
_MOST_ENTRIES = 1 << 25


@dataclass(frozen=True, eq=False)
class Cells:
    """Each has its `events` out of `trials`, its mean `p`, and a bin of each of the `covariates`.

    A fit could change a cell's log-odds along the columns of `design`.
    """

    events: Array
    trials: Array
    p: Array
    design: Array
    covariates: Sequence[Factors]

    def take(self, chosen: Array) -> "Cells":
        covariates = [own.take(chosen) for own in self.covariates]
        events, trials, p = self.events[chosen], self.trials[chosen], self.p[chosen]
        return Cells(events, trials, p, self.design[chosen], covariates)

    @cached_property
    def variance(self) -> Array:
        """Of one trial."""
        return np.asarray(np.maximum(self.p * (1 - self.p), 1e-8))

    @cached_property
    def basis(self) -> Array:
        """The design, made orthonormal under the fit's weights."""
        weighted = self.design * np.sqrt(self.trials * self.variance)[:, None]
        return np.asarray((orthonormaliser(weighted).T @ self.design.T).T)

    def after_fit(self, changes: Array) -> Array:
        """What a fit of the design would leave of these changes in p, which are rows."""
        fitted = changes * self.trials
        np.matmul(fitted @ self.basis, self.basis.T, out=fitted)
        fitted *= self.variance
        return np.asarray(np.subtract(changes, fitted, out=fitted))


@dataclass(frozen=True, eq=False)
class Halves:
    """`of_row` has each row's cell. `events` and `trials` are those of the first half, by cell."""

    cells: Cells
    of_row: Array
    events: Array
    trials: Array

    def half(self, is_first: bool) -> Cells:
        """All cells, with only this half's trials."""
        cells = self.cells
        if is_first:
            return replace(cells, events=self.events, trials=self.trials)
        return replace(cells, events=cells.events - self.events, trials=cells.trials - self.trials)


def halves_of(sample: Sample) -> Halves:
    """The predictions count as one more covariate. A cluster stays in one half."""
    import pandas as pd

    covariates = [*factors_of(sample), _factors_of_predictions(sample)]
    keys, clusters = _keys_of_rows(sample, covariates), sample.clusters
    if clusters is not None:
        keys = _told_apart(keys + _hashed(sample.y))
    of_row, _ = pd.factorize(keys, sort=True)
    some_row = a_row_of_each(of_row)
    # The keys put the cells in a random order. The rows of those beyond the limit share a last one.
    count = min(len(some_row), _MOST_ENTRIES // (sample.rank + 8))
    of_row = np.minimum(of_row, count)
    summands = sample.y, sample.trials, sample.trials * sample.p
    events, trials, expected = (np.bincount(of_row, values)[:count] for values in summands)
    p = expected / trials
    design = _design(sample, of_row, p, trials)
    cells = Cells(events, trials, p, design, [own.take(some_row[:count]) for own in covariates])
    if clusters is None:
        return Halves(cells, of_row, *_half_of_the_trials(events, trials))
    is_first = _half_of_the_clusters(clusters, keys)[some_row[:count]]
    return Halves(cells, of_row, events * is_first, trials * is_first)


def _factors_of_predictions(sample: Sample) -> Factors:
    log_odds = Covariate("", sample.eta.clip(-12, 12).round(6))
    return factors_at(len(sample.covariates), CovariateBins.of(log_odds, unless_single(sample)))


def _design(sample: Sample, of_row: Array, p: Array, trials: Array) -> Array:
    """That of the model's own fit; or else that of a shift and slope."""
    if not residuals_of(sample).of_own_fit:
        return np.vander(scipy.special.logit(p.clip(1e-5, 1 - 1e-5)), 2)
    gradients = np.zeros((sample.rank, len(p) + 1))
    for rows in row_blocks(len(sample), 1):
        of_rows = sample.fitted_span(rows).T * np.sqrt(sample.block(rows).variance)
        for sums, values in zip(gradients, of_rows, strict=True):
            np.add.at(sums, of_row[rows], values)
    gradients[:, :-1] /= trials * np.maximum(p * (1 - p), 1e-8)
    return gradients[:, :-1].T


def _hashed(values: Array) -> Array:
    import pandas as pd

    return np.asarray(pd.util.hash_array(values))


def _told_apart(keys: Array) -> Array:
    """Random keys, which differ even where these are equal."""
    import pandas as pd

    return _hashed(keys + _hashed(pd.Series(keys).groupby(keys).cumcount().to_numpy()))


def _keys_of_rows(sample: Sample, covariates: Sequence[Factors]) -> Array:
    """Random numbers that are equal for the rows of one cell.

    A bin is known by its shares of the trials and of p, and not by its place or its spelling.
    """
    expected = sample.trials * sample.p
    of_p = np.concatenate([np.bincount(c.bins.codes, expected, len(c)) for c in covariates])
    of_trials = np.concatenate([own.bins.shares for own in covariates])
    of_p = of_p / max(expected.sum(), 1e-300)
    of_bins = _told_apart(_hashed(of_trials.round(9)) + _hashed(2 + of_p.round(5)))
    keys, starts = np.zeros(len(sample), np.uint64), np.cumsum([0, *map(len, covariates)])
    for own, start in zip(covariates, starts, strict=False):
        keys += of_bins[start:].take(own.bins.codes)
    return keys


def _half_of_the_trials(events: Array, trials: Array) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    of_events, of_others = rng.binomial(np.rint([events, trials - events]).astype(np.int64), 0.5)
    return of_events.astype(float), (of_events + of_others).astype(float)


def _half_of_the_clusters(clusters: Array, keys: Array) -> Array:
    """Whether each row is in the first half, which has every other cluster in a random order."""
    present, clusters = np.unique(clusters, return_inverse=True)
    of_clusters = np.zeros(len(present), np.uint64)
    np.add.at(of_clusters, clusters, keys)
    return np.asarray(of_clusters.argsort().argsort()[clusters] % 2 == 0)

"""Tests on cells of the covariate space: Tsiatis, Xie, and Pulkstenis and Robinson."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gofkit import InputError, NotApplicable, Result, Sample, toolkit
from gofkit.toolkit import Array, Scores, Table, chi2_result, join_notes
from gofkit_builtin.binned import hosmer_lemeshow_sum, weighted_squares
from gofkit_builtin.covariate.standardised import Standardised, coordinates
from gofkit_builtin.family import Family

_MOST_CLUSTERS = 1000

TESTS = Family("covariate", needs=["design", "covariates"], supports=["counts"])
# The clusters are defined by at most so many points, in so many rounds.
_MOST_POINTS = 5000
_MOST_ROUNDS = 50


def _has_covariates(sample: Sample) -> bool:
    return sample.has_covariates


def _labels(
    sample: Sample, clusters: Any, count: int, standardize: bool, rng: np.random.Generator
) -> Array:
    """Each row's cluster: one of those that were given, or else of `count` found by k-means."""
    if clusters is None:
        return cluster(sample, count, standardize, rng)
    import pandas as pd

    labels, names = pd.factorize(sample.aligned(clusters, "clusters"))
    if labels.min() < 0:
        raise InputError("clusters has missing labels. Give every row a cluster.")
    if len(names) > _MOST_CLUSTERS:
        raise InputError(f"clusters has {len(names):,} labels. Pass at most {_MOST_CLUSTERS:,}.")
    return labels


@TESTS.add(
    "Regions of the covariate space with too many or too few events",
    citation="Tsiatis (1980)",
    supports=["counts", "subgroups", "sampling"],
    default=_has_covariates,
)
def tsiatis(
    sample: Sample,
    *,
    rng: np.random.Generator,
    groups: int = 10,
    clusters: Any = None,
    standardize: bool = True,
) -> Result:
    """Test for regions of the covariates with too many or too few events.

    Parameters
    ----------
    groups : int, default 10
        The number of k-means clusters.
    clusters : array-like, optional
        A label for each row, with at most 1,000 distinct labels. They take the
        place of the k-means clusters.
    standardize : bool, default True
        Whether the covariates are first scaled to a standard deviation of 1, so
        that their units do not matter.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is that the level is wrong in some
    region.

    Statistic. The rows are put into G clusters of similar covariates by k-means.
    This is the score test for adding an indicator of each cluster to the model.
    The score u of the added columns has the covariance I, and the statistic is u'
    inv(I) u.

    Null distribution. The statistic is chi-square, with the rank of I as its
    degrees of freedom. On holdout rows that is G. On training rows it is G - 1 for
    a model with an intercept, or less if the model can already tell some clusters
    apart.

    Limits. The test is weak against a wrong link. The clusters depend on a random
    start, so the p-value changes with the seed `rng`.

    References
    ----------
    Tsiatis (1980). Biometrika 67, 250-251.
    """
    labels = _labels(sample, clusters, groups, standardize, rng)
    codes = np.arange(int(labels.max()) + 1, dtype=labels.dtype)[:, None]
    table = sample.tabulate(labels)
    # A cluster that is rightly predicted as exactly 0 or 1 has no degree of freedom.
    informative = np.ones(len(codes), dtype=bool)
    if sample.p.min() <= 0 or sample.p.max() >= 1:
        informative = np.bincount(labels, sample.p * (1 - sample.p) + abs(sample.residual)) > 0
    scores = Scores(sample, lambda rows: (labels[rows] == codes).T)
    statistic, df = scores.test(np.flatnonzero(informative).tolist())
    return scores.allow_for_sparse_data(chi2_result(statistic, df, table.note, clusters=len(table)))


@TESTS.add(
    "The Hosmer-Lemeshow sum over clusters of the covariates",
    citation="Xie, Pendergast and Clarke (2008)",
)
def xie(
    sample: Sample, *, rng: np.random.Generator, clusters: Any = None, standardize: bool = True
) -> Result:
    """Compare observed and expected events in clusters of the covariates.

    Parameters
    ----------
    clusters : array-like, optional
        A label for each row, with at most 1,000 distinct labels. They take the
        place of the k-means clusters.
    standardize : bool, default True
        Whether the covariates are first scaled to a standard deviation of 1, so
        that their units do not matter.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is that the level is wrong in some
    region.

    Statistic. Let c be the number of columns of the design matrix, less one for
    the intercept. The rows are put into G clusters by k-means, where G is 10 if c
    is below 5, and else c + 5. A cluster has m rows, O events, the mean prediction
    q, and E = m q expected events::

        T = sum((O - E)^2 / (m q (1 - q)))

    Null distribution. T is referred to a chi-square with G - c/2 - 1 degrees of
    freedom on training rows, and with G on holdout rows.

    Limits. On training rows the test is conservative: it rejects a true model less
    often than its level says. It is weak against a wrong link. The clusters depend
    on a random start, so the p-value changes with the seed `rng`.

    References
    ----------
    Xie, Pendergast and Clarke (2008). Computational Statistics and Data Analysis
    52, 2703-2713.
    """
    covariates = sample.X.shape[1] - 1
    labels = _labels(sample, clusters, 10 if covariates < 5 else covariates + 5, standardize, rng)
    table = sample.tabulate(labels)
    df = len(table) - (covariates / 2 + 1) * sample.training
    note = join_notes("Known to be conservative on training rows." * sample.training, table.note)
    return _chi2_on_cells(sample, table, df, note, clusters=len(table))


@TESTS.add(
    "Misfit within the patterns of the categorical covariates",
    citation="Pulkstenis and Robinson (2002)",
)
def pulkstenis_robinson(sample: Sample) -> Result:
    """Test for misfit within the patterns of the categorical covariates.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is an error within some combination of
    categories, as from an omitted interaction.

    Statistic. The c categorical covariates occur in M combinations, or patterns.
    Each pattern is split into two cells at its median prediction. A cell has m
    rows, O events, the mean prediction q, and E = m q expected events::

        T = sum((O - E)^2 / (m q (1 - q)))

    Null distribution. On training rows, T is referred to a chi-square with 2
    M - c - 2 degrees of freedom. On holdout rows, it has one for each cell that is
    not empty.

    Limits. The test needs a categorical covariate, or a number with at most six
    values. It is skipped if most patterns hold only one value of p. Many
    categories make the cells small. On holdout rows it is somewhat conservative.

    References
    ----------
    Pulkstenis and Robinson (2002). Statistics in Medicine 21, 79-93.
    """
    categorical = [covariate.values for covariate in sample.covariates if covariate.categorical]
    if not categorical:
        raise NotApplicable("There is no categorical covariate, nor one with at most six values.")
    pattern = np.zeros(len(sample), dtype=np.intp)
    for values in categorical:
        levels, codes = np.unique(values, return_inverse=True)
        pattern = np.unique(pattern * len(levels) + codes, return_inverse=True)[1]
    # The draws for sparse data follow the order of the cells, which spelling must not decide.
    by_size = np.argsort(np.bincount(pattern, sample.trials * sample.p**2))
    pattern, patterns = np.argsort(by_size)[pattern], len(by_size)
    table = sample.tabulate(2 * pattern + _above_median(sample, pattern))
    if 4 * len(table) < 6 * patterns:
        raise NotApplicable(
            "Most patterns of the categorical covariates hold one value of p, and cannot be split. "
            "Use pearson or deviance."
        )
    df = 2 * patterns - len(categorical) - 2 if sample.training else len(table)
    caveat = "" if sample.training else "Somewhat conservative on holdout rows."
    note = join_notes(caveat, table.note)
    return _chi2_on_cells(sample, table, df, note, patterns=patterns)


def _chi2_on_cells(sample: Sample, table: Table, df: float, note: str, **details: int) -> Result:
    result = chi2_result(hosmer_lemeshow_sum(table), df, note, **details)
    return toolkit.allow_for_thin_bins(result, sample, table, partial(weighted_squares, table))


def _above_median(sample: Sample, pattern: Array) -> Array:
    """No value lies between the two middle ones, so the lower splits as their mean would."""
    order = np.lexsort([sample.p, pattern])
    sizes = np.bincount(pattern, sample.trials)
    middle = np.cumsum(sizes) - sizes + (sizes + 1) // 2
    median = sample.p[order[np.cumsum(sample.trials[order]).searchsorted(middle)]]
    return sample.p > (median + toolkit.tie_width(median))[pattern]


def cluster(sample: Sample, count: int, standardize: bool, rng: np.random.Generator) -> Array:
    """Each row's k-means cluster, whatever the order of the rows and however they were pooled.

    There are fewer than `count` clusters if the rows take fewer values.
    """
    # Rounding makes other units and other row orders give the very same numbers.
    points = replace(coordinates(sample, standardize), digits=7 if standardize else None)
    chosen, weights = _representatives(sample, points)
    centres = _lloyd(chosen, weights, _spread_start(chosen, weights, count, rng))
    return np.concatenate([_nearest(points(rows).T, centres) for rows in points.blocks])


def _representatives(sample: Sample, points: Standardised) -> tuple[Array, Array]:
    """The distinct points in sorted order, or an even selection of them if there are many."""
    if sample.n > _MOST_POINTS:
        order, weights = _evenly_spaced(sample, points), None
    else:
        order = np.lexsort(points(slice(None))[::-1])
        weights = sample.trials[order]
    ordered = points(order).T.copy()
    is_new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    return ordered[is_new], np.bincount(np.cumsum(is_new) - 1, weights).astype(np.float64)


def _evenly_spaced(sample: Sample, points: Standardised) -> Array:
    """Rows at equal steps of weight along one direction, on which only equal points tie."""
    direction = np.random.default_rng(0).standard_normal(len(points.columns))
    order = np.argsort(np.concatenate([direction @ points(rows) for rows in points.blocks]))
    marks = (np.arange(_MOST_POINTS) + 0.5) * sample.n / _MOST_POINTS
    return order[np.cumsum(sample.trials[order]).searchsorted(marks)]


def _spread_start(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """k-means++ (Arthur and Vassilvitskii 2007)."""
    centres: list[Array] = []
    chance, distance = weights, np.full(len(points), np.inf)
    while len(centres) < count and chance.any():
        cumulative = np.cumsum(chance)
        centres.append(points[cumulative.searchsorted(rng.random() * cumulative[-1], "right")])
        distance = np.minimum(distance, ((points - centres[-1]) ** 2).sum(axis=1))
        chance = weights * distance
    return np.array(centres)


def _lloyd(points: Array, weights: Array, centres: Array) -> Array:
    labels = np.full(len(points), -1)
    for _ in range(_MOST_ROUNDS):
        previous, labels = labels, _nearest(points, centres)
        if np.array_equal(previous, labels):
            break
        members = (labels == np.arange(len(centres))[:, None]) * weights
        mass = members.sum(axis=1, keepdims=True)
        centres = np.divide(members @ points, mass, out=centres, where=mass > 0)
    return centres


def _nearest(points: Array, centres: Array) -> Array:
    lengths = (centres**2).sum(axis=1)
    # On a grid a point can be equally near two centres. The nudge settles that, not rounding.
    lengths += 1e-11 * lengths.max() * np.arange(len(centres))
    closeness = (2 * centres) @ points.T
    closeness -= lengths[:, None]
    # argmax would take the points one at a time.
    labels = np.arange(len(centres), dtype=np.min_scalar_type(len(centres)))[:, None]
    return np.asarray((labels * (closeness == closeness.max(axis=0))).max(axis=0))

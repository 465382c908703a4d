"""Tests on cells of the covariate space: Tsiatis, Xie, and Pulkstenis and Robinson."""

from functools import partial
from typing import Any

import numpy as np

from gofkit import GofTest, InputError, NotApplicable, Result, Sample
from gofkit.toolkit import (
    Array,
    Scores,
    Table,
    allow_for_thin_bins,
    chi2_result,
    join_notes,
    tie_width,
)
from gofkit_builtin.binned import hosmer_lemeshow_sum, weighted_squares
from gofkit_builtin.covariate.kmeans import cluster

_MOST_CLUSTERS = 1000


def _given_clusters(sample: Sample, clusters: Any) -> Array:
    import pandas as pd

    labels, names = pd.factorize(sample.aligned(clusters, "clusters"))
    if labels.min() < 0:
        raise InputError("clusters has missing labels. Give every row a cluster.")
    if len(names) > _MOST_CLUSTERS:
        raise InputError(f"clusters has {len(names):,} labels. Pass at most {_MOST_CLUSTERS:,}.")
    return labels


def tsiatis(
    sample: Sample,
    *,
    rng: np.random.Generator,
    groups: int = 10,
    clusters: Any = None,
    standardize: bool = True,
) -> Result:
    if clusters is None:
        labels = cluster(sample, groups, standardize, rng)
    else:
        labels = _given_clusters(sample, clusters)
    codes = np.arange(int(labels.max()) + 1, dtype=labels.dtype)[:, None]
    table = sample.tabulate(labels)
    # A cluster that is rightly predicted as exactly 0 or 1 has no degree of freedom.
    informative = np.ones(len(codes), dtype=bool)
    if sample.p.min() <= 0 or sample.p.max() >= 1:
        informative = np.bincount(labels, sample.p * (1 - sample.p) + abs(sample.residual)) > 0
    scores = Scores(sample, lambda rows: (labels[rows] == codes).T)
    statistic, df = scores.test(np.flatnonzero(informative).tolist())
    return scores.allow_for_sparse_data(chi2_result(statistic, df, table.note, clusters=len(table)))


def xie(
    sample: Sample, *, rng: np.random.Generator, clusters: Any = None, standardize: bool = True
) -> Result:
    covariates = sample.X.shape[1] - 1
    if clusters is None:
        labels = cluster(sample, 10 if covariates < 5 else covariates + 5, standardize, rng)
    else:
        labels = _given_clusters(sample, clusters)
    table = sample.tabulate(labels)
    df = len(table) - (covariates / 2 + 1) * sample.training
    note = join_notes(
        "Known to be conservative on training rows." if sample.training else "", table.note
    )
    return _chi2_on_cells(sample, table, df, note, clusters=len(table))


def pulkstenis_robinson(sample: Sample) -> Result:
    categorical = [covariate.values for covariate in sample.covariates if covariate.categorical]
    if not categorical:
        raise NotApplicable("There is no categorical covariate, nor one with at most six values.")
    pattern = np.zeros(len(sample), dtype=np.intp)
    for values in categorical:
        levels, codes = np.unique(values, return_inverse=True)
        pattern = np.unique(pattern * len(levels) + codes, return_inverse=True)[1]
    patterns = int(pattern.max()) + 1
    table = sample.tabulate(2 * pattern + _above_median(sample, pattern))
    if 4 * len(table) < 6 * patterns:
        raise NotApplicable(
            "Most patterns of the categorical covariates hold one value of p, and cannot be split. "
            "Use pearson or deviance."
        )
    df = 2 * patterns - len(categorical) - 2 if sample.training else len(table)
    note = join_notes(
        "" if sample.training else "Somewhat conservative on holdout rows.", table.note
    )
    return _chi2_on_cells(sample, table, df, note, patterns=patterns)


def _chi2_on_cells(sample: Sample, table: Table, df: float, note: str, **details: int) -> Result:
    result = chi2_result(hosmer_lemeshow_sum(table), df, note, **details)
    return allow_for_thin_bins(result, sample, table, partial(weighted_squares, table))


def _above_median(sample: Sample, pattern: Array) -> Array:
    """No value lies between the two middle ones, so the lower splits as their mean would."""
    order = np.lexsort([sample.p, pattern])
    sizes = np.bincount(pattern, sample.trials)
    middle = np.cumsum(sizes) - sizes + (sizes + 1) // 2
    median = sample.p[order[np.cumsum(sample.trials[order]).searchsorted(middle)]]
    return sample.p > (median + tie_width(median))[pattern]


def _has_covariates(sample: Sample) -> bool:
    return sample.has_covariates


_test = partial(GofTest, family="covariate", needs=["design", "covariates"], supports=["counts"])
TESTS = [
    _test(
        "tsiatis",
        tsiatis,
        purpose="Regions of the covariate space with too many or too few events",
        citation="Tsiatis (1980)",
        supports=["counts", "subgroups", "sampling"],
        default=_has_covariates,
    ),
    _test(
        "xie",
        xie,
        purpose="The Hosmer-Lemeshow sum over clusters of the covariates",
        citation="Xie, Pendergast and Clarke (2008)",
    ),
    _test(
        "pulkstenis_robinson",
        pulkstenis_robinson,
        purpose="Misfit within the patterns of the categorical covariates",
        citation="Pulkstenis and Robinson (2002)",
    ),
]

"""From a design's rows to gofkit's arguments, and the truths that a report is held to."""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax

from gofkit.toolkit import fit_binomial


def weights_of(rows):
    return rows["sampling_weights"].to_numpy() if "sampling_weights" in rows else np.ones(len(rows))


def sampling_of(rows):
    return {name: rows[name].to_numpy() for name in ("cluster", "sampling_weights") if name in rows}


def design_matrix(rows):
    coded = pd.get_dummies(rows.filter(regex=r"^x\d"), drop_first=True).to_numpy(float)
    return np.column_stack([np.ones(len(rows)), coded])


def _fit(X, rows, start):
    weights = weights_of(rows)
    return fit_binomial(X, weights * rows.y.to_numpy(), weights, start)


def arguments(design, rows):
    """For `gofkit.run`. On training rows p is that of the true model, fitted to them."""
    given = {"y": rows.y.to_numpy(), "p": rows.p.to_numpy(), **sampling_of(rows)}
    if design.shows_covariates:
        given["X"] = rows.filter(regex=r"^x\d")
    if design.training:
        X = design_matrix(rows)
        given |= {"X": X[:, 1:], "p": _fit(X, rows, rows.eta.to_numpy()).p, "sample": "training"}
    if design.subgroups:
        cuts = np.linspace(0, 1, design.subgroups + 1)[1:-1] ** 0.7
        given["by"] = np.digitize(stats.norm.cdf(rows.hidden), cuts)
    if design.classes:
        given |= _classes(design.classes, rows)
    return given


def _classes(count, rows):
    """The first class is the event, and the others share what is left."""
    others = softmax(np.outer(rows.hidden, np.linspace(-1, 1, count - 1)), axis=1)
    p = np.column_stack([rows.p, others * (1 - rows.p.to_numpy())[:, None]])
    return {"y": (rows.level.to_numpy()[:, None] > p.cumsum(axis=1)[:, :-1]).sum(axis=1), "p": p}


def wald_pvalue(design, rows):
    """The obvious rival: a test of the line on holdout rows, or of a cubic on training rows.

    It is the likelihood ratio test for independent rows, and otherwise svyglm's Wald test.
    """
    X, eta = np.empty((len(rows), 0)), rows.eta.to_numpy()
    if design.training:
        X = design_matrix(rows)
        eta = _fit(X, rows, eta).linear_predictor
    t = stats.zscore(eta).clip(-3, 3)
    X = np.column_stack([X, *([t**2, t**3] if design.training else [t**0, eta - eta.mean()])])
    if not np.isfinite(X).all() or not (fit := _fit(X, rows, eta)).converged:
        return 1.0
    y, weights = rows.y.to_numpy(), weights_of(rows)
    if not sampling_of(rows):
        gain = 2 * (fit.log_likelihood - (y * eta - np.logaddexp(0, eta)).sum())
        return stats.chi2.sf(gain, 2)
    terms = pd.DataFrame(X * (weights * (y - fit.p))[:, None])
    totals = terms.groupby(rows.cluster).sum().to_numpy() if design.clusters else terms.to_numpy()
    bread, count = np.linalg.pinv((X.T * (weights * fit.p * (1 - fit.p))) @ X)[-2:], len(totals)
    covariance = bread @ totals.T @ totals @ bread.T * count / (count - 1)
    added = np.linalg.lstsq(X, fit.linear_predictor - eta)[0][-2:]
    statistic = added @ np.linalg.pinv(covariance) @ added
    return stats.f.sf(statistic / 2, 2, max(count - X.shape[1], 1))


@lru_cache(8)
def detectable_truth(design):
    """A misfit against which the rival has a power of about 0.9, by a search on a few samples."""
    size, target = 0.5, stats.norm.isf(0.025) + stats.norm.isf(0.1)
    for step, samples in enumerate([8, 8, 16, 64]):
        truth, rng = design.truth(size), np.random.default_rng([design.seed, step])
        pvalues = [wald_pvalue(design, design.sample(rng, truth)) for _ in range(samples)]
        reached = np.median(stats.norm.isf(np.maximum(pvalues, 1e-100) / 2))
        size = min(size * np.clip(target / max(reached, 0.1), 0.1, 3), 4)
    return design.truth(size)


@cache
def rival_is_fair(design):
    """Whether it has about the power that was aimed at, and holds its size.

    Nobody knows the correlation beforehand, so it must also hold its size at a large one.
    """
    rng = np.random.default_rng([design.seed, 9])

    def rate(own, truth, count):
        return np.mean([wald_pvalue(own, own.sample(rng, truth)) <= 0.05 for _ in range(count)])

    nulls = [design, *[replace(design, outcome_share=0.5)] * bool(design.clusters)]
    return rate(design, detectable_truth(design), 60) >= 0.8 and all(
        rate(own, None, count) <= most
        for count, most in ((100, 0.12), (1000, 0.075))
        for own in nulls
    )


@lru_cache(8)
def wrong_truth(design):
    """A misfit of 0.1 to 1.5 on the log-odds."""
    return design.truth(0.1 * 15 ** np.random.default_rng([design.seed, 1]).random())


@lru_cache(8)
def true_metrics(design, is_wrong):
    """Those of the whole population."""
    p, eta = design.population.p.to_numpy(), design.population.eta.to_numpy()
    truth, ones = wrong_truth(design) if is_wrong else p, np.ones(len(p))
    shifted, line = (
        fit_binomial(np.vander(eta, width), truth, ones, eta).linear_predictor for width in (1, 2)
    )
    return {
        "intercept": shifted[0] - eta[0],
        "slope": (line[-1] - line[0]) / (eta[-1] - eta[0]),
        "observed_over_expected": truth.sum() / p.sum(),
        "brier": np.mean(truth * (1 - p) ** 2 + (1 - truth) * p**2),
        "auc": auc(truth, eta),
    }


def auc(truth, scores):
    """In a population with these true chances."""
    level = np.unique(scores, return_inverse=True)[1]
    events, others = np.bincount(level, truth), np.bincount(level, 1 - truth)
    return events @ (others.cumsum() - others / 2) / (events.sum() * others.sum())


def rms_error(rows):
    """That of the whole curve, at the predictions that these rows have."""
    return float(np.sqrt(np.average((rows.truth - rows.p) ** 2, weights=weights_of(rows))))


def mean_losses(truth, eta):
    log_loss = np.mean(np.logaddexp(0, eta) - truth * eta)
    return {
        "log_loss": log_loss,
        "brier": np.mean(truth - 2 * truth * expit(eta) + expit(eta) ** 2),
    }

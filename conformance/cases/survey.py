"""Scores and covariances under a sampling design, laid over each data set by row number."""

import warnings

import numpy as np
import statsmodels.api as sm
from scipy import special

import gofkit
from conformance.case import NO_FIT, Case
from conformance.designs import holdout, logit
from gofkit.toolkit import Data, Scores

_DESIGN = """i <- seq_along(y) - 1
d$cluster <- floor(sqrt(4 * i)); d$stratum <- d$cluster %% 3
d$w <- 1 + (7 * i) %% 5 + y; d$w <- d$w / mean(d$w); d$p <- p
design <- function() survey::svydesign(~cluster, strata = ~stratum, weights = ~w, data = d)
"""


def _sampling(design):
    i = np.arange(len(design.data))
    cluster, weights = np.floor(np.sqrt(4 * i)), 1 + 7 * i % 5 + design.data.y.to_numpy()
    return {"cluster": cluster, "strata": cluster % 3, "sampling_weights": weights}


def _moments(sample, columns):
    scores = Scores(sample, columns)
    return [*scores.score, *scores.covariance.ravel()]


def _holdout_scores(design):
    y, p = design.data.y, design.data.p.to_numpy()
    return _moments(Data(y=y, p=p, **_sampling(design)).build(), np.vander(p, 3, increasing=True))


def _weighted_fit(design):
    model, weights = design.fit.model, _sampling(design)["sampling_weights"]
    weighted = sm.GLM(model.endog, model.exog, sm.families.Binomial(), var_weights=weights)
    return weighted.fit(tol=1e-12, tol_criterion="params").mu


def _training_scores(design):
    p, X = _weighted_fit(design), design.fit.model.exog
    sample = Data(X, design.data.y, p, "training", **_sampling(design)).build(design=X)
    return _moments(sample, np.column_stack([p**2, p**3]))


def _sandwich(design, p, **sampling):
    """Sorted, since the two sides order the coefficients differently."""
    with warnings.catch_warnings(
        action="ignore"
    ):  # Training rows are passed as holdout on purpose.
        scores = Scores(Data(y=design.data.y, p=p, **sampling).build(), design.fit.model.exog)
    bread = np.linalg.inv(scores.information)
    return np.sort(np.diag(bread @ scores.covariance @ bread))


def _gee_variances(design):
    cluster = _sampling(design)["cluster"]
    return _sandwich(design, design.fit.mu, cluster=cluster) * (1 - 1 / len(set(cluster)))


def _standard_errors(design):
    """The slope's interval is wider than the sandwich gives, so that is taken from its scores."""
    y, sampling = design.data.y.to_numpy(), _sampling(design)
    line = np.vander(special.logit(design.data.p), 2)
    fit = sm.GLM(y, line, sm.families.Binomial(), var_weights=sampling["sampling_weights"])
    with warnings.catch_warnings(action="ignore"):
        scores = Scores(Data(y=y, p=fit.fit(tol=1e-12).mu, **sampling).build(), line)
    bread = np.linalg.inv(scores.information)[0]
    slope = gofkit.run(y=y, p=design.data.p, **sampling).metrics.slope
    return [slope, np.sqrt(bread @ scores.covariance @ bread)]


def _plain_logit(design):
    return logit(design) and len(design.data) > 150


_TIGHT = "family = quasibinomial, control = list(epsilon = 1e-15, maxit = 500)"
CASES = [
    Case(
        "Scores",
        "survey",
        _DESIGN + "d$u <- (y - p) * cbind(1, p, p^2); t <- survey::svytotal(d$u, design())\n"
        "c(coef(t), vcov(t))",
        on=holdout,
        tolerance=NO_FIT,
        label="holdout scores and covariance, by svytotal",
        ours=_holdout_scores,
    ),
    Case(
        "Scores",
        "survey",
        _DESIGN + f"q <- fitted(survey::svyglm(formula(fit), design(), {_TIGHT}))\n"
        "z <- lm.wfit(model.matrix(fit), cbind(q^2, q^3), d$w * q * (1 - q))$residuals\n"
        "t <- survey::svytotal((y - q) * z, design()); c(coef(t), vcov(t))",
        on=_plain_logit,
        label="training scores and covariance, by svyglm and svytotal",
        ours=_training_scores,
    ),
    Case(
        "Scores",
        "survey",
        _DESIGN + f"sort(diag(vcov(survey::svyglm(formula(fit), design(), {_TIGHT}))))",
        on=_plain_logit,
        label="the sandwich of svyglm",
        ours=lambda design: _sandwich(design, _weighted_fit(design), **_sampling(design)),
    ),
    Case(
        "Scores",
        "geepack",
        _DESIGN + "g <- geepack::geeglm(formula(fit), binomial, d, id = cluster,\n"
        "  control = geepack::geese.control(epsilon = 1e-12)); sort(diag(g$geese$vbeta))",
        on=_plain_logit,
        label="the sandwich of geeglm",
        ours=_gee_variances,
    ),
    Case(
        "metrics",
        "survey",
        _DESIGN + f"coef(summary(survey::svyglm(y ~ qlogis(p), design(), {_TIGHT})))[2, 1:2]",
        on=holdout,
        label="the slope and its standard error",
        ours=_standard_errors,
    ),
]

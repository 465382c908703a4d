"""Simulation designs beyond the paper's: true models, and departures from them."""

import numpy as np
from scipy.special import expit, logit

from gofkit.toolkit import LINKS


def twelve_covariates(rng, n):
    X = rng.standard_normal((n, 12))
    return X, expit(X @ np.linspace(-0.5, 0.5, 12))


def fifty_covariates(rng, n):
    X = rng.standard_normal((n, 50))
    return X, expit(X[:, :3].sum(axis=1) / 2)


def skewed(rng, n):
    X = np.column_stack([rng.exponential(size=n), rng.lognormal(0, 0.75, n), rng.chisquare(4, n)])
    return X, expit(X @ [0.6, -0.4, 0.2] - 0.9)


def rare_events(rng, n):
    """10% events."""
    X = np.column_stack([rng.standard_normal((n, 2)), rng.integers(0, 2, n)])
    return X, expit(X @ [0.8, -0.5, 0.5] - 2.8)


def twelve_skewed_rare(rng, n):
    """All three at once, and correlated."""
    shared = rng.chisquare(2, (n, 1))
    X = (rng.chisquare(2, (n, 12)) + shared - 4) / np.sqrt(8)
    return X, expit(X @ np.linspace(-0.3, 0.4, 12) - 2.6)


def discrete(rng, n):
    """24 covariate patterns, as the tests on patterns need."""
    X = np.column_stack([rng.integers(0, 6, n), rng.integers(0, 4, n)])
    return X, expit(X @ [0.4, -0.3] - 0.5)


def _holdout(distort):
    def design(rng, n):
        X = np.column_stack([rng.uniform(-3, 3, n), rng.integers(0, 2, n)])
        eta = X @ [0.6, 0.5]
        return {"X": X, "p": expit(eta), "truth": expit(distort(eta, X))}

    return design


def _named(name, design):
    design.__name__ = name
    return design


holdout_null = _named("holdout_null", _holdout(lambda eta, X: eta))
holdout_shift = _named("holdout_shift", _holdout(lambda eta, X: eta + 0.25))
holdout_overconfident = _named("holdout_overconfident", _holdout(lambda eta, X: 0.75 * eta))
holdout_very_overconfident = _named("holdout_very_overconfident", _holdout(lambda eta, X: eta / 2))
holdout_product = _named(
    "holdout_product", _holdout(lambda eta, X: eta + 0.3 * X[:, 0] * (X[:, 1] - 0.5))
)


def holdout_bare(rng, n):
    """Skewed predictions with 10% events, and no covariates."""
    p = rng.beta(0.6, 5.4, n)
    return {"p": p, "truth": p}


def holdout_twelve(rng, n):
    X, p = twelve_skewed_rare(rng, n)
    return {"X": X, "p": p, "truth": p}


def overdispersed(rng, n):
    """Each of the 24 patterns has a random effect."""
    X, p = discrete(rng, n)
    effect = rng.normal(0, 0.4, 24)[4 * X[:, 0] + X[:, 1]]
    return X, expit(np.log(p / (1 - p)) + effect)


def loglog(rng, n):
    X = rng.standard_normal((n, 3))
    return X, LINKS["loglog"].inverse(X @ [0.7, 0.5, -0.4])


def cauchit(rng, n):
    X = rng.standard_normal((n, 2))
    return X, LINKS["cauchit"].inverse(X @ [1.6, 1.0])


def threshold(rng, n):
    X = rng.standard_normal((n, 2))
    return X, expit(X @ [0.3, 0.5] + 1.2 * (X[:, 0] > 0.5) - 0.5)


def log_term(rng, n):
    X = np.column_stack([rng.lognormal(0, 0.7, n), rng.standard_normal(n)])
    return X, expit(0.8 * np.log(X[:, 0]) + 0.5 * X[:, 1])


def hidden_product(rng, n):
    X = rng.standard_normal((n, 6))
    return X, expit(X @ [0.6, -0.5, 0.4, 0.3, 0.2, 0.1] + 0.3 * X[:, 3] * X[:, 4])


def hidden_square(rng, n):
    X = rng.standard_normal((n, 6))
    return X, expit(X @ [0.6, -0.5, 0.4, 0.3, 0.2, 0.1] + 0.22 * (X[:, 4] ** 2 - 1))


def _thin(name, draw, rows):
    """A design of true predictions with few uncertain outcomes, and its fitted counterpart."""

    def holdout(rng, n):
        p = draw(rng, n)
        return {"p": p, "truth": p}

    def training(rng, n):
        p = draw(rng, n)
        return logit(p), p

    return [
        (_named(f"{name}, holdout", holdout), rows),
        (_named(f"{name}, training", training), rows),
    ]


def _confident(rng, n):
    return expit(rng.choice([-1, 1], n) * rng.gamma(4, 2, n))


def _rare(rng, n):
    return expit(rng.normal(-8, 2.5, n))


def _grades(rng, n):
    """Seven rating grades from 0.0003 to 0.1. Of 2,000 loans, 13 are expected to default."""
    shares = np.array([0.16, 0.25, 0.25, 0.18, 0.1, 0.043, 0.017])
    return np.repeat(np.geomspace(0.0003, 0.1, 7), np.round(shares * n).astype(int))


SPARSE = [
    *_thin("confident", _confident, 2000),
    *_thin("rare", _rare, 5000),
    *_thin("seven grades", _grades, 2000),
]

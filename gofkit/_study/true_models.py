"""Each kind of rows that a test may meet, drawn from a true model, for `check_test`."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from gofkit._input.data import Data, row_arguments
from gofkit._input.subgroups import split
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.links import LINKS
from gofkit._sample.sample import Sample, data_set_of
from gofkit._utils.errors import GofkitWarning

# Clusters and weights each about triple a variance, so that a test cannot ignore them unseen.
_CLUSTER_SIZE, _CORRELATION, _HEAVY_WEIGHT = 5, 0.8, 10


@dataclass(frozen=True)
class Kind:
    name: str
    sample: Literal["training", "holdout"]
    link: str = "logit"
    design: Literal["clusters", "weights", "censoring", "subgroup", ""] = ""

    @property
    def declaration(self) -> str | None:
        """What a test must support to be run on such rows."""
        return {"": None, "subgroup": "subgroups"}.get(self.design, "sampling")

    def draw(self, rng: np.random.Generator, n: int) -> Data:
        link, unit = LINKS[self.link], np.arange(n)
        noise = rng.standard_normal(n)
        if self.design == "clusters":
            unit //= _CLUSTER_SIZE
            shared = rng.standard_normal(n)[unit]
            noise = _CORRELATION**0.5 * shared + (1 - _CORRELATION) ** 0.5 * noise
        # One decimal makes ties, which is where row order does its harm.
        x, d = np.round(rng.uniform(-3, 3, n), 1), rng.integers(0, 2, n)
        X = np.column_stack([np.ones(n), x, d])[unit]
        p, weights = link.inverse(X @ [0, 0.6, 0.5]), np.ones(n)
        y = (scipy.special.ndtr(noise) < p).astype(np.float64)
        data = Data(X, y, p, cluster=unit if self.design == "clusters" else None)
        if self.design == "weights":
            # Non-events were sampled at half the rate of events, and some rows far more rarely.
            y = (scipy.special.ndtr(noise) < 2 * p / (1 + p)).astype(np.float64)
            weights = (2 - y) * np.where(rng.random(n) < 1 / _HEAVY_WEIGHT, _HEAVY_WEIGHT, 1)
            data = replace(data, y=y, sampling_weights=weights)
        elif self.design == "censoring":
            ends, leaves = np.where(y, rng.random(n), np.inf), rng.exponential(1.5, n)
            data = replace(data, y=y * (ends <= leaves), time=np.minimum(ends, leaves), horizon=1)
        elif self.design == "subgroup":
            data = replace(data, by=X[:, 1] > -1.5)
        if self.sample == "holdout":
            return data
        return replace(data, p=fit_binomial(X, y * weights, weights, np.zeros(n), link).p)

    def build(self, data: Data) -> Sample:
        link, own = LINKS[self.link], replace(data, sample=self.sample)
        # Holdout rows may look like training rows, by chance or on purpose.
        with warnings.catch_warnings(action="ignore", category=GofkitWarning):
            whole = own.build(design=data.X, link=link, linear_predictor=link.forward(data.p))
        return whole if data.by is None else Sample(split(data_set_of(whole))[True])


HOLDOUT, TRAINING = Kind("holdout rows", "holdout"), Kind("training rows", "training")
KINDS = (
    HOLDOUT,
    TRAINING,
    Kind("training rows of a cloglog", "training", "cloglog"),
    Kind("training rows of a cauchit", "training", "cauchit"),
    Kind("subgroups of training rows", "training", design="subgroup"),
    Kind("holdout rows in clusters", "holdout", design="clusters"),
    Kind("training rows in clusters", "training", design="clusters"),
    Kind("holdout rows with sampling weights", "holdout", design="weights"),
    Kind("training rows with sampling weights", "training", design="weights"),
    Kind("censored holdout rows", "holdout", design="censoring"),
)


def variants(data: Data) -> Iterator[tuple[str, Data]]:
    """Forms of these rows that must give the same result, each with its change."""

    def rows(chosen: Array) -> Data:
        return replace(data, **{key: own[chosen] for key, own in row_arguments(data).items()})

    yield "a second call", data
    yield "the order of the rows", rows(np.argsort(data.y, kind="stable"))
    yield "the order of the rows", rows(np.random.default_rng(1).permutation(len(data.y)))
    yield "the units of a covariate", replace(data, X=data.X * [1, 1000, 1])
    if data.cluster is None:
        whole = np.column_stack(list(row_arguments(data).values()))
        _, first, repeats = np.unique(whole, return_index=True, return_counts=True, axis=0)
        yield "weights for repeated rows", replace(rows(first), weights=repeats)

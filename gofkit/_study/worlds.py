"""One simulated data set's rows and true probabilities, from which outcomes are drawn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofkit._errors import InputError, NotApplicable
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._sample import columns, outcome
from gofkit._sample.covariates import CovariateSource
from gofkit._sample.data import Data
from gofkit._sample.sample import Sample


@dataclass(frozen=True)
class World:
    """`rows` says how the model predicts: by fixed p on holdout rows, or by fitting its design."""

    rows: Sample
    truth: Array

    def fitted(self, y: Array) -> tuple[Array, Array]:
        """The predictions, and their linear predictor, after seeing the event counts y."""
        rows = self.rows
        if not rows.training:
            return rows.p, rows.eta
        fit = fit_binomial(rows._fitted_design(), y, rows.trials, rows.linear_predictor, rows.link)
        return fit.p, fit.linear_predictor

    def null(self) -> "World":
        """The same rows, where the model that is closest to the truth is true."""
        return World(self.rows, self.fitted(self.rows.trials * self.truth)[0])

    def draw(self, rng: np.random.Generator) -> Sample:
        rows = self.rows
        y = rng.binomial(rows.trials.astype(np.int64), self.truth).astype(np.float64)
        p, eta = self.fitted(y)
        data = Data(
            y=y, p=p, trials=rows._counts, sample="training" if rows.training else "holdout"
        )
        sample = data.build(design=rows._design, link=rows.link, linear_predictor=eta)
        return sample._with(_source=rows._source)


def true_probabilities(truth: Any, p: Array, rows: Any) -> Array:
    """`truth`, which may be a function of p, as a probability for each of the `rows` as given."""
    labels = getattr(getattr(getattr(rows, "model", None), "data", None), "row_labels", None)
    labels = columns.pandas_index(rows) if labels is None else labels
    own_labels = columns.pandas_index(truth)
    if labels is not None and own_labels is not None and not own_labels.equals(labels):
        raise InputError(
            "truth has another pandas index than the rows. Align it, or pass truth.to_numpy() if "
            "it is in their order."
        )
    values = columns.as_column(truth(p) if callable(truth) else truth, "truth")
    values = columns.as_floats(values, "truth")
    if values.shape != p.shape or not (values.min() >= 0 and values.max() <= 1):
        raise InputError(f"truth must be {len(p):,} probabilities, one per row, each in [0, 1].")
    return values


def holdout_rows(p: Any, X: Any = None) -> Sample:
    p = outcome.probabilities(columns.as_column(Data(p=p).complete().p, "p"))
    outcome.refuse_hard_labels(p)
    source = None if X is None else CovariateSource(X)
    return Sample(np.zeros(len(p)), p, _source=source, _input_rows=len(p))


def training_rows(X: Any) -> Sample:
    """Rows for a logistic regression on an intercept and the covariates X."""
    rows = holdout_rows(np.full(columns.row_count(Data(X=X).complete().X, "X"), 0.5), X)
    try:
        return rows._with(training=True, _design=rows.X)
    except NotApplicable as reason:
        raise InputError(f"X cannot be fitted. {reason}") from None


def from_function(scenario: Callable[..., Any], rng: np.random.Generator, n: int) -> World:
    made = scenario(rng, n)
    if isinstance(made, tuple) and len(made) == 2:
        made = {"X": made[0], "truth": made[1]}
    if not isinstance(made, Mapping) or "truth" not in made or not {"X", "p"} & set(made):
        raise InputError(
            "A scenario function must return (X, truth), for a logit fitted to X, or a dictionary "
            "with 'p', 'truth' and perhaps 'X', for holdout predictions."
        )
    X = made.get("X")
    if isinstance(X, dict):
        import pandas as pd

        X = pd.DataFrame(X)
    rows = holdout_rows(made["p"], X) if "p" in made else training_rows(X)
    return World(rows, true_probabilities(made["truth"], rows.p, made.get("p", X)))


def from_rows(world: World, rng: np.random.Generator, n: int | None) -> World:
    """The user's own rows, or n of their trials drawn with replacement."""
    if n is None:
        return world
    rows = world.rows
    chosen = rng.choice(len(rows), n, p=rows.trials / rows.n)
    return World(rows._take(chosen)._with(_counts=None), world.truth[chosen])

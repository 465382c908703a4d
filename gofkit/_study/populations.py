"""The rows and true risks from which a simulation draws: the user's, or the EDGE paper's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from gofkit._api.prepare import prepare
from gofkit._input.data import Data
from gofkit._input.review import review
from gofkit._nulls.base import Holdout
from gofkit._nulls.regression import Regression
from gofkit._nulls.training import UnknownFit
from gofkit._numerics.arrays import Array
from gofkit._numerics.links import LINKS, LOGIT, Link, expit, logit
from gofkit._rows import columns, outcome
from gofkit._rows.covariates import CovariateSource
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet, snapshot
from gofkit._sample.sample import Sample, data_set_of
from gofkit._utils.errors import InputError, NotApplicable, restating
from gofkit._utils.extras import pd

_DEFAULT_N = 1000
# The covariates of the EDGE paper's designs.
_COVARIATES: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "x": lambda rng, n: rng.uniform(-3, 3, n),
    "d": lambda rng, n: rng.integers(0, 2, n) * 1.0,
    "z": lambda rng, n: rng.standard_normal(n),
    "s": lambda rng, n: (rng.chisquare(4, n) - 4) / np.sqrt(8),
}
# The points through which an interaction goes: x, the other covariate, and p.
_WITH_BINARY = [(-3, 0, 0.1), (-3, 1, 0.1), (3, 0, 0.2), (3, 1, 0.5)]
_WITH_CONTINUOUS = [(-3, -2, 0.1), (-3, 0, 0.1), (3, 0, 0.2), (3, 2, 0.7)]


@dataclass(frozen=True)
class Population:
    """The model predicts by the fixed p of its rows, or by fitting `regression`."""

    rows: Rows
    regression: Regression | None
    truth: Array

    def fitted(self, y: Array) -> tuple[Array, Array]:
        """The predictions, and their linear predictor, after seeing the event counts y."""
        if self.regression is None:
            return self.rows.p, self.rows.eta
        fit = self.regression.fit(y)
        return fit.p, fit.linear_predictor

    def example(self) -> Sample:
        """A sample like those that will be drawn, but without their outcomes."""
        return Sample(DataSet((UnknownFit if self.regression else Holdout)(self.rows)))

    def null(self) -> "Population":
        """The same rows, where the model that is closest to the truth is true."""
        return replace(self, truth=self.fitted(self.rows.trials * self.truth)[0])

    def draw(self, rng: np.random.Generator) -> Sample:
        rows, model = self.rows, self.regression
        y = rng.binomial(rows.trials.astype(np.int64), self.truth).astype(np.float64)
        p, eta = self.fitted(y)
        rows = rows.replace(outcomes=y, positions=None, input_rows=len(p))
        if model is None:
            data_set = DataSet(Holdout(rows), model_link=LOGIT.name)
        else:
            model = replace(model, rows=rows).at(p, eta)
            data_set = DataSet(UnknownFit(model.rows), model_link=model.link.name)
        return Sample(review(data_set, model, infer_link=False, looks_fitted=False))


def true_probabilities(truth: Any, p: Array, rows: Any) -> Array:
    """`truth`, which may be a function of p, as a probability for each of the `rows` as given."""
    labels = getattr(getattr(getattr(rows, "model", None), "data", None), "row_labels", None)
    labels = rows.index if hasattr(rows, "iloc") else labels
    if labels is not None and hasattr(truth, "iloc") and not truth.index.equals(labels):
        raise InputError(
            "truth has another pandas index than the rows. Align it, or pass truth.to_numpy() if "
            "it is in their order."
        )
    values = columns.as_column(truth(p) if callable(truth) else truth, "truth")
    values = columns.as_floats(values, "truth")
    if values.shape != p.shape or not (values.min() >= 0 and values.max() <= 1):
        raise InputError(f"truth must be {len(p):,} probabilities, one per row, each in [0, 1].")
    return values


def holdout_rows(p: Any, X: Any = None) -> Rows:
    p, _ = outcome.probabilities(columns.as_column(Data(p=p).complete().p, "p"))
    outcome.refuse_hard_labels(p)
    return Rows(np.zeros(len(p)), p, source=None if X is None else CovariateSource(X))


def logit_on(X: Any) -> Regression:
    """A logistic regression on an intercept and the covariates X."""
    rows = holdout_rows(np.full(columns.row_count(Data(X=X).complete().X, "X"), 0.5), X)
    with restating(NotApplicable, "X cannot be fitted. "):
        return Regression(rows, rows.encoded)


def from_function(
    scenario: Callable[..., Any], link: Link | None, rng: np.random.Generator, n: int | None
) -> Population:
    made = scenario(rng, n or _DEFAULT_N)
    if isinstance(made, tuple) and len(made) == 2:
        made = {"X": made[0], "truth": made[1]}
    if not isinstance(made, Mapping) or "truth" not in made or not {"X", "p"} & set(made):
        raise InputError(
            "A scenario function must return (X, truth), for a logit fitted to X, or a dictionary "
            "with 'p', 'truth' and perhaps 'X', for holdout predictions."
        )
    X = pd.DataFrame(made["X"]) if isinstance(made.get("X"), dict) else made.get("X")
    model = None if "p" in made else logit_on(X)
    if link is not None:
        if model is None:
            raise InputError("link is that of a fit, and holdout predictions have none. Omit it.")
        model = replace(model, link=link).at(model.rows.p, link.forward(model.rows.p))
    rows = holdout_rows(made["p"], X) if model is None else model.rows
    return Population(rows, model, true_probabilities(made["truth"], rows.p, made.get("p", X)))


def from_rows(population: Population, rng: np.random.Generator, n: int | None) -> Population:
    """The user's own rows, or n of their trials drawn with replacement."""
    if n is None:
        return population
    rows = population.rows
    chosen = rng.choice(len(rows), n, p=rows.trials / rows.n)
    rows = rows.take(chosen).replace(counts=None, repeats=None)
    regression = population.regression and population.regression.on(rows, chosen)
    return Population(rows, regression, population.truth[chosen])


def fitted_rows(model: Any) -> tuple[Rows, Regression | None]:
    data_set = snapshot(data_set_of(prepare(model, Data())))
    if not data_set.null.independent:
        raise InputError(
            "model has clusters or sampling weights, and only independent rows are drawn."
        )
    if data_set.obstacle:
        raise InputError(f"model cannot serve as a design. {data_set.obstacle}")
    return data_set.rows, data_set.null.whole_fit


def _stukel(upper: float, lower: float, t: Array) -> Array:
    a = np.where(t >= 0, upper, lower)
    return expit((np.sqrt(np.maximum(0, 1 + 2 * a * t)) - 1) / a)


def _quadratic(x: Array) -> Array:
    coefficients = np.polyfit([-1.5, 3, -3], logit(np.array([0.05, 0.95, 0.02])), 2)
    return expit(np.polyval(coefficients, x))


def _bilinear(points: list[tuple[int, int, float]], x: Array, other: Array) -> Array:
    """The probabilities whose logit is linear in x, `other` and their product, through 4 points."""
    a, b, p = np.array(points).T
    c = np.linalg.solve(np.column_stack([np.ones(4), a, b, a * b]), logit(p))
    return expit(c[0] + c[1] * x + c[2] * other + c[3] * x * other)


# The true probability, as a function of the covariates that are drawn.
_TRUTHS: dict[str, Callable[..., Array]] = {
    "null": lambda x, d: expit(0.6 * x + 0.5 * d),
    "cloglog": lambda x, d: LINKS["cloglog"].inverse(0.6 * x + 0.5 * d),
    "probit": lambda x, d: LINKS["probit"].inverse(0.6 * x + 0.5 * d),
    "stukel_heavy": lambda x, d: _stukel(-1, -1, 0.6 * x + 0.5 * d),
    "stukel_light": lambda x, d: _stukel(1, 1, 0.6 * x + 0.5 * d),
    "stukel_asym": lambda x, d: _stukel(-1, 1, 0.6 * x + 0.5 * d),
    "quadratic": _quadratic,
    "binary_interaction": lambda x, d: _bilinear(_WITH_BINARY, x, d),
    "continuous_interaction": lambda x, z: _bilinear(_WITH_CONTINUOUS, x, z),
    "oscillation": lambda x: expit(0.8 * x + 1.5 * np.sin(4 * x)),
    "sawtooth": lambda x: expit(0.8 * x + 2.4 * (x / 1.5 - np.floor(x / 1.5 + 0.5))),
    "crossover": lambda x, d: expit(0.9 * x - 0.5 * x * d),
    "sparse": lambda s: expit(-4.9 + s),
}


def _draw(scenario: str, rng: np.random.Generator, n: int) -> tuple[dict[str, Array], Array]:
    truth = _TRUTHS[scenario]
    X = {name: _COVARIATES[name](rng, n) for name in signature(truth).parameters}
    return X, truth(**X)


SCENARIOS = {name: partial(_draw, name) for name in _TRUTHS}

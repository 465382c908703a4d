"""The model that candidate repairs are added to, and the penalty that each must overcome."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from gofkit._nulls.base import Holdout, Null
from gofkit._nulls.design import under_its_design
from gofkit._nulls.regression import Regression
from gofkit._nulls.training import Training
from gofkit._numerics.arrays import Array, Some, row_blocks
from gofkit._numerics.fitting import log_likelihood
from gofkit._numerics.linalg import orthonormaliser
from gofkit._numerics.links import logit
from gofkit._numerics.newton import Binomials, maximise
from gofkit._repair.maps import LinearMap, strictly_inside
from gofkit._repair.times import times_of
from gofkit._rows.covariates import Covariate
from gofkit._rows.rows import Rows
from gofkit._types.candidate import Candidate

# The penalty for each coefficient, in deviance. Akaike's 2 admits too many useless terms. Set with
# the diagnoses of studies.overall in view.
PER_COEFFICIENT = 3.0
# In a huge sample every remainder is significant, and the advice should name the main cause. So a
# near equal may lack this share of the best net gain. By judgement.
_SHARE_OF_GAIN = 0.05
# A refitted model can be repaired again, but a map is used as it is. So it may give up no more than
# this share of the deviance. By judgement; studies.repairs measures the result.
_SHARE_OF_DEVIANCE = 0.002
# A candidate's fit stops when further steps would lower the deviance by less than this share of it.
TOLERANCE = 1e-11
# Overdispersion is estimated only with more residual degrees of freedom than the first number. No
# row adds more than the second to Pearson's statistic. Both are by judgement.
_FEWEST_DF, _LARGEST_PEARSON = 30, 100


class RepairedModel(NamedTuple):
    """The repaired predictions, and the regression that gives them if there is one."""

    p: Array
    regression: Regression | None


@dataclass(frozen=True, eq=False)
class FittedCandidate:
    """A candidate after its fit. It holds nothing as long as the data: `apply()` computes that."""

    candidate: Candidate
    # The fall in deviance, and the number of coefficients that it took.
    gain: float
    df: int
    penalty: float
    apply: Callable[[], RepairedModel]
    # On holdout rows: the map, its coefficients by name, and what else it changes, in words.
    map: LinearMap | None = None
    coefficients: Mapping[str, float] = field(default_factory=dict)
    addendum: str = ""
    # A start for a fit to more rows, or with more columns. A separated refit has none.
    start: Array | None = None
    # By how much overdispersion, clusters and weights inflate a gain that is due to chance.
    inflation: float = 1.0
    # Known once it has been judged with rows left out. The standard error is that of its gain.
    standard_error: float | None = None
    rests_on_few_rows: bool = False

    @cached_property
    def repaired(self) -> RepairedModel:
        """The result of `apply()`, kept. Only the few in contention are asked for it."""
        return self.apply()

    @property
    def net_gain(self) -> float:
        return self.gain - self.penalty

    @property
    def change(self) -> str:
        change = self.candidate.change
        return (change(self.coefficients) if callable(change) else change) + self.addendum


# Each step of a repair, with the joint fit of all steps up to and including it.
FittedSteps: TypeAlias = Sequence[tuple[Candidate, FittedCandidate]]


class BaseModel(ABC):
    """The user's model on the rows of `null`. A subclass says how a candidate is added to it."""

    # What multiplies the log of the number of like candidates in a penalty.
    search_penalty: float
    # Whether a repair is a map of the predictions, and not a refit of the model.
    gives_maps: bool
    # Whether the best candidate of each form is fitted, so that the advice can compare them.
    fits_each_form = True
    # On holdout rows every term comes with a shift and slope. This is their net gain alone.
    net_gain_of_line = 0.0

    def __init__(self, null: Null) -> None:
        self.null, self.rows = null, null.rows
        self.linear_predictor = null.regression.linear_predictor
        self.log_likelihood = _log_likelihood(null)
        self.dispersion = overdispersion(self.rows, max(null.rank, 1))

    @cached_property
    def fit_for_screening(self) -> Null:
        """The fit whose span is projected out of a candidate's columns when those are screened."""
        return self.null

    @cached_property
    def covariates(self) -> dict[str, Array]:
        return {covariate.name: covariate.values for covariate in self.rows.parsed.covariates}

    @cached_property
    def times(self) -> list[Covariate]:
        """The dates and identifiers that a map must not follow."""
        return times_of(self.rows) if self.gives_maps else []

    def reads_time(self, candidate: Candidate) -> bool:
        return any(time.name in candidate.reads for time in self.times)

    def columns(self, candidate: Candidate, block: Some) -> Array:
        """Some rows of the columns that the candidate adds."""
        assert candidate.columns is not None
        eta = self.linear_predictor[block]
        values = {name: self.covariates[name][block] for name in candidate.reads}
        return np.asarray(candidate.columns(eta, values), np.float64).reshape(len(eta), -1)

    def width(self, candidate: Candidate) -> int:
        """The number of columns that it adds."""
        if candidate.columns is None:
            return 0
        return len(candidate.names) or self.columns(candidate, slice(1)).shape[1]

    def penalty(self, candidate: Candidate, df: int) -> float:
        """For `df` coefficients, for those that the plugin fitted itself, and for its search."""
        search = self.search_penalty * math.log(max(candidate.rivals, 1))
        return (PER_COEFFICIENT * (df + candidate.df) + search) * self.dispersion

    def margin(self, ranked: Sequence[FittedCandidate]) -> float:
        """How far a near equal may fall short of the first of these, if their gains are large."""
        least_deviance = -2 * self.log_likelihood - max(fit.gain for fit in ranked)
        most_given_up = _SHARE_OF_DEVIANCE * least_deviance if self.gives_maps else math.inf
        return min(_SHARE_OF_GAIN * ranked[0].net_gain, most_given_up)

    def fit(self, candidate: Candidate, start: Array | None = None) -> FittedCandidate | None:
        """None if it adds nothing or cannot be fitted. `start` is from a pilot's fit."""
        if candidate.mapping:
            fitted: FittedCandidate | None = self._score_mapping(candidate)
        else:
            fitted = self.fit_regression(candidate, start)
        if fitted is None:
            return None
        effect = 1.0 if self.null.independent else self._design_effect(fitted)
        return replace(fitted, penalty=fitted.penalty * effect, inflation=self.dispersion * effect)

    def built_in_candidates(self) -> list[FittedCandidate]:
        """Repairs that no plugin proposes, already fitted."""
        return []

    @abstractmethod
    def fit_regression(self, candidate: Candidate, start: Array | None) -> FittedCandidate | None:
        """Fit a candidate that has columns or a link."""

    def _score_mapping(self, candidate: Candidate) -> FittedCandidate:
        """The plugin has fitted the mapping, so only its gain is left to compute."""

        def apply() -> RepairedModel:
            assert candidate.mapping is not None
            p = np.asarray(candidate.mapping(self.rows.p), np.float64)
            return RepairedModel(strictly_inside(np.broadcast_to(p.ravel(), len(self.rows))), None)

        gain = self.gain_of(apply().p) if candidate.gain is None else candidate.gain
        penalty = self.penalty(candidate, 0)
        df, coefficients = candidate.df, candidate.coefficients
        return FittedCandidate(candidate, gain, df, penalty, apply, coefficients=coefficients)

    def gain_of(self, p: Array) -> float:
        """How much lower the deviance is with these predictions."""
        parts = ((self.rows.block(block), p[block]) for block in row_blocks(len(p)))
        repaired = sum(float(log_likelihood(rows.y, rows.trials, q)) for rows, q in parts)
        return 2 * (repaired - self.log_likelihood)

    def _design_effect(self, fitted: FittedCandidate) -> float:
        """Rao and Scott's first-order correction, for the directions that the repair adds.

        It is their scores' mean variance under the clusters and weights, where independent rows
        would give 1. The gain of a useless repair is inflated by as much.
        """
        p, repaired = fitted.apply()
        already_fitted = self.null.rank
        if repaired is None or not fitted.df:
            # Without added columns, take the one direction in which the log-odds move.
            direction = (logit(p) - self.rows.eta)[:, None]
            repaired = Regression(self.rows.replace(p=p, log_odds=None), direction)
            already_fitted = 0
        weighted = repaired.weighted_design
        added = orthonormaliser(weighted)[0][:, already_fitted:]
        if not added.shape[1]:
            return 1.0
        spread = under_its_design(Holdout(repaired.rows), like=self.null).spread(
            lambda: ((block, weighted[block] @ added) for block in row_blocks(*weighted.shape)),
            np.empty((0, added.shape[1])),
        )
        return 1.0 if spread is None else float(spread.variances(np.eye(added.shape[1])).mean())


def as_training(fit: Regression) -> Training:
    """The null of a fit on all its rows, even if it is penalised or separated."""
    whitener, kept = orthonormaliser(fit.weighted_design)
    return Training(fit.rows, fit.with_columns(kept), whitener[kept])


def overdispersion(rows: Rows, rank: int) -> float:
    """Pearson's statistic over its degrees of freedom, for grouped rows. It inflates every gain."""
    if rows.repeats is None or (df := rows.repeats.sum() - rank) <= _FEWEST_DF:
        return 1.0
    pearson = np.minimum(rows.residual**2 / rows.variance, _LARGEST_PEARSON * rows.repeats).sum()
    return max(float(pearson / df), 1.0)


def _log_likelihood(null: Null) -> float:
    """From the linear predictor, which keeps the digits of extreme predictions."""
    rows = null.rows
    # With no columns there is nothing to estimate, and `maximise` only evaluates the likelihood.
    no_columns, eta = np.empty((len(rows), 0)), null.regression.linear_predictor
    unchanged = Binomials(no_columns, rows.outcomes[None], rows.counts, eta)
    return float(maximise([unchanged], null.regression.link).log_likelihood[0])

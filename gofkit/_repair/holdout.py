"""Repairs on holdout rows: a logistic regression maps the predictions to better ones.

The new log-odds are intercept + slope * logit p + the candidate's columns. Predictions of exactly 0
and of exactly 1 each get a coefficient as well.
"""

import math
from dataclasses import dataclass

import numpy as np

from gofkit._candidate import Candidate
from gofkit._nulls.base import Null
from gofkit._nulls.regression import Regression
from gofkit._nulls.training import Training
from gofkit._numerics.arrays import Array, Some, row_blocks
from gofkit._numerics.design import (
    Design,
    design_blocks,
    lazy_design,
    linear_predictor,
    select_columns,
)
from gofkit._numerics.fitting import is_separated
from gofkit._numerics.linalg import independent_columns, orthonormaliser
from gofkit._numerics.links import LOGIT, expit
from gofkit._numerics.newton import Binomials, maximise
from gofkit._repair.base_model import (
    BaseModel,
    FittedCandidate,
    RepairedModel,
    overdispersion,
)
from gofkit._repair.maps import Ends, LinearMap, no_columns, strictly_inside

# The places of the terms in `LinearMap.weights`. The candidate's columns follow.
_INTERCEPT, _SLOPE, _AT_ZERO, _AT_ONE, _FIRST_ADDED = range(5)
# Log-odds that exceed the line's by this much in size may be overfitted. Set on the CHECKED fits of
# studies.repairs.
_BEYOND_THE_LINE = 2.0

# Platt scaling, on top of which every term is fitted.
_LINE = Candidate("slope", "", columns=no_columns)
# Moves the predictions of exactly 0 or 1, and no others.
MOVE_ENDS = Candidate("curve", "Move", columns=no_columns, slope=1.0, opacity=-1)


@dataclass(frozen=True)
class _Estimates:
    """The fitted `terms` by their places, with their design, coefficients and log-odds' offset."""

    terms: list[int]
    design: Design
    coefficients: Array
    offset: Array

    def log_odds(self) -> Array:
        return linear_predictor(self.design, self.coefficients, self.offset)


class HoldoutModel(BaseModel):
    # A map is used on new rows, where one that was picked by chance does harm. Set in
    # studies.repairs.
    search_penalty = 2.0

    def __init__(self, null: Null) -> None:
        super().__init__(null)
        rows = self.rows
        self._ends = Ends.of(rows.p)
        self.linear_predictor = self._ends.index(rows.p)
        # For each end that occurs, whether all of its outcomes are right: it is then separated.
        at_ends = {_AT_ZERO: np.flatnonzero(rows.p <= 0), _AT_ONE: np.flatnonzero(rows.p >= 1)}
        self._end_is_separated = {
            term: not (rows.outcomes[at] - rows.times_counts(rows.p[at], at)).any()
            for term, at in at_ends.items()
            if len(at)
        }
        regression = Regression(rows, np.ones((len(rows), 1)))
        # The line's coefficients by their places, and its log-odds.
        self._line: tuple[dict[int, float], Array] | None = None
        if line := self._estimate(_LINE):
            eta = line.log_odds()
            self._line = dict(zip(line.terms, line.coefficients, strict=True)), eta
            regression = Regression(rows, line.design).at(strictly_inside(expit(eta)), eta)
            self.shared_net_gain = self._as_fitted(_LINE, line).net_gain
            self.dispersion = overdispersion(regression.rows, len(line.terms))
        whitener, kept = orthonormaliser(regression.weighted_design)
        self.fit_for_screening = Training(
            regression.rows, regression.with_columns(kept), whitener[kept]
        )

    def own_candidates(self) -> list[FittedCandidate]:
        found = self._estimate(MOVE_ENDS) if self._end_is_separated else None
        return [] if found is None else [self._as_fitted(MOVE_ENDS, found)]

    def _fit_regression(self, candidate: Candidate, start: Array | None) -> FittedCandidate | None:
        found = None if candidate.link else self._estimate(candidate)
        return None if found is None else self._as_fitted(candidate, found)

    def _estimate(self, candidate: Candidate) -> _Estimates | None:
        """None if the candidate's columns add nothing to the line, or the fit fails."""
        width = self.columns(candidate, slice(1)).shape[1]
        terms = [_INTERCEPT] * (candidate is not MOVE_ENDS) + [_SLOPE] * (candidate.slope is None)
        terms += [*self._end_is_separated, *range(_FIRST_ADDED, _FIRST_ADDED + width)]
        design = self._design(candidate, terms)
        kept = independent_columns(design)
        if width and terms[kept[-1]] < _FIRST_ADDED:
            return None
        offset = self._offset(candidate)
        # An end may move only outwards, and a rising map may have no negative coefficient. The
        # term that breaks this the most is dropped, until none does.
        while found := self._maximise(
            [terms[j] for j in kept], select_columns(design, kept), offset
        ):
            bounded = [
                t >= _AT_ZERO and (t < _FIRST_ADDED or candidate.rising) for t in found.terms
            ]
            breach = np.minimum(found.coefficients, 0) * bounded
            if not breach.any() or (breach := breach * _deviations(found.design)).min() > -1e-9:
                return found
            del kept[breach.argmin()]
        return None

    def _design(self, candidate: Candidate, terms: list[int]) -> Design:
        def rows(block: Some) -> Array:
            p = self.rows.p[block]
            own = np.ones(len(p)), self.linear_predictor[block], -1.0 * (p <= 0), p >= 1
            columns = [*own, *self.columns(candidate, block).T]
            return np.array([columns[term] for term in terms], float).reshape(-1, len(p)).T

        return lazy_design(rows, len(self.rows))

    def _offset(self, candidate: Candidate) -> Array:
        """The part of the log-odds that a fixed slope gives."""
        if candidate.slope:
            return candidate.slope * self.linear_predictor
        return np.broadcast_to(0.0, len(self.rows))

    def _maximise(self, terms: list[int], design: Design, offset: Array) -> _Estimates | None:
        """By maximum likelihood; with a weak prior if that fit is separated or too sure."""
        observed = Binomials(design, self.rows.outcomes[None], self.rows.counts, offset)
        if not any(self._end_is_separated.get(term) for term in terms):
            found = maximise([observed], LOGIT, self._start(terms))
            plain = _Estimates(terms, design, found.coefficients[0], offset)
            is_finite = found.converged[0] and not is_separated(observed, LOGIT, found)[0]
            if is_finite and not self._is_too_sure(plain, found.largest_log_odds[0]):
                return plain
        found = maximise([observed, _weak_prior(design)], LOGIT)
        shrunk = _Estimates(terms, design, found.coefficients[0], offset)
        return shrunk if found.converged[0] else None

    def _start(self, terms: list[int]) -> Array:
        """The fitted line if there is one, else p itself. Extreme p are a worse start than 1/2."""
        known: dict[int, float] = {}
        if _SLOPE in terms and self._line is not None:
            known = self._line[0]
        elif _SLOPE in terms and np.ptp(self.linear_predictor) < 30:
            known = {_SLOPE: 1.0}
        return np.array([known.get(term, 0.0) for term in terms])

    def _is_too_sure(self, found: _Estimates, largest_log_odds: float) -> bool:
        """Whether some row's odds go well beyond the line's, and beyond what n rows can show."""
        shown = math.log(2 * self.rows.n)
        if self._line is None or len(found.terms) <= 2 or largest_log_odds <= shown:
            return False
        allowed = np.maximum(abs(self._line[1]) + _BEYOND_THE_LINE, shown)
        return bool((abs(found.log_odds()) > allowed).any())

    def _as_fitted(self, candidate: Candidate, found: _Estimates) -> FittedCandidate:
        """Add the gain, the penalty, and the map that serves for new rows."""
        terms, coefficients = found.terms, found.coefficients

        def apply() -> RepairedModel:
            design = self._design(candidate, terms)
            eta = linear_predictor(design, coefficients, self._offset(candidate))
            p = strictly_inside(expit(eta))
            return RepairedModel(p, Regression(self.rows, design).at(p, eta))

        blocks = row_blocks(len(self.rows), len(terms))
        totals = sum(self.rows.block(b).trials @ self.columns(candidate, b) for b in blocks)
        means = np.asarray(totals) / self.rows.n
        weights = np.zeros(_FIRST_ADDED + len(means))
        weights[terms] = coefficients
        weights[_SLOPE] += candidate.slope or 0.0
        fitted_map = LinearMap(candidate.columns, self._ends, weights, means)
        p, df = strictly_inside(expit(found.log_odds())), len(terms)
        return FittedCandidate(
            candidate,
            self._gain(p),
            df,
            self.penalty(candidate, df),
            apply,
            fitted_map,
            fitted_map.coefficients(candidate.names),
            self._addendum(candidate, p),
        )

    def _addendum(self, candidate: Candidate, repaired: Array) -> str:
        """What the map does beyond the candidate's own change, as the end of that sentence."""
        addendum = " on top of a shift and slope" if candidate.reads else ""
        if not self._end_is_separated:
            return addendum
        moves = []
        for end in (0, 1):
            if len(at := np.flatnonzero(self.rows.p == end)):
                mean = float(np.average(repaired[at], weights=self.rows.trials[at]))
                moves.append(f"{end} to {_apart_from(end, mean)}")
        verb = "" if candidate is MOVE_ENDS else ", and move"
        return f"{addendum}{verb} predictions of exactly {' and '.join(moves)}"


def _weak_prior(design: Design) -> Binomials:
    """For each column, a made-up row with half an event in one trial, at half of its range."""
    parts = [(x.min(axis=0), x.max(axis=0), abs(x).min(axis=0)) for x in design_blocks(design)]
    lowest, highest, least = np.moveaxis(np.array(parts), 1, 0)
    # A constant has no range, so its value stands in.
    reach = np.maximum(highest.max(axis=0) - lowest.min(axis=0), least.min(axis=0))
    return Binomials(np.diag(reach / 2), np.full((1, len(reach)), 0.5), None, np.zeros(len(reach)))


def _deviations(design: Design) -> Array:
    """The columns' standard deviations."""
    mean = sum(part.sum(axis=0) for part in design_blocks(design)) / len(design)
    squares = sum(((part - mean) ** 2).sum(axis=0) for part in design_blocks(design))
    return np.asarray(np.sqrt(squares / len(design)))


def _apart_from(end: int, p: float) -> str:
    """p, with the digits that tell it from the end that it has left."""
    return f"1 - {1 - p:.2g}" if end and p > 0.9999 else f"{p:.{2 + 2 * end}g}"

"""Repairs on holdout rows: a logistic regression maps the predictions to better ones.

The new log-odds are intercept + slope * logit p + the candidate's columns. Predictions of exactly 0
and of exactly 1 each get a coefficient as well.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from gofkit._nulls.base import Null
from gofkit._nulls.regression import Regression
from gofkit._numerics import design as designs
from gofkit._numerics.arrays import PLUGIN_ROWS, Array, Some, blocks_of
from gofkit._numerics.design import Design, design_blocks, linear_predictor
from gofkit._numerics.fitting import is_separated
from gofkit._numerics.linalg import independent_columns
from gofkit._numerics.links import LOGIT, expit
from gofkit._numerics.newton import Binomials, maximise
from gofkit._repair import base_model
from gofkit._repair.base_model import TOLERANCE, BaseModel, FittedCandidate, RepairedModel
from gofkit._repair.maps import Ends, Joined, LinearMap, strictly_inside
from gofkit._types.candidate import Candidate

# The places of the terms in `LinearMap.weights`. The candidate's columns follow.
_INTERCEPT, _SLOPE, _AT_ZERO, _AT_ONE, _FIRST_ADDED = range(5)
# Log-odds that exceed the line's by this much in size may be overfitted. Set on the real data
# sets that studies.real_fits lists as CHECKED.
_BEYOND_THE_LINE = 2.0
# A fit that has a maximum is near it after so many steps. A separated one would take fifty.
_FEW_STEPS = 7

# Platt scaling, on top of which every term is fitted.
LINE = Candidate("slope", "", adds=())
# Moves the predictions of exactly 0 or 1, and no others. No repair is simpler, so its opacity is
# the lowest.
MOVE_ENDS = Candidate("curve", "Move", adds=(), slope=1.0, opacity=-1)


def is_plain(candidate: Candidate) -> bool:
    """A shift, a slope and a move of 0 and 1 are not picked from many, unlike other repairs."""
    return candidate.kind in ("level", "slope") or candidate is MOVE_ENDS


class _Estimates(NamedTuple):
    """The places of the fitted `terms`, their coefficients, and the log-odds that those give."""

    terms: list[int]
    coefficients: Array
    log_odds: Array


class HoldoutModel(BaseModel):
    """The fit that candidates are screened against is the line: a shift and slope on logit p."""

    # A map is used on new rows, where one picked by chance does harm. By judgement.
    search_penalty = 2.0
    gives_maps = True

    def __init__(self, null: Null) -> None:
        super().__init__(null)
        rows, self._ends = self.rows, Ends.of(self.rows.p)
        self.linear_predictor = self._ends.log_odds(rows.p)
        # For each end that occurs, whether all of its outcomes are right: it is then separated.
        self._end_is_separated = {
            term: not rows.block(at).residual.any()
            for term, end in ((_AT_ZERO, 0), (_AT_ONE, 1))
            if len(at := np.flatnonzero(rows.p == end))
        }
        # A design is slow to build and large, so all fits that need it at one time share it.
        self._designs = WeakValueDictionary[object, Design]()
        self._line: _Estimates | None = None
        if line := self._estimate(LINE):
            self._line, fitted = line, self._as_fitted(LINE, line)
            self.net_gain_of_line = fitted.net_gain
            on_line = rows.replace(p=expit(line.log_odds), log_odds=line.log_odds)
            self.dispersion = base_model.overdispersion(on_line, fitted.df)

    @cached_property
    def fit_for_screening(self) -> Null:
        line = self._line and self._as_fitted(LINE, self._line).apply().regression
        return base_model.as_training(line or Regression(self.rows, np.ones((len(self.rows), 1))))

    def built_in_candidates(self) -> list[FittedCandidate]:
        fitted = self.fit_regression(MOVE_ENDS, None) if self._end_is_separated else None
        return [fitted] if fitted else []

    def fit_regression(self, candidate: Candidate, start: Array | None) -> FittedCandidate | None:
        found = None if candidate.link else self._estimate(candidate, start)
        return None if found is None else self._as_fitted(candidate, found)

    def nearest_to(self, target: Array, fit: FittedCandidate) -> FittedCandidate:
        """The same map, fitted to these probabilities in place of the outcomes, and with limits."""
        events = self.rows.times_counts(target, slice(None))
        if (found := self._estimate(fit.candidate, fit.start, events)) is None:
            return fit
        # A covariate can take a few rows farther from the line than so many rows can show.
        low, high = found.log_odds.min() - _BEYOND_THE_LINE, found.log_odds.max() + _BEYOND_THE_LINE
        least, most = -math.log(2 * self.rows.n), math.log(2 * self.rows.n)
        if self._line and fit.candidate.reads:
            low = max(low, min(least, self._line.log_odds.min() - _BEYOND_THE_LINE))
            high = min(high, max(most, self._line.log_odds.max() + _BEYOND_THE_LINE))
        else:
            low, high = min(low, least), max(high, most)
        nearest = self._as_fitted(fit.candidate, found)
        assert nearest.map is not None
        limited = replace(nearest.map, limits=(float(low), float(high)))
        p = strictly_inside(limited.held(found.log_odds, self.linear_predictor))
        addendum = nearest.addendum + ", as far as later rows bear that out" * bool(self.times)
        if not np.allclose(p, expit(found.log_odds), rtol=1e-9, atol=0):
            addendum += f". Take no log-odds farther than {low:.4g} or {high:.4g}"
        nearest = replace(nearest, apply=lambda: RepairedModel(p, None), map=limited)
        return replace(nearest, gain=self.gain_of(p), df=fit.df, addendum=addendum)

    def _estimate(
        self, candidate: Candidate, start: Array | None = None, events: Array | None = None
    ) -> _Estimates | None:
        """Choose the terms and fit them. None if the columns add nothing, or the fit fails."""
        width = self.width(candidate)
        terms = [_INTERCEPT] * (candidate is not MOVE_ENDS) + [_SLOPE] * (candidate.slope is None)
        terms += [*self._end_is_separated, *range(_FIRST_ADDED, _FIRST_ADDED + width)]
        observed = self._binomials(candidate, terms)
        if events is not None:
            observed = replace(observed, y=events[None])
        if len(kept := independent_columns(observed.X)) < len(terms):
            terms, observed = _only(kept, terms, observed)
        if width and terms[-1] < _FIRST_ADDED:
            return None
        # An end may move only outwards, and a rising map may have no negative coefficient. The
        # term that breaks this the most is dropped, until none does.
        is_bounded = np.append([False, False, True, True], _rising_columns(candidate, width))
        while found := self._maximise(terms, observed, start, events is not None):
            breach = np.minimum(found.coefficients, 0) * is_bounded[terms]
            if not breach.any() or (breach := breach * _deviations(observed.X)).min() > -1e-9:
                return found
            start = np.zeros(_FIRST_ADDED + width)
            start[terms] = found.coefficients
            kept = np.delete(np.arange(len(terms)), breach.argmin()).tolist()
            terms, observed = _only(kept, terms, observed)
        return None

    def _binomials(self, candidate: Candidate, terms: list[int]) -> Binomials:
        """The outcomes, with the design of these terms. A fixed slope gives the offset."""
        rows, eta = self.rows, self.linear_predictor

        def design(block: Some) -> Array:
            ones, ends = np.ones(len(eta[block])), self._ends.indicators(rows.p[block])
            columns = [ones, eta[block], *ends, *self.columns(candidate, block).T]
            return np.array([columns[term] for term in terms]).reshape(-1, len(ones)).T

        offset = candidate.slope * eta if candidate.slope else np.broadcast_to(0.0, len(rows))
        if (X := self._designs.get(key := (candidate, *terms))) is None:
            X = self._designs[key] = designs.lazy_design(design, len(rows))
        return Binomials(X, rows.outcomes[None], rows.counts, offset)

    def _maximise(
        self, terms: list[int], observed: Binomials, weights: Array | None, is_shrunk: bool
    ) -> _Estimates | None:
        """Fit by maximum likelihood; or with a weak prior, if that is separated or too sure.

        `weights` are those of a map to start from. Events that are shrunk have had that prior.
        """

        def estimates(b: Array) -> _Estimates:
            return _Estimates(terms, b, linear_predictor(observed.X, b, observed.offset))

        def plain(start: Array) -> tuple[_Estimates, bool]:
            """Where a few steps without the prior lead, and whether that is a maximum."""
            found = maximise([observed], LOGIT, start, TOLERANCE, _FEW_STEPS)
            is_finite = found.converged[0] and not is_separated(observed, LOGIT, found)[0]
            return estimates(found.coefficients[0]), bool(is_finite)

        start = self._start(terms) if weights is None else weights[terms]
        needs_prior = any(self._end_is_separated.get(term) for term in terms)
        if not needs_prior:
            reached, is_maximum = plain(start)
            needs_prior = not is_shrunk and self._is_too_sure(reached)
            if is_maximum and not needs_prior:
                return reached
        found = maximise([observed, _weak_prior(observed.X)], LOGIT, start, TOLERANCE)
        if not found.converged[0]:
            return None
        if not needs_prior:  # The plain fit may only have been slow from where it started.
            reached, is_maximum = plain(found.coefficients[0])
            if is_maximum and (is_shrunk or not self._is_too_sure(reached)):
                return reached
        return estimates(found.coefficients[0])

    def _start(self, terms: list[int]) -> Array:
        """Where Newton's method starts: at the fitted line, or else at the predictions as they are.

        If their log-odds span 30 or more, it converges better from p = 1/2, with all terms at 0.
        """
        known: dict[int, float] = {}
        if _SLOPE in terms and self._line:
            known = dict(zip(self._line.terms, self._line.coefficients, strict=True))
        elif _SLOPE in terms and np.ptp(self.linear_predictor) < 30:
            known = {_SLOPE: 1.0}
        return np.array([known.get(term, 0.0) for term in terms])

    def _is_too_sure(self, found: _Estimates) -> bool:
        """Whether some row's odds go well beyond the line's, and beyond what n rows can show."""
        if self._line is None or len(found.terms) <= 2:
            return False
        allowed = np.maximum(abs(self._line.log_odds) + _BEYOND_THE_LINE, math.log(2 * self.rows.n))
        return bool((abs(found.log_odds) > allowed).any())

    def _as_fitted(self, candidate: Candidate, found: _Estimates) -> FittedCandidate:
        """Add the gain, the penalty, and the map that serves for new rows."""
        terms, b, p = found.terms, found.coefficients, strictly_inside(expit(found.log_odds))

        def apply() -> RepairedModel:
            observed = self._binomials(candidate, terms)
            eta = linear_predictor(observed.X, b, observed.offset)
            repaired = strictly_inside(expit(eta))
            return RepairedModel(repaired, Regression(self.rows, observed.X).at(repaired, eta))

        blocks = blocks_of(PLUGIN_ROWS, len(p))
        totals = sum(self.rows.block(at).trials @ self.columns(candidate, at) for at in blocks)
        means = np.asarray(totals) / self.rows.n
        weights = np.zeros(_FIRST_ADDED + len(means))
        weights[terms] = b
        weights[_SLOPE] += candidate.slope or 0.0
        new_map = LinearMap(candidate.columns, self._ends, weights, means)
        names = new_map.coefficients(candidate.names, candidate.reads)
        addendum = self._addendum(candidate, p)
        gain, penalty = self.gain_of(p), self.penalty(candidate, len(b))
        return FittedCandidate(
            candidate, gain, len(b), penalty, apply, new_map, names, addendum, weights
        )

    def _addendum(self, candidate: Candidate, repaired: Array) -> str:
        """What the map does beyond the candidate's own change, as the end of that sentence."""
        addendum = " on top of a shift and slope" if candidate.reads else ""
        moves = [
            f"{end} to {_apart_from(end, np.average(repaired[at], weights=self.rows.trials[at]))}"
            for end in (0, 1)
            if len(at := np.flatnonzero(self.rows.p == end))
        ]
        verb = "" if candidate is MOVE_ENDS else ", and move"
        return addendum + f"{verb} predictions of exactly {' and '.join(moves)}" * bool(moves)


def _only(kept: list[int], terms: list[int], observed: Binomials) -> tuple[list[int], Binomials]:
    return [terms[j] for j in kept], replace(observed, X=designs.select_columns(observed.X, kept))


def _rising_columns(candidate: Candidate, width: int) -> Array:
    if isinstance(candidate.columns, Joined):
        parts = candidate.columns.parts
        return np.repeat([part.rising for part in parts], [part.width for part in parts])
    return np.full(width, candidate.rising)


def _weak_prior(design: Design) -> Binomials:
    """A prior by data augmentation, which keeps each coefficient finite.

    Each column gets one more row, with half an event in one trial. That row is 0 in the other
    columns, and half of the column's range in this one.
    """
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

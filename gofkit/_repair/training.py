"""Repairs on a regression's training rows: it is refitted, with more columns or another link."""

from functools import cached_property, partial

import numpy as np

from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.design import Design, lazy_design, linear_predictor, side_by_side
from gofkit._numerics.fitting import is_separated
from gofkit._numerics.linalg import orthonormaliser
from gofkit._numerics.links import Link
from gofkit._numerics.newton import Binomials, maximise
from gofkit._repair.base_model import TOLERANCE, BaseModel, FittedCandidate, RepairedModel
from gofkit._repair.maps import strictly_inside
from gofkit._types.candidate import Candidate

_SEPARATES = " (this predicts some rows perfectly, so your refit may not converge)"


class TrainingModel(BaseModel):
    """The model's linear predictor is the refit's offset, so the refit estimates only changes."""

    search_penalty, gives_maps = 1.0, False

    def fit_regression(self, candidate: Candidate, start: Array | None) -> FittedCandidate | None:
        rows, link = self.rows, candidate.link or self.null.regression.link
        design = self._design(candidate)
        binomials = self._binomials(design)
        found = None if start is None else maximise([binomials], link, start, TOLERANCE)
        if found is None or not found.converged[0]:
            added = design.shape[1] - self.null.rank
            start = np.pad(self._start_for(link), (0, added)) if candidate.link else None
            found = maximise([binomials], link, start, TOLERANCE)
        df, change = found.rank - self.null.rank, found.coefficients[0]
        if not (df or candidate.link):
            return None
        separated = bool(is_separated(binomials, link, found)[0])
        if not (found.converged[0] or separated):
            return None

        def apply() -> RepairedModel:
            design = self._design(candidate)
            # The fit above stopped early. This one goes on to full precision.
            exact = maximise([self._binomials(design)], link, change).coefficients[0]
            eta = linear_predictor(design, exact, self.linear_predictor)
            p = link.inverse(eta)
            return RepairedModel(strictly_inside(p), Regression(rows, design, link).at(p, eta))

        gain = 2 * (float(found.log_likelihood[0]) - self.log_likelihood)
        # A separated model has no finite estimate, and is penalised by one more coefficient.
        penalty = self.penalty(candidate, df + separated)
        if separated:
            return FittedCandidate(candidate, gain, df, penalty, apply, addendum=_SEPARATES)
        return FittedCandidate(candidate, gain, df, penalty, apply, start=change)

    def _design(self, candidate: Candidate) -> Design:
        """The model's own columns, augmented by any that the candidate has."""
        design = self.null.regression.design
        if candidate.columns is None:
            return design
        added = lazy_design(partial(self.columns, candidate), len(design))
        return lazy_design(lambda block: side_by_side(design[block], added[block]), len(design))

    def _binomials(self, design: Design) -> Binomials:
        return Binomials(design, self.rows.outcomes[None], self.rows.counts, self.linear_predictor)

    def _start_for(self, link: Link) -> Array:
        """The change in coefficients that keeps the predictions nearest, under another link."""
        regression, score = self.null.regression, np.zeros(self.null.rank)
        for block in row_blocks(*regression.design.shape):
            distance = link.forward(self.rows.p[block]) - self.linear_predictor[block]
            weighted = np.clip(distance, -30, 30) * regression.root_weight(block) ** 2
            score += weighted @ regression.design[block]
        return np.asarray(self._inverse_information @ score)

    @cached_property
    def _inverse_information(self) -> Array:
        whitener = orthonormaliser(self.null.regression.weighted_design)[0]
        return np.asarray(whitener @ whitener.T)

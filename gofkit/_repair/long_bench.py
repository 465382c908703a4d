"""Candidates on many training rows, which are fitted without a copy of the design."""

from dataclasses import replace

import numpy as np

from gofkit._candidate import Candidate
from gofkit._nulls.regression import Regression
from gofkit._nulls.training import Training
from gofkit._numerics.arrays import Array, extremes
from gofkit._numerics.fitting import NEARLY_CERTAIN, separated_rows
from gofkit._numerics.linalg import least_squares
from gofkit._numerics.long_fit import Likelihood, Point
from gofkit._repair.bench import Trial
from gofkit._repair.maps import inside
from gofkit._repair.training_bench import TrainingBench

_FEW_ROWS = 5000


class LongBench(TrainingBench):
    """Whatever is not well-behaved is left to the careful fit of a `TrainingBench`."""

    def __init__(self, null: Training, accuracy: float = 1e-3) -> None:
        """`accuracy` is the relative error allowed in the gain of a trial that is not chosen."""
        super().__init__(null, null.regression)
        self._whitener, self._accuracy = null.whitener, accuracy

    def sketch(self, candidate: Candidate, pilot: Trial | None = None) -> Trial | None:
        if candidate.mapping:
            return super().sketch(candidate)
        model, likelihood = self._model(candidate)
        start, width = None if pilot is None else pilot.change_of_fit, len(model.columns(slice(1)))
        if start is None or len(start) != width:
            start = self._start(candidate, width)
        for point in likelihood.steps(start):
            if point.whitener is None and self._adds_nothing(point):
                return None
            trial = self._trial(candidate, point)
            # The promised gain errs by its cubic term; with another link, by its curvature too.
            doubt = point.gain * (1 if candidate.link else min(point.reach, 3) / 3)
            if point.reach < 3 and doubt <= self._accuracy * max(abs(trial.gain), 10):
                return trial
        return super().sketch(candidate)

    def complete(self, trial: Trial) -> Trial:
        if trial.change_of_fit is None:
            return super().complete(trial)
        model, likelihood = self._model(trial.candidate)
        if (point := likelihood.maximum(trial.change_of_fit)) is None:
            return super().complete(trial)
        index = likelihood.linear_predictor(point.b + point.step)
        model = model.at(model.link.inverse(index), index)
        p, (lowest, highest) = model.rows.p, extremes(model.rows.p)
        if lowest <= NEARLY_CERTAIN or highest >= 1 - NEARLY_CERTAIN:
            rows, p = model.rows, inside(p)
            if separated_rows(model.whole_design, p, rows.outcomes, rows.counts):
                return super().complete(trial)
        if model.link.name == "logit" and model.rows.log_odds is None:
            model.index = None
            model.rows.keep_logits(index)
        return replace(self._trial(trial.candidate, point), p=p, regression=model)

    def _model(self, candidate: Candidate) -> tuple[Regression, Likelihood]:
        rows, base = self.rows, self.base
        model = Regression(rows, base.design, candidate.link or base.link)
        if candidate.link is None:
            model.added = lambda block: self.columns(candidate, block).T
        if rows.source is not None and "plain_covariates" in vars(base):
            model.plain_covariates = base.plain_covariates

        def columns(block: slice) -> Array:
            return model.columns(block) if model.added else model.columns(block).copy()

        return model, Likelihood(
            columns, rows.outcomes, rows.counts, self.index, model.link, self._whitener
        )

    def _start(self, candidate: Candidate, width: int) -> Array:
        """Another link starts as near to the same predictions as the design allows."""
        if candidate.link is None:
            return np.zeros(width)
        some = slice(0, None, len(self.rows) // _FEW_ROWS + 1)
        part = self.rows.block(some)
        wanted = np.clip(candidate.link.forward(part.p) - self.index[some], -30, 30)
        root = np.sqrt(part.variance)
        return least_squares(self.base.design[some] * root[:, None], wanted * root)

    def _adds_nothing(self, point: Point) -> bool:
        rank, information = len(self._whitener), point.information
        if point.b.any() or len(information) == rank:
            return False
        length = information.diagonal()[rank:]
        shared = information[:rank, rank:]
        along = (shared * np.linalg.solve(information[:rank, :rank], shared)).sum(axis=0)
        return bool((length - along <= 1e-13 * length).all())

    def _trial(self, candidate: Candidate, point: Point) -> Trial:
        gain = 2 * (point.log_likelihood - self.likelihood) + point.gain
        df = len(point.b) - len(self._whitener)
        moved = point.b + point.step
        return Trial(
            candidate,
            None,
            gain,
            df,
            self.price(candidate, df),
            change_of_fit=moved,
            whitener=point.whitener,
        )

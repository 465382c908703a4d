"""A candidate's gain on rows that it was not fitted to, by leaving out each trial in turn.

One Newton step from the whole fit gives each left-out prediction (Pregibon 1981). A fit is repeated
only to see what remains of a gain without the few trials that add most to it.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gofkit._nulls.regression import Regression
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.design import compact
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.linalg import orthonormaliser
from gofkit._numerics.links import logit, softplus
from gofkit._repair.base_model import PER_COEFFICIENT, BaseModel, FittedCandidate
from gofkit._rows.rows import Rows
from gofkit._types.findings import FEW_ROWS

# Whether a gain rests on a few trials is checked if they hold this share of it. By judgement.
_NOTABLE_SHARE = 0.2
# The step is unbounded as a leverage nears 1, and for a prediction that is all but certain. These
# limits keep it finite. The second is about the log-odds at which p rounds to 1.
_MOST_LEVERAGE, _LONGEST_STEP = 0.95, 36.0
# Such a step costs a net gain above this less than 5%, and so cannot change the choice.
_OVERWHELMING = 40 * _LONGEST_STEP


class _Outcomes(NamedTuple):
    """The events and the non-events in each row; or where a row is one trial, only its outcome.

    `sign` is -1 for an event and 1 for a non-event. `counts` are the `totals` without any weights.
    """

    sign: Array
    totals: Array
    counts: Array

    @classmethod
    def of(cls, rows: Rows) -> "_Outcomes":
        if rows.counts is None and rows.sampling is None:
            ones = np.broadcast_to(1.0, (1, len(rows)))
            return cls(1 - 2 * rows.outcomes.astype(np.int8)[None], ones, ones)
        counts = totals = np.array([rows.trials - rows.y, rows.y])
        if (sampling := rows.sampling) is not None:
            counts = np.array([sampling.trials - sampling.events, sampling.events], float)
        return cls(np.broadcast_to([[1], [-1]], totals.shape), totals, counts)

    def deviances(self, log_odds: Array, fit: Regression | None) -> tuple[Array, float]:
        """Of each outcome, with one such trial left out; and by how much that raises their total.

        Without a `fit`, leaving a trial out changes nothing.
        """
        weighted = fit.weighted_design if fit else np.empty((len(log_odds), 0))
        whitener, left_out, optimism = orthonormaliser(weighted)[0], np.empty(self.sign.shape), 0.0
        for block in row_blocks(*weighted.shape):
            against = self.sign[:, block] * log_odds[block]
            span = whitener.T @ compact(weighted, block).T
            leverage = np.einsum("ij,ij->j", span, span) / self.counts[:, block].sum(axis=0)
            leverage = np.minimum(leverage, _MOST_LEVERAGE)
            step = leverage / (1 - leverage) * (1 + np.exp(np.minimum(against, 700)))
            left_out[:, block] = 2 * softplus(against + np.minimum(step, _LONGEST_STEP))
            rise = left_out[:, block] - 2 * softplus(against)
            optimism += float((self.totals[:, block] * rise).sum())
        return left_out, optimism


class LeftOut:
    """Judges the candidates that were fitted to one base model."""

    def __init__(self, base: BaseModel) -> None:
        self._base = base

    @cached_property
    def _outcomes(self) -> _Outcomes:
        return _Outcomes.of(self._base.rows)

    @cached_property
    def _before(self) -> tuple[Array, float]:
        fit = self._base.null.whole_fit
        return self._outcomes.deviances((fit.rows if fit else self._base.rows).eta, fit)

    def judge(self, fit: FittedCandidate) -> FittedCandidate:
        """The same fit, with a penalty that covers its optimism, and with its standard error."""
        # A candidate with a gain of its own changes something other than p.
        if fit.candidate.gain is not None or fit.net_gain > _OVERWHELMING * fit.inflation:
            return replace(fit, standard_error=0.0)
        repaired = p, regression = fit.repaired
        log_odds = regression.rows.eta if regression else logit(p)
        (before, base_optimism), (_, totals, counts) = self._before, self._outcomes
        after, optimism = self._outcomes.deviances(log_odds, regression)
        gains = np.subtract(before, after, out=after)
        gains *= totals
        excess = optimism - base_optimism - PER_COEFFICIENT * fit.df * fit.inflation
        penalty = fit.penalty + max(excess, 0)
        of_one_trial = np.divide(gains, counts, out=np.zeros(gains.shape), where=counts > 0)
        # A recalibration may rightly rest on one outcome that was called impossible.
        is_recalibration = self._base.gives_maps and not fit.candidate.reads
        is_fragile = not is_recalibration and self._rests_on_few_rows(fit, of_one_trial)
        variance = np.vdot(gains, of_one_trial) - gains.sum() ** 2 / counts.sum()
        penalty = max(penalty, fit.gain) if is_fragile else penalty
        judged = replace(fit, penalty=penalty, apply=lambda: repaired, rests_on_few_rows=is_fragile)
        return replace(judged, standard_error=float(np.sqrt(max(variance, 0))))

    def _rests_on_few_rows(self, fit: FittedCandidate, of_one_trial: Array) -> bool:
        """Whether it no longer pays for its coefficients without the trials that gain most."""
        if FEW_ROWS * of_one_trial.max() < _NOTABLE_SHARE * fit.gain:
            return False
        sign, totals, counts = self._outcomes
        gains, totals, counts = of_one_trial.ravel(), totals.flatten(), counts.ravel()
        places = np.argpartition(-gains, min(FEW_ROWS, len(gains) - 1))[:FEW_ROWS]
        places = places[np.argsort(-gains[places])]
        trials = np.repeat(places, np.minimum(counts[places], FEW_ROWS).astype(int))[:FEW_ROWS]
        new = fit.repaired.regression
        if new is None or gains[trials].sum() < _NOTABLE_SHARE * fit.gain:
            return False
        np.subtract.at(totals, trials, totals[trials] / counts[trials])
        kept = totals.clip(0).reshape(sign.shape)
        others, events = (kept.sum(axis=0, where=sign == own) for own in (1, -1))

        def log_likelihood(model: Regression) -> float:
            trials, start = events + others, model.linear_predictor
            refit = fit_binomial(model.design, events, trials, start, model.link)
            return float(refit.log_likelihood)

        old = self._base.null.whole_fit or Regression(self._base.rows, np.empty((len(events), 0)))
        remaining = 2 * (log_likelihood(new) - log_likelihood(old))
        return remaining <= PER_COEFFICIENT * fit.df * fit.inflation

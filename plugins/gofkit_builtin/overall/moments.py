"""How far the members' moments are from those of chi-squares, given the fit (McCullagh 1985)."""

from dataclasses import dataclass

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Scores

_QUICK_ROWS = 60_000
# Some rows stand for all if they give each direction about its variance, and find little to mend.
_UNEVEN, _SLIGHT, _DOUBT = 0.25, 1e-3, 1.5e-4


@dataclass(frozen=True)
class Moments:
    """To second order. `shift` centres each direction; the rest has an entry for each member."""

    shift: Array
    extra_mean: Array
    excess: Array
    thinness: Array
    # Each direction's sum of squares, which is 1 over all rows of a whole sample.
    variance: Array
    # The standard error of a shift that was taken from some of the rows.
    doubt: float

    @classmethod
    def of(
        cls, sample: Sample, scores: Scores, loadings: Array, belongs: Array, quick: bool
    ) -> "Moments":
        if quick and (every := len(sample) // _QUICK_ROWS) > 3:
            some = cls._summed(sample, scores, loadings, belongs, every)
            relative = abs(np.array([some.extra_mean, some.excess])) / belongs.sum(axis=0)
            is_even = abs(some.variance - 1).max() < _UNEVEN and some.doubt < _DOUBT
            if is_even and relative.max() < _SLIGHT:
                return some
        return cls._summed(sample, scores, loadings, belongs, 1)

    @classmethod
    def _summed(
        cls, sample: Sample, scores: Scores, loadings: Array, belongs: Array, every: int
    ) -> "Moments":
        members = belongs.shape[1]
        shift, spread = np.zeros((2, len(belongs)))
        extra_mean, excess, thinness, doubt = np.zeros((4, members))
        along_fit = np.zeros((sample.rank, members + 1))
        for rows, directions, span in scores.directions(loadings, every):
            part, kind = sample.block(rows), directions.dtype
            inverse, per_trial = 1 / part.variance, 1 / part.trials
            kurtosis = inverse - 6 * per_trial
            skewness = (1 - 2 * sample.p[rows]) * np.sqrt(inverse)
            fit_leverage = np.einsum("ij,ij->j", span, span).astype(np.float64)
            bias = skewness * fit_leverage
            shift += directions @ bias.astype(kind) / 2
            np.square(directions, out=directions)
            leverage = (belongs.T.astype(kind) @ directions).astype(np.float64)
            extra_mean += leverage @ (bias * bias * per_trial - kurtosis * fit_leverage) / 2
            if every > 1:
                spread += directions.sum(axis=1)
                doubt += leverage @ (bias * bias)
            along_fit += span @ np.concatenate([leverage * skewness, [bias]], dtype=kind).T
            np.square(leverage, out=leverage)
            excess += leverage @ kurtosis
            thinness += leverage @ (skewness * skewness)
        fit_bias, along_fit = every * along_fit[:, -1], every * along_fit[:, :-1]
        return cls(
            every * shift,
            every * extra_mean + fit_bias @ along_fit / 2,
            every * excess - (along_fit**2).sum(axis=0),
            every * thinness / belongs.sum(axis=0) ** 1.5,
            every * spread,
            every * float(np.sqrt(doubt / belongs.sum(axis=0)).max()) / 2,
        )

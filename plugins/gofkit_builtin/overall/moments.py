"""How far the members' moments are from those of chi-squares, given the fit (McCullagh 1985)."""

from dataclasses import dataclass

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Scores

# A subsample serves for these small corrections in a sample of so many times its size, if it shows
# each direction's variance to within this share. A direction that a few rows carry fails that.
_MANY_TIMES, _WITHIN = 16, 0.25


@dataclass(frozen=True)
class Moments:
    """To second order. `shift` centres each direction, and the rest have an entry for each member.

    `extra_mean` and `extra_variance` are what a member's statistic has beyond its chi-square's.
    `sparsity` is the excess kurtosis of its average direction, were the outcomes Poisson.
    """

    shift: Array
    extra_mean: Array
    extra_variance: Array
    sparsity: Array

    @classmethod
    def of(cls, sample: Sample, scores: Scores, loadings: Array, belongs: Array) -> "Moments":
        """`belongs` has a row for each direction of `loadings`, with 1 for each member it is in."""
        shift, members = np.zeros(len(belongs)), belongs.shape[1]
        extra_mean, extra_variance, sparsity = np.zeros((3, members))
        skew_along_fit, bias_along_fit = np.zeros((sample.rank, members)), np.zeros(sample.rank)
        every, scale = _enough_rows(sample, scores, loadings)
        for rows, directions, span in scores.directions(loadings, every):
            # The fit counts weights as frequencies, which understates an oversampled row's trials.
            part, trials = sample.block(rows), sample.sampled_trials(rows)
            thinning = np.minimum(trials.inflation, 1)
            np.multiply(directions, np.sqrt(thinning), out=directions)
            inverse, per_trial = thinning / part.variance, thinning / part.trials
            kurtosis = inverse - 6 * per_trial
            skewness = (1 - 2 * sample.p[rows]) * np.sqrt(inverse)
            fit_leverage = np.einsum("ij,ij->j", span, span)
            bias = skewness * fit_leverage
            shift += directions @ bias / 2
            leverage = belongs.T @ np.square(directions, out=directions)
            extra_mean += leverage @ (bias * bias * per_trial - kurtosis * fit_leverage) / 2
            skew_along_fit += (span * skewness) @ leverage.T
            bias_along_fit += span @ bias
            squared_leverage, growth = (
                np.square(leverage, out=leverage),
                (trials.inflation / thinning) ** 2,
            )
            extra_variance += squared_leverage @ (
                growth * (1 / trials.variance - 6 / trials.number)
            )
            sparsity += squared_leverage @ (growth * (1 - 2 * trials.chance) ** 2 / trials.variance)
        return cls(
            scale * shift,
            scale * extra_mean + scale**2 * bias_along_fit @ skew_along_fit / 2,
            scale * extra_variance - scale**2 * (skew_along_fit**2).sum(axis=0),
            scale * sparsity / belongs.sum(axis=0) ** 1.5,
        )


def _enough_rows(sample: Sample, scores: Scores, loadings: Array) -> tuple[int | Array, float]:
    """The rows to read, and how many each of them stands for."""
    if not (sample.independent and sample.has_covariates):
        return 1, 1.0
    some = sample.subsample("the moments in overall")
    if (scale := len(sample) / len(some)) < _MANY_TIMES:
        return 1, 1.0
    parts = (np.vstack(both) for _, *both in scores.directions(loadings, some))
    variances = scale * sum((part**2).sum(axis=1) for part in parts)
    return (some, scale) if np.allclose(variances, 1, rtol=_WITHIN) else (1, 1.0)

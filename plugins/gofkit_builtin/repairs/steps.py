"""The cut at which a step in one covariate has the largest score statistic."""

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, fit_binomial, row_blocks
from gofkit_builtin.repairs.quantiles import level_ends
from gofkit_builtin.scan.boxes import roundest
from gofkit_builtin.scan.residuals import orthonormal, shift_and_slope

# Each side of a cut has at least this many trials, and this share of them. By judgement.
_FEWEST_TRIALS, _LEAST_SHARE = 10, 0.01
# The histogram of the residuals that narrows the search has this many bars. The search then takes
# in this share of the cuts on either side of the best bar.
_BARS, _REACH = 1 << 13, 0.01
# A step with a smaller score statistic cannot overcome its penalty.
_NEGLIGIBLE = 8
# The cuts whose statistic is within this of the best form a 95% confidence set (Siegmund 1988).
_PLAUSIBLE = 7.35


def slack_for_rounding(statistic: float) -> float:
    """How much of its statistic a cut may give up to be round. A faint step can spare little."""
    return min(_PLAUSIBLE, statistic / 10)


class StepSearch:
    """With the rows in order of x, running sums give the scores and variances of all cuts.

    The scores are those of all rows. The variances change smoothly, so a subsample will do.
    """

    def __init__(self, sample: Sample) -> None:
        self._some = sample.subsample("the variance of a step")
        self._trials = sample.block(self._some).trials
        self._least_share = max(_FEWEST_TRIALS / sample.n, _LEAST_SHARE) - 1e-6 / sample.n
        # The subsample's smaller variances inflate the statistics by this ratio.
        self._inflation = sample.n / self._trials.sum()
        self._negligible = _NEGLIGIBLE * self._inflation if sample.independent else 0
        self._residual, self._variance, span = _residuals_and_span(sample, self._some)
        self._span = orthonormal(span) * np.sqrt(self._variance)[:, None]

    def best_cut(self, x: Array) -> float | None:
        """The roundest cut that is about as good as the best; None if none is worth proposing."""
        values, variance, end = self._variances(x[self._some])
        if not len(values):
            return None
        window = values[0], end
        if len(self._some) < len(x):  # Too many rows to sort them all.
            if (near_best := self._window(x, values, variance, end)) is None:
                return None
            window = near_best
        inside = np.flatnonzero((x >= window[0]) & (x <= window[1]))
        inside = inside[np.argsort(x[inside])]
        ends = level_ends(x[inside])
        below = sum(self._residual[rows] @ (x[rows] < window[0]) for rows in row_blocks(len(x)))
        score, levels = below + np.cumsum(self._residual[inside])[ends[:-1]], x[inside[ends]]
        statistic = score**2 * np.interp(levels[:-1], values, 1 / variance)
        # Of cuts that tie but for rounding, the lowest comes first.
        order = np.argsort(-(statistic / (statistic.max() or 1)).round(9), kind="stable")
        slack = slack_for_rounding(statistic.max() / self._inflation) * self._inflation
        good = order[statistic[order] >= statistic.max() - slack]
        return roundest(levels[good], levels[good + 1])

    def _variances(self, x: Array) -> tuple[Array, Array, float]:
        """The values that a cut may follow, its score's variance after each, and the next value.

        The variance is infinite where the model already has that step.
        """
        order = np.argsort(x)
        ends = level_ends(x[order])
        share = np.cumsum(self._trials[order])[ends] / self._trials.sum()
        allowed = np.flatnonzero(np.minimum(share, 1 - share) >= self._least_share)
        total = np.cumsum(self._variance[order])[ends[allowed]]
        along_fit = np.cumsum(self._span.take(order, axis=0), axis=0)[ends[allowed]]
        left = total - np.einsum("ij,ij->i", along_fit, along_fit)
        if not (is_new := left > 1e-8 * total).any():
            return np.empty(0), np.empty(0), np.nan
        values = x[order[ends]]
        return values[allowed], np.where(is_new, left, np.inf), values[allowed[-1] + 1]

    def _window(
        self, x: Array, values: Array, variance: Array, end: float
    ) -> tuple[float, float] | None:
        """A narrow range of x around the best cut, from a histogram of the residuals."""

        def bar(x: Array) -> Array:
            scaled = (x - values[0]) * (_BARS / (end - values[0]))
            return np.asarray(np.clip(scaled, 0, _BARS, out=scaled).astype(np.intp))

        sums = np.zeros(_BARS + 1)
        for rows in row_blocks(len(x)):
            np.add.at(sums, bar(x[rows]), self._residual[rows])
        last_of_bar = np.flatnonzero(np.diff(bar(values), append=_BARS + 1))
        statistic = np.cumsum(sums)[bar(values[last_of_bar])] ** 2 / variance[last_of_bar]
        if statistic.max() < self._negligible:
            return None
        best = last_of_bar[statistic.argmax()]
        reach, edges = int(_REACH * len(values)) + 1, np.append(values, end)
        return edges[max(best - reach, 0)], edges[min(best + reach, len(values))]


def _residuals_and_span(sample: Sample, some: Array) -> tuple[Array, Array, Array]:
    """The residuals of all rows; and of some, the variances and the weighted columns of the fit.

    On holdout rows that fit is the shift and slope that come with every term.
    """
    if sample.training:
        residual = np.concatenate([sample.block(b).residual for b in row_blocks(len(sample))])
        return residual, sample.block(some).variance, sample.fitted_span(some)
    line = shift_and_slope(sample)
    p = fit_binomial(line, sample.y, sample.trials, np.zeros(len(sample))).p
    variance = sample.trials[some] * p[some] * (1 - p[some])
    return sample.y - sample.trials * p, variance, line[some] * np.sqrt(variance)[:, None]

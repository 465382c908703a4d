"""The place where a step in one covariate has the largest score."""

import numpy as np

from gofkit import Sample
from gofkit.toolkit import LONG, Array, ascending_order, fit_binomial, row_blocks, scattered_rows
from gofkit_builtin.repairs.spread import level_ends

_SMALLEST_SIDE = 10
# No step pays for itself with a score statistic below this.
_FAINT = 8
_SOME_ROWS, _CELLS, _CUTS = 10_000, 1 << 13, 500


class Steps:
    """Running sums give the scores of all cuts.

    In a long sample their variances, which change smoothly, come from some of the rows.
    """

    def __init__(self, sample: Sample) -> None:
        self._is_long = len(sample) >= LONG
        every = len(sample) // _SOME_ROWS
        self._some = scattered_rows(len(sample), every) if self._is_long else slice(None)
        self._trials = sample.block(self._some).trials
        self._least_share = max(_SMALLEST_SIDE, sample.n / 100) / sample.n - 1e-6 / sample.n
        # On the scale of the variances, which are those of fewer rows.
        self._worth_a_look = _FAINT * sample.n / self._trials.sum() if sample.independent else 0
        self._residual, self._variance, span = _after_the_line(sample, self._some)
        values, vectors = np.linalg.eigh(span.T @ span)
        kept = values > 1e-10 * values[-1]
        whitened = span @ (vectors[:, kept] / np.sqrt(values[kept]))
        self._span = whitened * np.sqrt(self._variance)[:, None]

    def best(self, x: Array) -> list[float] | None:
        """The values on either side of the best cut, if there can be one."""
        order = ascending_order(x[self._some])
        ascending = x[self._some][order]
        ends = level_ends(ascending)
        if self._is_long:
            ends = ends[np.unique(ends.searchsorted(np.linspace(0, len(order) - 1, _CUTS)))]
        values, starts, ends = ascending[ends], np.append(0, ends[:-1] + 1), ends[:-1]
        total, trials = (np.cumsum(v[order]) for v in (self._variance, self._trials))
        span = self._span.take(order, axis=0)
        if 2 * len(ends) < len(order):
            along_fit = np.cumsum(np.add.reduceat(span, starts)[:-1], axis=0)
        else:
            along_fit = np.cumsum(span, axis=0, out=span)[ends]
        left = total[ends] - np.einsum("ij,ij->i", along_fit, along_fit)
        share = trials[ends] / trials[-1]
        usable = (np.minimum(share, 1 - share) >= self._least_share) & (left > 1e-8 * total[ends])
        if not usable.any():
            return None
        if self._is_long:
            return self._among_all_rows(np.ascontiguousarray(x), values, left, usable)
        return _either_side(values, np.cumsum(self._residual[order])[ends], left, usable)

    def _among_all_rows(
        self, x: Array, values: Array, left: Array, usable: Array
    ) -> list[float] | None:
        """Sums in narrow cells find the neighbourhood, whose rows are then taken one by one."""
        places = np.flatnonzero(usable)
        low, high = values[places[0]], values[places[-1] + 1]

        def cell(x: Array) -> Array:
            scaled = (x - low) * (_CELLS / (high - low))
            return np.asarray(np.clip(scaled, 0, _CELLS, out=scaled).astype(np.intp))

        sums = np.zeros(_CELLS + 1)
        for rows in row_blocks(len(x)):
            np.add.at(sums, cell(x[rows]), self._residual[rows])
        cells = cell(values[places])
        places = places[np.diff(cells, append=_CELLS + 1) > 0]
        statistic = np.cumsum(sums)[cell(values[places])] ** 2 / left[places]
        best = int(statistic.argmax())
        if statistic[best] < self._worth_a_look:
            return None
        first = values[places[max(best - 1, 0)]] if best else low
        last = values[places[best + 1]] if best + 1 < len(places) else high

        near = np.flatnonzero((x >= first) & (x <= last))
        near = near[ascending_order(x[near])]
        ends = level_ends(x[near])
        before = sum(self._residual[rows] @ (x[rows] < first) for rows in row_blocks(len(x)))
        score = before + np.cumsum(self._residual[near])[ends[:-1]]
        variance = np.interp(x[near[ends[:-1]]], values[:-1][usable], left[usable])
        return _either_side(x[near[ends]], score, variance, variance > 0)


def _either_side(values: Array, score: Array, variance: Array, usable: Array) -> list[float]:
    statistic = np.where(usable, score**2 / np.maximum(variance, 1e-300), -1)
    best = int((statistic >= statistic.max() * (1 - 1e-9)).argmax())
    return list(values[best : best + 2].tolist())


def _after_the_line(sample: Sample, some: slice | Array) -> tuple[Array, Array, Array]:
    """The residuals of all rows; and of some, the variances and the weighted columns of the fit."""
    if sample.training:
        residual = np.empty(len(sample))
        for rows in row_blocks(len(sample)):
            residual[rows] = sample.block(rows).residual
        return residual, sample.block(some).variance, sample.fitted_span(some)
    line = np.vander(np.clip(sample.eta, -12, 12), 2)
    p = fit_binomial(line, sample.y, sample.trials, np.zeros(len(sample))).p
    variance = (sample.trials * p * (1 - p))[some]
    return sample.y - sample.trials * p, variance, line[some] * np.sqrt(variance)[:, None]

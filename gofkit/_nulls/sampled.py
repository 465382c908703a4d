"""Rows from a sampling design: clusters, strata and weights."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Self

import numpy as np

from gofkit._nulls import outcome_weights
from gofkit._nulls.base import Blocks, Null, SampledTrials
from gofkit._nulls.projection import bin_scores
from gofkit._nulls.sampled_sums import SampledSums
from gofkit._nulls.self_normalised import Summands, sampled_variance
from gofkit._nulls.sparse_rows import excess_kurtosis
from gofkit._nulls.spread import ClusterSpread, Spread, Squares
from gofkit._numerics.arrays import Array, Some, row_blocks
from gofkit._numerics.linalg import orthonormalize
from gofkit._numerics.links import LEAST_VARIANCE
from gofkit._rows.rows import Rows
from gofkit._rows.sampling import FEWEST, Sampling, effective_count
from gofkit._rows.table import Table
from gofkit._utils.errors import NotApplicable

_MOST_CELLS = 300_000_000
# A cluster's residuals are corrected for the fit if its rows' leverages add up to more than this.
_NOTABLE_LEVERAGE = 0.02
# A weighted fit is fragile at this excess kurtosis of its scores. By judgement.
_FRAGILE_KURTOSIS = 1.0


@dataclass(eq=False, repr=False)
class Sampled(Null):
    """`working` is the null that the weighted rows would have if they were independent.

    It gives each statistic its form. The weights and the clusters then give its covariance.

    The other fields are for a subgroup. On training rows, the first two have the clusters' scores
    for the fit in all other rows, and the covariance that the model gives their sum. The last has
    the `weights` as all rows show them, if the subgroup has too few of one outcome.
    """

    working: Null
    elsewhere: Array | None = None
    expected_elsewhere: Array | None = None
    known_weights: Array | None = None

    independent = False
    why_skipped = "This test needs independent rows without sampling weights."

    @property
    def sampling(self) -> Sampling:
        assert self.rows.sampling is not None
        return self.rows.sampling

    def unmet(self, needs: Collection[str], supports: Collection[str]) -> str:
        if "sampling" not in supports:
            return self.why_skipped
        if self.sampling.df < FEWEST:
            are = "lie in too few clusters" if self.sampling.is_clustered else "are too few"
            return f"These rows {are}: {FEWEST + 1} are needed for a variance."
        if self.whole_fit and self._effective_information < self.rank:
            return (
                "The fit has more coefficients than its outcomes are worth. Test on holdout rows."
            )
        if self.whole_fit and self.sampling.is_clustered and self._df_after_fit < FEWEST / 2:
            return "The fit has nearly a coefficient for each cluster. Test on new clusters."
        # A fit absorbs a dominant cluster's error, whose variance then cannot be seen.
        sizes = self.sampling.totals(self.rows.trials)
        is_dominated = sizes.max() > max(sizes.sum() / 5, 10 * sizes.mean())
        if self.whole_fit and self.sampling.is_clustered and is_dominated:
            return "One cluster is so large that it decides the fit. Test on new clusters."
        # Under weights by outcome, a fit biases the bins' sums. Up to six columns kept the size.
        is_biased = "sums" in supports and self.whole_fit and not np.allclose(*self.weights)
        is_biased = is_biased and self.rank > max(self._effective_information**0.5, 6)
        # The tests that hold in subgroups read a few smooth shapes. The others read each bin.
        if is_biased or ("subgroups" not in supports and self._is_fragile):
            return "The fit rests on a few heavy rows, so this test would reject too often."
        return self.working.unmet([*needs, "design"], supports)

    def of_predictions(self, rows: Rows) -> Null:
        working = self.working.of_predictions(rows)
        return working if rows.sampling is None else type(self)(rows, working)

    def take(self, chosen: Array, rows: Rows | None = None) -> Self:
        known = None if self.known_weights is None else self.known_weights[:, chosen]
        working = self.working.take(chosen, rows)
        return replace(self, rows=working.rows, working=working, known_weights=known)

    def detached(self, rows: Rows, copy: Callable[[Array], Array]) -> Self:
        return replace(self, rows=rows, working=self.working.detached(rows, copy))

    def part(self, chosen: Array) -> Null:
        working = self.working.part(chosen)
        part = type(self)(working.rows, working)
        # Subgroups are often sampled at rates of their own, which all rows together would blur.
        if not outcome_weights.show_both_weights(part.sampling):
            part.known_weights = self.weights[:, chosen]
        if self.whole_fit is not None:
            part.elsewhere = self.fit_totals - part.fit_totals
            expected = self.expected_of_fit - part.expected_of_fit
            # The subgroup's tail takes the other rows' sum as normal. One unlikely outcome among
            # them would then be blamed on it, so their variance is at least that observed.
            excess, axes = np.linalg.eigh(part.elsewhere.T @ part.elsewhere - expected)
            excess = excess.clip(0) * (not self.sampling.is_clustered)
            part.expected_elsewhere = expected + (axes * excess) @ axes.T
        return part

    # The form of the model is that of the working null.
    training = property(attrgetter("working.training"))
    regression = property(attrgetter("working.regression"))
    whole_fit = property(attrgetter("working.whole_fit"))
    rank = property(attrgetter("working.rank"))

    def span(self, block: Some) -> Array:
        return self.working.span(block)

    def absorbed(self, table: Table) -> Array:
        return self.working.absorbed(table)

    @cached_property
    def weights(self) -> Array:
        """Each row's sampling weight, were it a non-event and were it an event."""
        if self.known_weights is not None:
            return self.known_weights
        return outcome_weights.weights_by_outcome(self.rows, self.sampling)

    @cached_property
    def _df_of_weights(self) -> float:
        return outcome_weights.df_of_guess(self.weights, self.sampling)

    def sampled_trials(self, block: Some) -> SampledTrials:
        rows, count = self.rows.block(block), self.sampling.trials[block]
        if_not, if_event = self.weights[:, block]
        total = rows.p * if_not + (1 - rows.p) * if_event
        variance = count * rows.unit_variance(slice(None)) * if_not * if_event / total**2
        inflation = if_not * if_event * count / rows.trials
        return SampledTrials(
            count, rows.p * if_not / total, np.maximum(variance, LEAST_VARIANCE), inflation
        )

    @cached_property
    def _df_after_fit(self) -> float:
        """Less those that the fit or the line spends on the differences between the clusters."""
        variance = self.rows.variance
        totals = self._totals(self._fit_or_line(), self.rank + self._line.shape[1], variance**0.5)
        spent = (totals**2).sum(axis=1) @ (1 / self.sampling.totals(variance).clip(1e-300))
        return float(self.sampling.df + 1 - spent)

    @cached_property
    def _effective_information(self) -> float:
        """The outcomes' total variance, over the design effects of the weights and the clusters."""
        variance, effect = self.rows.variance, 1.0
        if self.sampling.is_clustered and self.rank:
            totals = self._totals(self._span_blocks(), self.rank, self._restored)
            effect = max((totals**2).sum() / self.expected_of_fit.trace(), 1)
        of_weights = np.average(self.sampled_trials(slice(None)).inflation, weights=variance)
        return float(variance.sum() / of_weights / effect)

    @cached_property
    def _is_fragile(self) -> bool:
        if self.whole_fit is None or np.allclose(self.weights, 1) or not self.rank:
            return False
        kurtosis = excess_kurtosis(self, self._span_blocks) / self.expected_of_fit.trace() ** 2
        return bool(kurtosis * self.rank > _FRAGILE_KURTOSIS)

    @cached_property
    def _standardised(self) -> Array:
        return np.asarray(self.rows.residual / np.sqrt(self.rows.variance))

    @cached_property
    def _line(self) -> Array:
        """On holdout rows, the span that a fit of the level and the slope would have."""
        if self.rank:
            return np.empty((len(self.rows), 0))
        eta, variance = self.rows.eta, self.rows.variance
        centred = eta - np.average(eta, weights=variance)
        # Beyond three standard deviations, a few wrong certainties would steer it.
        most = 3 * np.average(centred**2, weights=variance) ** 0.5
        line = np.vander(centred.clip(-most, most), 2, increasing=True)
        return orthonormalize(line * np.sqrt(variance)[:, None])[0]

    def _fit_or_line(self) -> Iterable[tuple[slice, Array]]:
        return self._span_blocks() if self.rank else [(slice(None), self._line)]

    @cached_property
    def _restored(self) -> Array:
        """The standardised residuals around the fit or the line, with what that took put back.

        This is the correction CR2 of Bell and McCaffrey (2002), for each cluster.
        """
        residual = self._standardised - self._line @ (self._standardised @ self._line)
        span = self.span if self.rank else self._line.__getitem__
        leverage = [(own**2).sum(axis=1) for _, own in self._fit_or_line()]
        for own in np.flatnonzero(self.sampling.totals(np.hstack(leverage)) > _NOTABLE_LEVERAGE):
            rows = np.flatnonzero(self.sampling.cluster == own)
            axes, roots, _ = np.linalg.svd(span(rows), full_matrices=False)
            growth = np.where(roots < 1 - 1e-6, np.maximum(1 - roots**2, 1e-6) ** -0.5 - 1, 0)
            residual[rows] += axes @ (growth * (residual[rows] @ axes))
        return np.asarray(residual)

    @cached_property
    def _restored_squares(self) -> Array:
        """Each row's weighted sum of squares of its trials, around the rate of `_restored`."""
        rows = self.rows
        rate = (rows.y - self._restored * np.sqrt(rows.variance)) / rows.trials
        return np.asarray(_squares(rows, rate) * rows.trials / self.sampling.trials)

    @cached_property
    def _correlation(self) -> float:
        """That of two trials in a cluster. A large cluster counts by its trials, not its pairs."""
        rows, totals = self.rows, self.sampling.totals
        weight, deviation = rows.trials / self.sampling.trials, np.sqrt(rows.variance)
        seen = totals(deviation * self._restored) ** 2 - totals(self._restored_squares)
        most = totals(deviation * np.sqrt(rows.trials)) ** 2 - totals(weight * rows.variance)
        per_trial = 1 / np.maximum(totals(rows.trials), 1e-300)
        return float(np.clip(seen @ per_trial / max(most @ per_trial, 1e-300), 0, 1))

    def _deviations(self, blocks: Blocks, fitted: Array) -> tuple[Array, Array]:
        """Those of the clusters' scores for a test, and their degrees of freedom.

        A real error must not pass for noise. The residuals have lost any in the level and slope,
        and the other shapes are centred on each cluster's share.
        """
        sampling, line = self.sampling, self._line
        totals = self._cluster_scores(blocks, fitted, self._restored)
        of_line = self._totals([(slice(None), line)], line.shape[1], self._restored)
        of_line = of_line @ sum(line[block].T @ Z for block, Z in blocks())
        deviations, df = sampling.deviations_about_shares(totals - of_line, self.rows.variance)
        deviations += sampling.deviations(of_line) * (1 - 1 / len(totals)) ** 0.5
        if not self.rank:
            return deviations, np.maximum(df - sampling.df + self._df_after_fit, df / 2)
        return deviations, df * (min(self._df_after_fit / sampling.df, 1) if self.whole_fit else 1)

    def _span_blocks(self) -> Iterable[tuple[slice, Array]]:
        return ((block, self.span(block)) for block in row_blocks(len(self.rows), self.rank))

    def _totals(self, blocks: Iterable[tuple[slice, Array]], width: int, residual: Array) -> Array:
        """Each cluster's sum of standardised residuals, under each column of loadings."""
        totals = self._no_totals(width)
        for block, loadings in blocks:
            self.sampling.add_to(totals, loadings * residual[block, None], block)
        return totals

    def _no_totals(self, width: int) -> Array:
        count = len(self.sampling.stratum)
        if count * width > _MOST_CELLS:
            raise NotApplicable(
                f"{count:,} clusters by {width:,} columns are more than the {_MOST_CELLS:,} sums "
                "that are kept. Use fewer groups or terms."
            )
        return np.zeros((count, width))

    @cached_property
    def fit_totals(self) -> Array:
        return self._totals(self._span_blocks(), self.rank, self._standardised)

    @cached_property
    def expected_of_fit(self) -> Array:
        return self._expected(self._span_blocks())

    def _expected(self, blocks: Iterable[tuple[slice, Array]]) -> Array:
        return np.asarray(sum((Z.T * self.sampled_trials(b).inflation) @ Z for b, Z in blocks))

    def _expected_beyond(self, fitted: Array) -> Array:
        if self.expected_elsewhere is None:
            return np.zeros(())
        return np.asarray(fitted.T @ self.expected_elsewhere @ fitted)

    def _cluster_scores(self, blocks: Blocks, fitted: Array, residual: Array) -> Array:
        totals = self._totals(blocks(), fitted.shape[1], residual)
        return totals if self.elsewhere is None else totals - self.elsewhere @ fitted

    def _sandwich(self, blocks: Blocks, fitted: Array) -> Array:
        totals = self._cluster_scores(blocks, fitted, self._standardised)
        deviations = self.sampling.deviations(totals)
        return np.asarray(deviations.T @ deviations)

    def spread(self, blocks: Blocks, fitted: Array) -> Spread:
        beyond, sandwich = self._expected_beyond(fitted), partial(self._sandwich, blocks, fitted)
        rows, sampling, expected = self.rows, self.sampling, self._expected(blocks()) + beyond
        are_guessed, df_of_weights = outcome_weights.are_guessed(self.weights), self._df_of_weights
        if not (sampling.is_clustered or are_guessed):
            return Spread(expected, sandwich, df=df_of_weights)
        squares, weight = _squares(rows, rows.p) / rows.variance, rows.trials / sampling.trials
        factors = [squares * weight, squares, np.ones(len(rows))]
        if sampling.is_clustered:
            factors += [weight, self._restored_squares / rows.variance]
        sums = beyond + sum(
            np.array([(Z.T * f[block]) @ Z for f in factors]) for block, Z in blocks()
        )
        singles = Squares(*sums[:3])
        guessed = singles if are_guessed else None
        if not sampling.is_clustered:
            return Spread(expected, sandwich, guessed=guessed, df=df_of_weights)
        # The weights count here, as the numbers of sampled rows may give a cluster's outcomes away.
        alike = self._totals(blocks(), fitted.shape[1], np.sqrt(rows.trials))
        deviations, df = self._deviations(blocks, fitted)
        outcomes = (sampling.totals(own) for own in (rows.y, rows.trials - rows.y))
        return ClusterSpread(
            expected,
            sandwich,
            deviations,
            sums[4],
            expected + alike.T @ alike - (sums[3] - beyond),
            self._correlation,
            singles,
            df,
            max(float(min(map(effective_count, outcomes))), 1),
            guessed=guessed,
            df=df_of_weights,
        )

    def self_normaliser(self, summands: Iterable[Summands], fitted: Array) -> Array:
        totals = self._no_totals(fitted.shape[1])
        if self.elsewhere is not None:
            totals -= self.elsewhere @ fitted
        weight = self.rows.trials / self.sampling.trials
        expected = self.sampled_trials(slice(None)).inflation
        return sampled_variance(summands, self.sampling, weight, expected, totals)

    def bin_covariance(self, table: Table) -> Array:
        """The clusters add the correlation of the residuals around each bin's own event rate."""
        blocks, fitted = bin_scores(self, table, np.eye(len(table)))
        expected = self._expected(blocks()) + self._expected_beyond(fitted)
        if not self.sampling.is_clustered:
            return expected
        terms = self.sums.around_own_rates(table)
        totals = self._cluster_scores(blocks, fitted, terms.value / np.sqrt(self.rows.variance))
        deviations = self.sampling.deviations(totals)
        seen = table.sum(terms.squares)
        deviations *= np.sqrt(table.sum(terms.variance) / np.where(seen > 0, seen, np.inf))
        between = deviations.T @ deviations
        return np.asarray(between + np.diag((expected - between).diagonal().clip(0)))

    @cached_property
    def sums(self) -> SampledSums:
        return SampledSums(self.rows, self.sampling, self.weights)


def _squares(rows: Rows, rate: Array) -> Array:
    return np.asarray(rows.y * (1 - rate) ** 2 + (rows.trials - rows.y) * rate**2)

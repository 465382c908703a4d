"""The parametric bootstrap: outcomes drawn from the predictions, and the model fitted again."""

from dataclasses import dataclass, replace

import numpy as np

from gofkit._nulls.base import Null
from gofkit._nulls.patterns import expanded, patterns, pooled
from gofkit._nulls.regression import Regression
from gofkit._nulls.training import NO_DESIGN
from gofkit._numerics.arrays import Array
from gofkit._rows.rows import Rows
from gofkit._sample.data_set import DataSet, Refit
from gofkit._utils.errors import NotApplicable

# The entries in a batch of replicates, and the bounds on its size. They fix the random streams.
_BATCH_CELLS = 1 << 16
_BATCH_SIZES = (4, 250)
_CHECK_FITS = 5
# A refit gives the model back if the squared distance between their predictions, in variances, is
# below the first number plus so many times the refits' own scatter. One coefficient's sampling
# error adds 1. By judgement; studies.classifiers measures the result.
_SAME_MODEL = 0.05
_TIMES_ITS_NOISE = 4.0
_TEST_ELSEWHERE = "Test it on holdout rows."


@dataclass(frozen=True)
class Bootstrap:
    """`rows` are in a canonical order. `fit` is None if nothing was fitted to them."""

    rows: Rows
    fit: Regression | None

    note = ""

    @classmethod
    def of_patterns(cls, null: Null) -> "Bootstrap":
        """For a null whose rows are pooled already."""
        if null.training and null.whole_fit is None:
            raise NotApplicable(NO_DESIGN)
        return cls(null.rows, null.whole_fit)

    @property
    def batch(self) -> int:
        """Replicates per task: set by the rows alone, so that no answer depends on the workers."""
        return min(max(_BATCH_CELLS // len(self.rows) // 2 * 2, _BATCH_SIZES[0]), _BATCH_SIZES[1])

    def redraw(self, rng: np.random.Generator, count: int) -> Array:
        """Event counts, one column per replicate."""
        rows, p = self.rows, self.rows.p[:, None]
        outcomes = (rng.random((len(rows), count)) < p).astype(np.float64)
        several = np.flatnonzero(rows.trials > 1)
        trials = rows.trials[several, None].astype(np.int64)
        # NumPy changes its method at p = 1/2, so the last bit of p could change every draw.
        digits, exponent = np.frexp(p[several])
        rounded = np.ldexp(np.round(digits, 12), exponent)
        outcomes[several] = rng.binomial(trials, rounded, (len(several), count))
        return outcomes

    def refit(self, outcomes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The predictions after each column of outcomes, or one for all; and which are usable."""
        if self.fit is None:
            return self.rows.p[:, None], np.ones(outcomes.shape[1], dtype=bool)
        fit = self.fit.fit(outcomes)
        return fit.p, fit.converged


def bootstrap_of(data_set: DataSet) -> Bootstrap:
    """The user's own estimator comes before a design."""
    null = data_set.null
    if not null.independent:
        raise NotApplicable("The bootstrap needs independent rows. Use method='exact'.")
    if null.rows.is_summary or (null.training and data_set.is_subgroup):
        raise NotApplicable("The bootstrap needs all rows of the sample. Use method='exact'.")
    if data_set.estimator is None:
        return Bootstrap.of_patterns(pooled(null))
    own = data_set.as_reported
    unordered = own.of_predictions(own.rows)
    given = EstimatorBootstrap(expanded(unordered).rows, None, data_set.estimator)
    ordered = replace(given, rows=expanded(unordered.take(patterns(unordered)[0])).rows)
    rng = np.random.default_rng(0)
    if not given.gives_the_model_back():
        ordered.require_reproducible(rng)
    ordered.require_unbiased(rng)
    return ordered


@dataclass(frozen=True)
class EstimatorBootstrap(Bootstrap):
    """Each replicate fits the user's estimator again."""

    estimator: Refit

    note = "This tests your own probabilities, by refitting your estimator."
    batch = 1

    def refit(self, outcomes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        p = np.full(outcomes.shape, np.nan)
        for number, y in enumerate(outcomes.T):
            # Rows in order of p would ruin any inner folds that are not shuffled.
            order = rng.permutation(len(y))
            p[order, number] = self.predict(order, y, int(rng.integers(2**31)))
        return p, np.isfinite(p).all(axis=0)

    def predict(self, order: Array, y: Array, seed: int) -> Array | float:
        """The predictions of a fit to the rows in this order, or NaN if it fails."""
        positions = self.rows.positions
        if not 0 < y.sum() < len(y):
            return np.nan
        try:
            return self.estimator(order if positions is None else positions[order], y[order], seed)
        except (ValueError, ArithmeticError):  # Other replicates may yet be fitted.
            return np.nan

    def require_unbiased(self, rng: np.random.Generator) -> None:
        """An estimator that misses the level of any outcomes would pass, by missing it again."""
        spread = np.sqrt(self.rows.variance.sum())
        seen = self.rows.residual.sum() / spread
        if abs(seen) < 2:
            return
        outcomes = self.redraw(rng, _CHECK_FITS)
        p, usable = self.refit(outcomes, rng)
        if usable.any() and (outcomes - p)[:, usable].sum(axis=0).mean() * np.sign(seen) > spread:
            raise NotApplicable(
                "The estimator does not aim at calibration: it misses the event rate of the rows "
                "that it is fitted to, as with class weights, priors or resampling. Its refits "
                f"would share that error and hide it. {_TEST_ELSEWHERE}"
            )

    def gives_the_model_back(self) -> bool:
        rows = self.rows
        again = self.predict(np.arange(rows.n), rows.y, 0)
        return bool(((again - rows.p) ** 2 / (rows.variance + 1e-4)).sum() < _SAME_MODEL)

    def require_reproducible(self, rng: np.random.Generator) -> None:
        """A refit to the true outcomes must give the model back, up to its own randomness."""
        rows = self.rows
        p, usable = self.refit(np.tile(rows.y[:, None], _CHECK_FITS), rng)
        if usable.sum() < 2:
            raise NotApplicable(f"The estimator cannot be fitted to X and y. {_TEST_ELSEWHERE}")
        p, weight = p[:, usable], 1 / (rows.variance + 1e-4)
        distance, noise = weight @ (rows.p - p.mean(axis=1)) ** 2, weight @ p.var(axis=1, ddof=1)
        if distance > _SAME_MODEL + _TIMES_ITS_NOISE * noise:
            raise NotApplicable(
                "Refitting the estimator to X and y does not give this model back: it was fitted "
                "to other rows, or with sample_weight or other arguments. Pass whole-number "
                f"weights as weights=, or else {_TEST_ELSEWHERE.lower()}"
            )

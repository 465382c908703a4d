"""BAGofT (Zhang, Ding and Yang 2023): learn a partition on some rows, and test it on the others."""

from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
import scipy

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, Resampler, fit_binomial

_FEWEST_ROWS = 60


@dataclass(frozen=True)
class _Procedure:
    rows: Sample
    features: Array
    splits: int
    trees: int

    def evidence(self, y: Array, rng: np.random.Generator) -> float:
        """One minus the mean p-value of the splits, so that large is extreme."""
        pvalues = np.array([self._split(y, rng) for _ in range(self.splits)])
        usable = pvalues[~np.isnan(pvalues)]
        return 1 - float(usable.mean()) if 2 * len(usable) >= self.splits else np.nan

    def null(self, rng: np.random.Generator, count: int) -> Array:
        outcomes = rng.random((count, len(self.rows))) < self.rows.p
        return np.array([self.evidence(y.astype(np.float64), rng) for y in outcomes])

    def _split(self, y: Array, rng: np.random.Generator) -> float:
        from sklearn.ensemble import RandomForestRegressor

        rows, n = self.rows, len(y)
        held = rng.permutation(n) < min(5 * np.sqrt(n), n / 2)
        p = rows.p
        if rows.training:
            # Rows with no trials take no part in the fit, but are predicted by it.
            trials = (~held).astype(np.float64)
            fit = fit_binomial(rows.X, y * trials, trials, rows.linear_predictor, rows.link)
            if not fit.converged:
                return np.nan
            p = fit.p
        gap, variance = y - p, np.maximum(p * (1 - p), 1e-12)
        forest = RandomForestRegressor(
            self.trees, min_samples_leaf=int(np.sqrt(n)), random_state=int(rng.integers(2**31))
        )
        risk = forest.fit(self.features[~held], (gap / np.sqrt(variance))[~held]).predict(
            self.features
        )

        def sums(cells: Array, part: Array) -> tuple[float, int]:
            total = np.bincount(cells[part], variance[part])
            used = total > 0
            squares = np.bincount(cells[part], gap[part])[used] ** 2 / total[used]
            return squares.sum(), used.sum()

        # The number of cells is the one whose last cell adds most on the learning rows.
        counts = range(1, max(int(held.sum() / np.sqrt(n)), 2) + 1)
        partitions = [
            np.quantile(risk[~held], np.arange(1, k) / k).searchsorted(risk) for k in counts
        ]
        gains = np.diff([sums(cells, ~held)[0] for cells in partitions], prepend=0)
        statistic, df = sums(partitions[gains.argmax()], held)
        return float(scipy.special.chdtrc(df, statistic))


def bagoft(
    sample: Sample,
    *,
    rng: np.random.Generator,
    resampler: Resampler,
    splits: int = 10,
    replicates: int = 100,
    trees: int = 20,
) -> Result:
    if find_spec("sklearn") is None:
        raise NotApplicable("This needs scikit-learn: install gofkit's extra, gofkit[sklearn].")
    if sample.n < _FEWEST_ROWS:
        raise NotApplicable(f"Splitting needs {_FEWEST_ROWS} rows, and there are {sample.n}.")
    rows = sample.pooled.expanded
    # A forest reads only the order within each column, and ranks do not depend on units.
    ranks = [np.unique(column, return_inverse=True)[1] for column in rows.features(False).T]
    procedure = _Procedure(rows, np.array(ranks, dtype=np.float32).T, splits, trees)
    observed = procedure.evidence(rows.y, rng)
    if np.isnan(observed):
        raise NotApplicable("Most fits to the learning rows meet separation.")
    result = resampler.compare(observed, procedure.null, replicates)
    return replace(result, statistic=1 - observed)


TESTS = [
    GofTest(
        "bagoft",
        bagoft,
        family="covariate",
        purpose="Any misfit that a random forest can find",
        citation="Zhang, Ding and Yang (2023)",
        needs=["design", "covariates"],
        cost="minutes",
        limit=50_000,
    )
]

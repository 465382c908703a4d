"""BAGofT (Zhang, Ding and Yang 2023): learn a partition on some rows, and test it on the others."""

import math
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
import scipy

from gofkit import NotApplicable, Result, Sample
from gofkit.toolkit import Array, Resampler, fit_binomial
from gofkit_builtin.covariate.standardised import coordinates
from gofkit_builtin.family import Family

_FEWEST_ROWS = 60

TESTS = Family("covariate", needs=["design", "covariates"])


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
        seed = int(rng.integers(2**31))
        forest = RandomForestRegressor(
            self.trees, min_samples_leaf=math.isqrt(n), random_state=seed
        )
        forest.fit(self.features[~held], (gap / np.sqrt(variance))[~held])
        risk = forest.predict(self.features)

        def sums(cells: Array, part: Array) -> tuple[float, int]:
            total = np.bincount(cells[part], variance[part])
            used = total > 0
            squares = np.bincount(cells[part], gap[part])[used] ** 2 / total[used]
            return squares.sum(), used.sum()

        # The number of cells is the one whose last cell adds most on the learning rows.
        counts = range(1, max(int(held.sum() / np.sqrt(n)), 2) + 1)
        cuts = (np.quantile(risk[~held], np.arange(1, k) / k) for k in counts)
        partitions = [own.searchsorted(risk) for own in cuts]
        gains = np.diff([sums(cells, ~held)[0] for cells in partitions], prepend=0)
        statistic, df = sums(partitions[gains.argmax()], held)
        return float(scipy.special.chdtrc(df, statistic))


@TESTS.add(
    "Any misfit that a random forest can find",
    citation="Zhang, Ding and Yang (2023)",
    cost="minutes",
    limit=50_000,
)
def bagoft(
    sample: Sample,
    *,
    rng: np.random.Generator,
    resampler: Resampler,
    splits: int = 10,
    replicates: int = 100,
    trees: int = 20,
) -> Result:
    """Let a random forest look for misfit, and test it on other rows.

    Parameters
    ----------
    splits : int, default 10
        The number of random splits of the rows.
    replicates : int, default 100
        The number of redrawn samples.
    trees : int, default 20
        The number of trees in each forest.
    max_rows : int or None, default 50000
        The test is skipped on more rows than this. None lifts the limit.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y, for every
    value of the covariates. The alternative is any error that a random forest can
    learn.

    Statistic. Each split sets aside about 5 sqrt(n) of the n rows, and at most
    half. On the other rows, a forest learns the Pearson residuals from the
    covariates. Quantiles of its predictions form a few cells. On the rows that
    were set aside, a cell has O events, E = sum(p) expected events, and the
    variance V = sum(p (1 - p))::

        T = sum((O - E)^2 / V)

    T gives a p-value from a chi-square with a degree of freedom for each cell. The
    statistic is the mean of these p-values over the splits, so a small value is
    extreme.

    Null distribution. The whole procedure is repeated on outcomes that are redrawn
    from p. On training rows, every split fits the regression again without the
    rows that it sets aside. On holdout rows p stays fixed.

    Limits. Few rows are tested, so the test is weak against a faint misfit. It
    needs scikit-learn and at least 60 rows. Its p-value cannot be below
    1 / (replicates + 1).

    References
    ----------
    Zhang, Ding and Yang (2023). Journal of the American Statistical Association
    118, 1115-1125.
    """
    if find_spec("sklearn") is None:
        raise NotApplicable("This needs scikit-learn: install gofkit's extra, gofkit[sklearn].")
    if sample.n < _FEWEST_ROWS:
        raise NotApplicable(f"Splitting needs {_FEWEST_ROWS} rows, and there are {sample.n}.")
    rows = sample.pooled.expanded
    # A forest reads only the order within each column, and ranks do not depend on units.
    columns = coordinates(rows, standardize=False).columns
    ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
    procedure = _Procedure(rows, np.array(ranks, dtype=np.float32).T, splits, trees)
    observed = procedure.evidence(rows.y, rng)
    if np.isnan(observed):
        raise NotApplicable("Most fits to the learning rows meet separation.")
    result = resampler.compare(observed, procedure.null, replicates)
    return replace(result, statistic=1 - observed)

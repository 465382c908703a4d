"""Pooling the reports of imputed data: python -m studies.imputation."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import gofkit
from studies.common import in_parallel, scaled, show


@dataclass(frozen=True)
class Cohort:
    """A holdout sample for a logit in x and z, whose z is `missing` more often where x is large.

    The truth has this `slope` on the model's log-odds, and a `bend` in z. The imputation model is
    "linear" in x and y, the same "without y", or the "true" one, which knows of the bend.
    """

    n: int = 1000
    level: float = -0.8
    spread: float = 1.2
    slope: float = 1.0
    bend: float = 0.0
    missing: float = 0.3
    imputation: str = "linear"

    def _log_odds(self, x, z):
        return self.spread * (x + z) / np.sqrt(2.6)

    def _truth(self, x, z):
        return expit(self.level + self.slope * self._log_odds(x, z) + self.bend * (z * z - 1))

    def _imputed(self, rng, x, y, z, gaps):
        if self.imputation == "true":
            steps = np.linspace(-6, 6, 241)
            grid = 0.3 * x[gaps, None] + 0.91**0.5 * steps
            chance = abs(1 - y[gaps, None] - self._truth(x[gaps, None], grid))
            mass = (chance * stats.norm.pdf(steps)).cumsum(axis=1)
            picked = (mass < rng.random((len(mass), 1)) * mass[:, -1:]).sum(axis=1)
            return grid[np.arange(len(grid)), picked]
        X = np.column_stack([np.ones(len(x)), x, y])[
            :, : 2 if self.imputation == "without y" else 3
        ]
        inverse = np.linalg.pinv(X[~gaps].T @ X[~gaps])
        fitted = inverse @ X[~gaps].T @ z[~gaps]
        variance = ((z - X @ fitted)[~gaps] ** 2).sum() / rng.chisquare((~gaps).sum() - len(fitted))
        drawn = rng.multivariate_normal(fitted, variance * inverse)
        return X[gaps] @ drawn + variance**0.5 * rng.normal(size=gaps.sum())

    def reports(self, rng, count):
        x = rng.normal(size=self.n)
        z = 0.3 * x + 0.91**0.5 * rng.normal(size=self.n)
        y = (rng.random(self.n) < self._truth(x, z)) * 1
        gaps = (x + rng.normal(size=self.n)) / 2**0.5 > stats.norm.isf(self.missing)
        for _ in range(count):
            filled = z.copy()
            filled[gaps] = self._imputed(rng, x, y, z, gaps)
            p = expit(self.level + self._log_odds(x, filled))
            yield gofkit.run(X=filled if self.bend else None, y=y, p=p, tests="overall")


def d2(pvalues):
    """The rule of Li, Meng, Raghunathan and Rubin (1991), on chi-squares of 1 degree of freedom."""
    squares, count = stats.chi2.isf(pvalues.clip(1e-300), 1), len(pvalues)
    ratio = (1 + 1 / count) * np.sqrt(squares).var(ddof=1) + 1e-12
    statistic = (squares.mean() - (count + 1) / (count - 1) * ratio) / (1 + ratio)
    return stats.f.sf(max(statistic, 0), 1, (count - 1) * (1 + 1 / ratio) ** 2)


COHORTS = {
    "true model": Cohort(),
    "true model, 60% missing": Cohort(missing=0.6),
    "true model, strong predictors": Cohort(spread=3.5),
    "true model, imputed without y": Cohort(imputation="without y"),
    "slope 0.78, nothing missing": Cohort(slope=0.78, missing=0),
    "slope 0.78": Cohort(slope=0.78),
    "a bend in z, nothing missing": Cohort(bend=0.2, missing=0),
    "a bend in z, imputed by a line": Cohort(bend=0.2),
    "a bend in z, imputed with the bend": Cohort(bend=0.2, imputation="true"),
}


def rejections(cohort, seed):
    warnings.simplefilter("ignore")
    reports = list(cohort.reports(np.random.default_rng([2026, seed]), 10 if cohort.missing else 2))
    pooled, pvalues = gofkit.pool(reports), np.array([report.pvalue for report in reports])
    slope = pooled.summary().loc["slope"]
    return {
        "pool": pooled.pvalue <= 0.05,
        "the D2 rule": d2(pvalues) <= 0.05,
        "one imputation": pvalues[0] <= 0.05,
        "the slope is covered": np.nan
        if cohort.bend
        else slope.lower <= cohort.slope <= slope.upper,
    }


if __name__ == "__main__":
    rates = {
        name: pd.DataFrame(in_parallel(partial(rejections, cohort), range(scaled(400)))).mean()
        for name, cohort in COHORTS.items()
    }
    show("Rejection rates", pd.DataFrame(rates).T.rename_axis("cohort"))

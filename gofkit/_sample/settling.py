"""Makes sure that a training sample is a maximum-likelihood fit, as the training nulls assume."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gofkit._errors import listing
from gofkit._nulls.regression import Regression
from gofkit._nulls.training import Training
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import NEARLY_CERTAIN, is_separated
from gofkit._numerics.linalg import independent_columns
from gofkit._rows import bins
from gofkit._sample.subject import Subject

# Thresholds on the score statistic of the model's own columns, which is 0 at the maximum and
# about their number for a fit to other rows.
_AT_MAXIMUM = 1e-8
NOT_WORTH_A_NOTE = 1e-5

SATURATED = (
    "The model is saturated: it has a coefficient for each of its distinct rows and reproduces "
    "their event rates, so nothing is left to test. Test on holdout rows."
)
REFITTED = (
    "The fit is not at the maximum of the likelihood on these rows (it is penalised, weighted, "
    "constrained, unconverged or from other rows). The tests are of the model's form: they use its "
    "unpenalised refit. The metrics, calibration slope included, describe your own probabilities."
)
CROWDED = (
    "The model has many coefficients for so few events. Training nulls then reject too often: "
    "prefer holdout rows."
)


def settle(subject: Subject, regression: Regression) -> Subject:
    """Factorise the information; refit if the score equations fail; name what rules tests out."""
    whitener, distance = regression.factorise()
    rows, design, notes, own_rows = regression.rows, regression.design, subject.notes, None
    if whitener is None:
        kept = independent_columns(design)[1]
        if not kept:
            return replace(subject, obstacle="The design is all zeros: no coefficient was fitted.")
        if len(kept) < design.shape[1]:
            return settle(subject, regression.with_columns(kept))
    if not distance <= _AT_MAXIMUM:
        fit = regression.fit(rows.y)
        if fit.separated:
            return replace(subject, obstacle=_separation(regression, fit.p))
        if not fit.converged:
            reason = "The maximum-likelihood fit does not converge. Test on holdout rows."
            return replace(subject, obstacle=reason)
        if not distance <= NOT_WORTH_A_NOTE:
            notes, own_rows = (*notes, REFITTED), rows
        rows = rows.but(p=fit.p)
        regression = replace(regression, rows=rows, index=fit.linear_predictor)
        whitener, _ = regression.factorise()
    if whitener is None or is_separated(design, rows.p):
        return replace(subject, obstacle=_separation(regression, rows.p))
    if len(whitener) >= 10 and 4 * len(whitener) > rows.variance.sum():
        notes = (*notes, CROWDED)
    null = Training(rows, regression, whitener)
    obstacle = SATURATED if _saturated(null) else ""
    return Subject(null, notes, obstacle, own_rows, subject.estimator, subject.model_link)


def _separation(regression: Regression, p: Array) -> str:
    """The reason, with the columns that the rows of uncertain outcome leave undetermined."""
    design, names, rows = regression.design, regression.names, regression.rows
    certain = np.minimum(p, 1 - p) <= NEARLY_CERTAIN
    where = "some combination of the columns"
    if names is not None and not certain.all():
        rest = design[~certain] / np.linalg.norm(design, axis=0)
        values, vectors = np.linalg.eigh(rest.T @ rest)
        involved = np.flatnonzero((abs(vectors[:, values < 1e-12]) > 1e-3).any(axis=1))
        where = (
            f"the design, through {listing(names[j] for j in involved.tolist())},"
            if len(involved)
            else where
        )
    return (
        f"The fit is separated: {where} predicts the outcome perfectly in "
        f"{rows.trials[certain].sum():,.0f} of {rows.n:,} rows, so the likelihood has no "
        "maximum. Merge rare levels, drop the term, or test on holdout rows."
    )


def _saturated(null: Training) -> bool:
    rank, p = null.rank, null.rows.p
    first = sorted(p[: rank + 1].tolist())
    if len(first) > rank and all(high - low > 1e-9 for low, high in pairwise(first)):
        return False
    return _fewer_levels_than(p, rank + 1) and len(null.patterns[1]) <= rank


def _fewer_levels_than(p: Array, count: int) -> bool:
    # The first rows nearly always settle it, without a sort of them all.
    return all(len(bins.level_ends(np.sort(part))) < count for part in (p[: 100 * count], p))

"""The EDGE engine: the bin residuals, projected on a few shapes.

Ebrahim and El-Kotory (2026), EDGE: a closed-form directed test for the calibration of
probabilistic binary classifiers.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gofkit._engines.bootstrap import Bootstrap, bootstrap_of
from gofkit._engines.few_events import allow_for_sparse_outcomes
from gofkit._engines.resampling import Resampler
from gofkit._nulls.base import Null
from gofkit._nulls.projection import bin_scores
from gofkit._numerics.arrays import Array
from gofkit._numerics.linalg import orthonormalize
from gofkit._numerics.tails import Reference
from gofkit._rows.bins import Binning
from gofkit._rows.rows import Rows
from gofkit._rows.table import Table
from gofkit._sample.sample import Sample, data_set_of
from gofkit._types.result import Result, join_notes
from gofkit._types.spec import Basis, GofTest
from gofkit._utils.errors import NotApplicable

Shapes: TypeAlias = Callable[[Array], ArrayLike]
Method: TypeAlias = Literal["exact", "satterthwaite", "bootstrap"]

ABSORBED = 1e-8


def edge_test(basis: Basis) -> GofTest:
    return GofTest(
        f"edge_{basis.name}",
        partial(_edge, basis.function),
        family="edge",
        purpose=basis.purpose or f"Miscalibration along the shapes of the basis {basis.name}",
        citation=basis.citation or "Ebrahim and El-Kotory (2026)",
        supports=("counts", "subgroups", "sums", "sampling"),
        default=basis.default,
        provides=("shape",),
    )


def directions(shapes: Shapes, mean_p: Array, with_level: bool) -> Array:
    """The basis on these bins as orthonormal columns, led by the constant if asked."""
    columns = np.asarray(shapes(mean_p), dtype=np.float64)
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or len(columns) != len(mean_p):
        raise ValueError(
            f"The basis returned shape {columns.shape} for {len(mean_p)} bins. It must return one "
            "row per bin."
        )
    if not math.isfinite(np.vdot(columns, columns)):
        raise ValueError("The basis returned NaN or infinite values.")
    if with_level:
        columns = np.concatenate([np.ones((len(columns), 1)), columns], axis=1)
    return orthonormalize(columns)[0]


def _edge(
    shapes: Shapes,
    sample: Sample,
    *,
    resampler: Resampler,
    groups: int = 10,
    binning: Binning = "rank",
    method: Method = "exact",
    replicates: int = 1000,
    shape: bool = False,
) -> Result:
    """What the tests of all bases have in common. The basis supplies the summary.

    Parameters
    ----------
    groups : int or "auto", default 10
        The number of bins.
    binning : str or list of float, default "rank"
        The rule that forms the bins, or their cut points.
    method : {"exact", "satterthwaite", "bootstrap"}, default "exact"
        How the p-value is found: from the exact tail of the null distribution,
        from Satterthwaite's scaled chi-square, or by redrawing the outcomes and
        refitting the model in full. The bootstrap needs independent rows.
    replicates : int, default 1000
        The number of redrawn samples, if `method` is "bootstrap".
    shape : bool, default False
        Whether to add `details["shape"]`, which has each bin's mean prediction,
        its residual, and the part of that residual which the shapes explain.

    Notes
    -----
    Hypothesis. The predictions p are the true chances of the outcomes y. The
    alternative is that the errors follow a combination of the basis's shapes.

    Statistic. This is the EDGE test. The rows are put into bins by p. The shapes
    are evaluated at the bins' mean predictions and made into the orthonormal
    columns of a matrix Z, without any that depend on the others. On holdout rows
    and in subgroups a constant column is added, so the level is tested too. The
    statistic S is the squared length of the bins' residuals r along Z::

        r = sum(y - p) / sqrt(sum(p (1 - p)))    within each bin
        S = |Z'r|^2

    The vector Z'r is in `details["components"]`.

    Null distribution. On holdout rows S is chi-square, with a degree of freedom
    for each column of Z. On training rows the fit has absorbed part of each
    shape. S is then a weighted sum of independent chi-squares with one degree of
    freedom each. The weights w are the eigenvalues of::

        Z' (I - U inv(F) U') Z

    Here F is the information matrix of the fit. A bin's row of U is the gradient
    of its expected events in the coefficients, over sqrt(sum(p (1 - p))). So the
    closed form needs the design matrix of a binomial regression. For another
    classifier, use holdout rows or the bootstrap. The reported `df` is
    sum(w)^2 / sum(w^2). Unless the method is the bootstrap, `details` has
    `weights`, `pvalue_exact` and `pvalue_satterthwaite`.

    References
    ----------
    Ebrahim and El-Kotory (2026). EDGE: a closed-form directed test for the
    calibration of probabilistic binary classifiers.
    """
    data_set = data_set_of(sample)
    bootstrap = bootstrap_of(data_set) if method == "bootstrap" else None
    null = data_set.as_reported if bootstrap and data_set.estimator else data_set.null
    table, with_level = null.rows.table(groups, binning), null.whole_fit is None
    Z = directions(shapes, table.mean_p, with_level)
    if not Z.shape[1]:
        raise NotApplicable("The basis has no shape on these bins: the predictions hardly vary.")
    components = table.residual.dot(Z)
    statistic = float(components.dot(components))
    details = {"components": components, "bins": len(table)}
    if shape:
        for_design = np.sqrt(null.sums.effective_sizes(table) / table.size)
        residual, fit = table.residual * for_design, Z @ components * for_design
        details["shape"] = {"mean_p": table.mean_p, "residual": residual, "fit": fit}
    if bootstrap:
        measure = partial(_statistic, shapes, groups, binning, with_level)
        draw = partial(_replicates, bootstrap, measure)
        result = resampler.compare(statistic, draw, replicates, bootstrap.batch)
        note = join_notes(result.note, bootstrap.note)
        return replace(result, note=note, details={**details, **result.details})
    result = _closed_form(statistic, bin_reference(null, table, Z), method, table.note, details)
    return allow_for_sparse_outcomes(result, sample, table, Z)


def bin_reference(null: Null, table: Table, directions: Array) -> Reference:
    """The null of the sum of squares of these directions of the bins' residuals."""
    blocks, fitted = bin_scores(null, table, directions)
    if null.training and not len(fitted):
        raise NotApplicable(
            "On training rows the closed form needs the design of a binomial regression. Pass X, "
            "or pass the estimator with method='bootstrap', or test on holdout rows."
        )
    if spread := null.spread(blocks, fitted):
        return spread.reference(np.eye(directions.shape[1]), table.residual @ directions)
    return Reference.of_shares(1.0 - np.linalg.eigvalsh(fitted.T @ fitted))


def _closed_form(
    statistic: float, reference: Reference, method: Method, note: str, details: dict[str, object]
) -> Result:
    weights, df = reference.weights, reference.df
    if weights[0] < ABSORBED:
        raise NotApplicable("The fit absorbs every shape of the basis on these bins.")
    pvalues = {"exact": reference.tail(statistic)}
    pvalues["satterthwaite"] = reference.satterthwaite(statistic)
    details |= {"weights": np.array(weights), "unclipped_weights": reference.eigenvalues}
    details |= {f"pvalue_{name}": pvalue for name, pvalue in pvalues.items()}
    return Result("", statistic, df, pvalues[method], note=note, details=details)


def _statistic(
    shapes: Shapes, groups: int, binning: Binning, with_level: bool, rows: Rows
) -> float:
    table = rows.table(groups, binning)
    components = table.residual @ directions(shapes, table.mean_p, with_level)
    return float(components @ components)


def _replicates(
    bootstrap: Bootstrap, measure: Callable[[Rows], float], rng: np.random.Generator, count: int
) -> Array:
    outcomes = bootstrap.redraw(rng, count)
    refitted, usable = bootstrap.refit(outcomes, rng)
    pairs = zip(outcomes.T, np.broadcast_to(refitted, outcomes.shape).T, strict=True)
    drawn = (bootstrap.rows.replace(outcomes=y, p=p, log_odds=None) for y, p in pairs)
    return np.array([measure(r) if ok else np.nan for r, ok in zip(drawn, usable, strict=True)])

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
import scipy
from numpy.typing import ArrayLike

from gofkit._errors import NotApplicable
from gofkit._numerics.arrays import Array
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.linalg import orthonormalize
from gofkit._numerics.tails import chi2_sf, quadratic_form_sf
from gofkit._resampling import Resampler, batch_size, draw_outcomes
from gofkit._result import Result, join_notes
from gofkit._sample.bins import Binning
from gofkit._sample.sample import Sample
from gofkit._sample.table import Table
from gofkit._spec import Basis, GofTest

Shapes: TypeAlias = Callable[[Array], ArrayLike]
Method: TypeAlias = Literal["exact", "satterthwaite", "bootstrap"]

ABSORBED = 1e-8


def edge_test(basis: Basis) -> GofTest:
    return GofTest(
        f"edge_{basis.name}",
        partial(_edge, basis.function),
        family="edge",
        purpose=basis.purpose or f"Miscalibration along the shapes of the basis {basis.name}",
        citation="Ebrahim and El-Kotory (2026)",
        supports=("counts", "subgroups", "sums"),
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


def _level_is_free(sample: Sample) -> bool:
    """Whether the overall level is left to test, as no fit to just these rows has set it."""
    return sample._design is None or sample._is_part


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
    if method == "bootstrap":
        sample = sample._as_reported() if sample._refit is not None else sample
    elif sample.training and sample._design is None:
        raise NotApplicable(
            "On training rows the closed form needs the design of a binomial regression. Pass X, "
            "or pass the estimator with method='bootstrap', or test on holdout rows."
        )
    table = sample.table(groups, binning)
    Z = directions(shapes, table.mean_p, _level_is_free(sample))
    if not Z.shape[1]:
        raise NotApplicable("The basis has no shape on these bins: the predictions hardly vary.")
    components = table.residual.dot(Z)
    statistic = float(components.dot(components))
    details = {"components": components, "bins": len(table)}
    if shape:
        details["shape"] = {
            "mean_p": table.mean_p,
            "residual": table.residual,
            "fit": Z @ components,
        }
    if method == "bootstrap":
        measure = partial(_statistic, shapes, groups, binning)
        result = _bootstrap(sample, measure, statistic, resampler, replicates)
        return replace(result, details={**details, **result.details})
    return _closed_form(statistic, null_weights(sample, table, Z), method, table.note, details)


def null_weights(sample: Sample, table: Table, Z: Array) -> Array:
    """The eigenvalues of Z' Omega Z, largest first and not yet clipped to [0, 1]."""
    if not sample.training:
        return np.ones(Z.shape[1])
    absorbed = Z.T.dot(sample._absorbed(table))
    values, _, failure = scipy.linalg.lapack.dsyev(absorbed.dot(absorbed.T), compute_v=0)
    if failure:
        raise np.linalg.LinAlgError("The eigenvalues of the EDGE null did not converge.")
    return np.asarray(1.0 - values)


def _closed_form(
    statistic: float, eigenvalues: Array, method: Method, note: str, details: dict[str, object]
) -> Result:
    weights = [min(max(value, 0.0), 1.0) for value in eigenvalues.tolist()]
    if weights[0] < ABSORBED:
        raise NotApplicable("The fit absorbs every shape of the basis on these bins.")
    total, squares = sum(weights), sum(weight * weight for weight in weights)
    df = total * total / squares
    pvalues = {
        "exact": quadratic_form_sf(statistic, weights),
        "satterthwaite": chi2_sf(statistic * total / squares, df),
    }
    details |= {
        "weights": np.array(weights),
        "unclipped_weights": eigenvalues,
        "pvalue_exact": pvalues["exact"],
        "pvalue_satterthwaite": pvalues["satterthwaite"],
    }
    return Result("", statistic, df, pvalues[method], note=note, details=details)


def _statistic(
    shapes: Shapes, groups: int, binning: Binning, rows: Sample, y: Array, p: Array
) -> float:
    table = rows._with(_events=y, _p=p).table(groups, binning)
    components = table.residual @ directions(shapes, table.mean_p, _level_is_free(rows))
    return float(components @ components)


_Measure: TypeAlias = Callable[[Sample, Array, Array], float]


def _bootstrap(
    sample: Sample, measure: _Measure, observed: float, resampler: Resampler, replicates: int
) -> Result:
    if sample._is_part or not len(sample):
        raise NotApplicable("The bootstrap needs all rows of the sample. Use method='exact'.")
    if sample.training and sample._refit is not None:
        rows = sample._take(sample._patterns[0]).expanded
        result = resampler.compare(observed, partial(_with_estimator, rows, measure), replicates)
        note = "This tests your own probabilities, by refitting your estimator."
        return replace(result, note=join_notes(result.note, note))
    rows = sample.pooled
    draw = partial(_with_design if rows.rank else _without_fit, rows, measure)
    return resampler.compare(observed, draw, replicates, batch_size(len(rows)))


def _without_fit(rows: Sample, measure: _Measure, rng: np.random.Generator, count: int) -> Array:
    return np.array([measure(rows, y, rows.p) for y in draw_outcomes(rows, rng, count).T])


def _with_design(rows: Sample, measure: _Measure, rng: np.random.Generator, count: int) -> Array:
    outcomes = draw_outcomes(rows, rng, count)
    fit = fit_binomial(rows.X, outcomes, rows.trials, rows.linear_predictor, rows.link)
    replicates = zip(outcomes.T, fit.p.T, fit.converged, strict=True)
    return np.array([measure(rows, y, p) if usable else np.nan for y, p, usable in replicates])


def _with_estimator(rows: Sample, measure: _Measure, rng: np.random.Generator, count: int) -> Array:
    assert rows._refit is not None
    assert rows._positions is not None
    values = np.full(count, np.nan)
    for number, y in enumerate(draw_outcomes(rows, rng, count).T):
        if 0 < y.sum() < len(y):
            try:
                p = rows._refit(rows._positions, y, int(rng.integers(2**31)))
            except (ValueError, ArithmeticError):  # This replicate cannot be fitted; others may.
                continue
            if np.isfinite(p).all():
                values[number] = measure(rows, y, p)
    return values

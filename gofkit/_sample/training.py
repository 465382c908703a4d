"""Makes sure that a training sample is a maximum-likelihood fit, as the training nulls assume."""

from itertools import pairwise
from typing import Any

import numpy as np

from gofkit._errors import InputError, listing
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.fitting import NEARLY_CERTAIN, fit_binomial, is_separated
from gofkit._numerics.linalg import (
    independent_columns,
    whitener_from_blocks,
    whitener_from_gram,
)
from gofkit._numerics.links import LINKS, LOGIT, Link, bernoulli_variance
from gofkit._sample import bins
from gofkit._sample.sample import Sample

# Thresholds on the score statistic of the model's own columns, which is 0 at the maximum and
# about their number for a fit to other rows.
_AT_MAXIMUM = 1e-8
_NOT_WORTH_A_NOTE = 1e-5
_ONLY_ROUNDED = 0.05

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


def settle(sample: Sample) -> Sample:
    """Factorise the information; refit if the score equations fail; name what rules tests out.

    The sample must be a new one, as it may be completed in place.
    """
    assert sample._design is not None
    whitener, distance = _factorise(sample)
    design = sample._design
    if whitener is None:
        kept = independent_columns(design)[1]
        if not kept:
            return sample._with(_obstacle="The design is all zeros: no coefficient was fitted.")
        if len(kept) < design.shape[1]:
            return settle(_with_columns(sample, kept))
    if not distance <= _AT_MAXIMUM:
        fit = fit_binomial(design, sample.y, sample.trials, sample.linear_predictor, sample.link)
        moved = not distance <= _NOT_WORTH_A_NOTE
        if fit.separated:
            return sample._with(_obstacle=_separation(sample, fit.p))
        if not fit.converged:
            reason = "The maximum-likelihood fit does not converge. Test on holdout rows."
            return sample._with(_obstacle=reason)
        sample = sample._with(
            _p=fit.p,
            _linear_predictor=fit.linear_predictor,
            _reported_p=sample._p if moved else None,
            notes=(*sample.notes, REFITTED) if moved else sample.notes,
        )
        whitener, _ = _factorise(sample)
    if whitener is None or is_separated(design, sample._p):
        return sample._with(_obstacle=_separation(sample, sample._p))
    sample._whitener = whitener
    if len(whitener) >= 10 and 4 * len(whitener) > sample.variance.sum():
        sample.notes = (*sample.notes, CROWDED)
    sample._obstacle = SATURATED if _saturated(sample) else ""
    return sample


def _with_columns(sample: Sample, kept: list[int]) -> Sample:
    names = sample._design_names
    return sample._with(
        _design=sample._fitted_design()[:, kept],
        _design_names=None if names is None else [names[position] for position in kept],
    )


def _separation(sample: Sample, p: Array) -> str:
    """The reason, with the columns that the rows of uncertain outcome leave undetermined."""
    design, names = sample._fitted_design(), sample._design_names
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
        f"{sample.trials[certain].sum():,.0f} of {sample.n:,} rows, so the likelihood has no "
        "maximum. Merge rare levels, drop the term, or test on holdout rows."
    )


def _factorise(sample: Sample) -> tuple[Array | None, float]:
    """The whitener, if the information has full rank, and the score statistic of the design."""
    design = sample._fitted_design()
    count, width = design.shape
    information: Any = None
    score: Any = None
    for rows in row_blocks(count, width):
        of_counts, of_log_odds = sample._gradient(rows)
        expected = (
            sample._p[rows] if sample._counts is None else sample._p[rows] * sample._counts[rows]
        )
        gram, part = of_counts.dot(of_log_odds.T), of_log_odds.dot(sample._events[rows] - expected)
        information, score = (information + gram, score + part) if rows.start else (gram, part)
    whitener = whitener_from_gram(information)
    if whitener is None:
        if not np.isfinite(information).all():
            raise InputError("X has infinite or enormous values. Remove or rescale them.")
        blocks = (design[r] * sample._root_weight(r)[:, None] for r in row_blocks(count, width))
        whitener, kept = whitener_from_blocks(blocks, width)
        if len(kept) < width:
            return None, np.inf
    standardised = score.dot(whitener)
    return whitener, float(standardised.dot(standardised))


def _saturated(sample: Sample) -> bool:
    rank = sample.rank
    first = sorted(sample._p[: rank + 1].tolist())
    if len(first) > rank and all(high - low > 1e-9 for low, high in pairwise(first)):
        return False
    return _fewer_levels_than(sample._p, rank + 1) and len(sample.pooled) <= rank


def _fewer_levels_than(p: Array, count: int) -> bool:
    # The first rows nearly always settle it, without a sort of them all.
    return all(len(bins.level_ends(np.sort(part))) < count for part in (p[: 100 * count], p))


def identify(sample: Sample, X: Array) -> Sample:
    """Find the regression on X that gave the predictions: its link, and whether X lacks its 1."""
    if not np.isfinite(X).all():
        raise InputError("X has infinite values. Remove or replace them.")
    candidates = [sample._with(_model_link="logit")]
    if not ((X.min(axis=0) == X.max(axis=0)) & (X[0] != 0)).any():
        names = None if sample._design_names is None else ["const", *sample._design_names]
        design = np.column_stack([np.ones(len(X)), X])
        candidates.append(candidates[0]._with(_design=design, _design_names=names))
    for link in LINKS.values():
        for candidate in candidates:
            if (found := _as_regression(candidate, link)) is not None:
                return found
    # An offset, or rounding, takes logit p out of the span but leaves the score equations.
    for candidate in reversed(candidates):
        kept = independent_columns(candidate._fitted_design())[1]
        if kept and _factorise(_with_columns(candidate, kept))[1] < _ONLY_ROUNDED:
            return _unrounded(_with_columns(candidate, kept))
    raise InputError(
        "p is not a binomial regression of y on X, so sample='training' cannot allow for its fit. "
        "Pass as X the full design that was fitted to these rows, or leave X out, or use "
        "sample='holdout' if the predictions were made without these outcomes."
    )


def _unrounded(sample: Sample) -> Sample:
    """The fit itself, if p is that fit rounded to a few decimals, as in an exported file."""
    p = sample._p
    decimals = next((d for d in range(2, 8) if abs(p - np.round(p, d)).max() < 1e-12), None)
    if decimals is None:
        return sample
    fit = fit_binomial(sample._fitted_design(), sample.y, sample.trials, np.zeros(len(p)))
    return sample._with(_p=fit.p) if abs(fit.p - p).max() < 10.0**-decimals else sample


def _as_regression(sample: Sample, link: Link) -> Sample | None:
    """The sample under this link, if link(p) is linear in its design."""
    # Weighting by v discounts the extreme predictions, whose transform has lost its digits.
    root, eta = np.sqrt(bernoulli_variance(sample._p)), link.forward(sample._p)
    weighted = sample._fitted_design() * root[:, None]
    whitener, kept = independent_columns(weighted)
    basis = weighted[:, kept] @ whitener
    coordinates = (root * eta) @ basis
    left, negligible = root * eta - basis @ coordinates, 1e-11 * (root @ root)
    if not kept or left @ left > negligible:
        return None
    sample = _with_columns(sample, kept)._with(
        link=link, _model_link=link.name, _linear_predictor=None if link is LOGIT else eta
    )
    # A column that p does not use was not fitted, and refitting with it could hide the misfit.
    needed = (whitener @ coordinates) ** 2 / (whitener**2).sum(axis=1) > negligible
    if needed.any() and not needed.all() and _factorise(sample)[1] > _NOT_WORTH_A_NOTE:
        return _with_columns(sample, np.flatnonzero(needed).tolist())
    return sample

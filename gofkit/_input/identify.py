"""Finds the regression on X that gave some predictions."""

from dataclasses import replace

import numpy as np

from gofkit._engines.refit import NOT_WORTH_A_NOTE
from gofkit._nulls.regression import Regression
from gofkit._numerics.fitting import fit_binomial
from gofkit._numerics.linalg import independent_columns, orthonormaliser
from gofkit._numerics.links import LINKS, Link
from gofkit._utils.errors import InputError

# Predictions count as a rounded fit to X if the score statistic of X is below this. By judgement.
_ONLY_ROUNDED = 0.05


def identify(given: Regression) -> Regression:
    """Infer the link, and whether the design lacks its 1."""
    X = given.design[:]
    if not np.isfinite(X).all():
        raise InputError("X has infinite values. Remove or replace them.")
    candidates = [given]
    if not ((X.min(axis=0) == X.max(axis=0)) & (X[0] != 0)).any():
        names = None if given.names is None else ["const", *given.names]
        candidates.append(replace(given, design=np.column_stack([np.ones(len(X)), X]), names=names))
    for link in LINKS.values():
        for candidate in candidates:
            if (found := _under_link(candidate, link)) is not None:
                return found
    # An offset, or rounding, takes logit p out of the span but leaves the score equations.
    for candidate in reversed(candidates):
        kept = independent_columns(candidate.design)
        if kept and candidate.with_columns(kept).factorise()[1] < _ONLY_ROUNDED:
            return _unrounded(candidate.with_columns(kept))
    raise InputError(
        "p is not a binomial regression of y on X, so sample='training' cannot allow for its fit. "
        "Pass as X the full design that was fitted to these rows, or leave X out, or use "
        "sample='holdout' if the predictions were made without these outcomes."
    )


def _unrounded(given: Regression) -> Regression:
    """The fit itself, if p is that fit rounded to a few decimals, as in an exported file."""
    rows, p = given.rows, given.rows.p
    near = max(rows.slack, 1e-12)
    decimals = next((d for d in range(2, 8) if abs(p - np.round(p, d)).max() < near), None)
    if decimals is None:
        return given
    fit = fit_binomial(given.design, rows.y, rows.trials, np.zeros(len(p)))
    is_that_fit = abs(fit.p - p).max() < 10.0**-decimals
    return given.at(fit.p, fit.linear_predictor) if is_that_fit else given


def _under_link(given: Regression, link: Link) -> Regression | None:
    """The regression with this link, if link(p) is linear in its design."""
    # Weighting by v discounts the extreme predictions, whose transform has lost its digits.
    p = given.rows.p
    root, eta = np.sqrt(p * (1 - p)), link.forward(p)
    weighted = given.design[:] * root[:, None]
    whitener, kept = orthonormaliser(weighted)
    whitener = whitener[kept]
    basis = weighted[:, kept] @ whitener
    coordinates = (root * eta) @ basis
    left, negligible = root * eta - basis @ coordinates, 1e-11 * (root @ root)
    if not kept or left @ left > negligible:
        return None
    found = replace(given.with_columns(kept), link=link)
    if ((p <= 0) | (p > 1 - 1e-8)).any():  # The other rows show what rounding has taken from these.
        eta = found.design[:] @ (whitener @ coordinates)
    found = found.at(p, eta)
    # A column that p does not use was not fitted, and refitting with it could hide the misfit.
    needed = (whitener @ coordinates) ** 2 / (whitener**2).sum(axis=1) > negligible
    if needed.any() and not needed.all() and found.factorise()[1] > NOT_WORTH_A_NOTE:
        return found.with_columns(np.flatnonzero(needed).tolist())
    return found

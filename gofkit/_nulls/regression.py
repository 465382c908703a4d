"""The algebra of a binomial regression at given predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofkit._numerics import design as designs
from gofkit._numerics.arrays import PLUGIN_ROWS, Array, Some, blocks_of, read_only, row_blocks
from gofkit._numerics.design import Design, compact_blocks, design_blocks, gram
from gofkit._numerics.fitting import Fit, fit_binomial
from gofkit._numerics.linalg import whitener_from_blocks, whitener_from_gram
from gofkit._numerics.links import LOGIT, Link, bernoulli_variance
from gofkit._rows.covariates import Covariate
from gofkit._rows.rows import Rows
from gofkit._rows.table import sum_rows
from gofkit._utils.errors import InputError


@dataclass(eq=False, repr=False)
class Regression:
    """`index` is the linear predictor, any offset included. The logit can do without it."""

    rows: Rows
    design: Design
    link: Link = LOGIT
    index: Array | None = None
    names: Sequence[str] | None = None

    @property
    def linear_predictor(self) -> Array:
        return self.rows.eta if self.index is None else self.index

    @cached_property
    def plain_covariates(self) -> frozenset[str]:
        """Those whose values, or dummies, are columns of a design with an intercept."""
        X, covariates = self.design, self.rows.covariates
        # A few rows tell which columns they may be, and all rows then confirm it.
        probe = slice(0, len(X), len(X) // 2000 + 1)
        places = {own.tobytes(): j for j, own in enumerate(X[probe].T)}

        def columns(item: Covariate, rows: slice) -> Array:
            values = item.values[None, rows]
            return values if item.levels is None else values == np.c_[1 : len(item.levels)]

        ones = Covariate("", np.broadcast_to(1.0, len(X)))

        def places_of(item: Covariate) -> list[int]:
            return [places.get(own.astype(float).tobytes(), -1) for own in columns(item, probe)]

        found = [(item, places_of(item)) for item in (ones, *covariates)]
        found = [(item, at) for item, at in found if -1 not in at]
        for rows in blocks_of(PLUGIN_ROWS // 4, len(X)):
            part = X[rows].T
            found = [(item, at) for item, at in found if (part[at] == columns(item, rows)).all()]
        return frozenset(item.name for item, _ in found[1:] if found[0][0] is ones)

    def on(self, rows: Rows, origin: Array) -> "Regression":
        index = None if self.index is None else self.index[origin]
        design = designs.select_rows(self.design, origin)
        return Regression(rows, design, self.link, index, self.names)

    def at(self, p: Array, index: Array) -> "Regression":
        """The same regression at other coefficients."""
        return replace(self, rows=self.rows.predicting(p, self.link, index), index=index)

    def with_columns(self, kept: list[int]) -> "Regression":
        names = None if self.names is None else [self.names[position] for position in kept]
        return replace(self, design=designs.select_columns(self.design, kept), names=names)

    def fit(self, outcomes: Array) -> Fit:
        trials = self.rows.trials
        return fit_binomial(self.design, outcomes, trials, self.linear_predictor, self.link)

    def root_weight(self, block: Some) -> Array:
        """The square root of each row's working weight, trials * d^2 / v."""
        return self._root_weights[block]

    @cached_property
    def _root_weights(self) -> Array:
        roots = np.empty(len(self.rows))
        for block in row_blocks(len(roots)):
            v = self.rows.unit_variance(block)
            np.sqrt(self.rows.times_counts(v, block), out=roots[block])
            if self.link.name != "logit":
                roots[block] *= self.link.derivative(self.linear_predictor[block]) / v
        return read_only(roots)

    @property
    def weighted_design(self) -> Design:
        """The matrix whose Gram matrix is the information."""
        return designs.scale_rows(self.design, self.root_weight)

    def gradient_sums(self, index: Array, bins: int) -> Array:
        """The gradients of each bin's expected count."""
        # Each block builds a sparse matrix, so they are long.
        blocks = blocks_of(16 * row_blocks(*self.design.shape)[0].stop, len(index))
        slopes = ((b, self.rows.times_counts(self._slope(b), b)) for b in blocks)
        parts = (sum_rows(index[b], bins, self.design[b], slope) for b, slope in slopes)
        return np.asarray(sum(parts)).T

    def _slope(self, block: slice) -> Array:
        """Of each row's p, in its linear predictor."""
        if self.link.name == "logit":
            p = self.rows.p[block]
            return np.asarray(p * (1.0 - p))
        return self.link.derivative(self.linear_predictor[block])

    def factorise(self) -> tuple[Array | None, float]:
        """T with T'FT = I, if the information F has full rank; and the design's score statistic."""
        rows, width = self.rows, self.design.shape[1]
        information, score = np.zeros((width, width)), np.zeros(width)
        for block, X in compact_blocks(self.design):
            weight = slope = self._slope(block)
            residual = rows.outcomes[block] - rows.times_counts(rows.p[block], block)
            if self.link.name != "logit":
                of_log_odds = slope / bernoulli_variance(rows.p[block])
                weight, residual = slope * of_log_odds, residual * of_log_odds
            information += gram(X, rows.times_counts(weight, block))
            score += residual @ X
        whitener = whitener_from_gram(information)
        if whitener is None:
            if not np.isfinite(information).all():
                raise InputError("X has infinite or enormous values. Remove or rescale them.")
            whitener, kept = whitener_from_blocks(design_blocks(self.weighted_design), width)
            if len(kept) < width:
                return None, np.inf
        standardised = score.dot(whitener)
        return whitener, float(standardised.dot(standardised))

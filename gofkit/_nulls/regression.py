"""The algebra of a binomial regression at given predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofkit._errors import InputError
from gofkit._numerics.arrays import Array, row_blocks
from gofkit._numerics.fitting import Fit, fit_binomial
from gofkit._numerics.linalg import whitener_from_blocks, whitener_from_gram
from gofkit._numerics.links import LOGIT, Link, bernoulli_variance
from gofkit._rows.rows import Rows


@dataclass(eq=False, repr=False)
class Regression:
    """`index` is the linear predictor, any offset included. The logit can do without it."""

    rows: Rows
    design: Array
    link: Link = LOGIT
    index: Array | None = None
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        self._whole_gradients: tuple[Array, Array] | None = None

    @property
    def linear_predictor(self) -> Array:
        return self.rows.eta if self.index is None else self.index

    def on(self, rows: Rows, origin: Array) -> "Regression":
        index = None if self.index is None else self.index[origin]
        return Regression(rows, self.design[origin], self.link, index, self.names)

    def at(self, p: Array, index: Array) -> "Regression":
        """The same regression at other coefficients."""
        return replace(self, rows=self.rows.predicting(p, self.link, index), index=index)

    def with_columns(self, kept: list[int]) -> "Regression":
        names = None if self.names is None else [self.names[position] for position in kept]
        return replace(self, design=self.design[:, kept], names=names)

    def fit(self, outcomes: Array) -> Fit:
        trials = self.rows.trials
        return fit_binomial(self.design, outcomes, trials, self.linear_predictor, self.link)

    def root_weight(self, block: slice) -> Array:
        """The square root of each row's working weight, trials * d^2 / v."""
        v = self.rows.unit_variance(block)
        root: Array = np.sqrt(self.rows.times_counts(v, block))
        if self.link.name != "logit":
            root *= self.link.derivative(self.linear_predictor[block]) / v
        return root

    def gradients(self, block: slice) -> tuple[Array, Array]:
        """The gradients of the expected counts and of the log-odds; a row for each coefficient."""
        if self._whole_gradients is not None:
            return self._whole_gradients
        columns, p = self.design[block].T.copy(), self.rows.p[block]
        of_log_odds, slope = columns, p * (1.0 - p)
        if self.link.name != "logit":
            v, slope = bernoulli_variance(p), self.link.derivative(self.linear_predictor[block])
            of_log_odds = columns * (slope / v)
        gradients = columns * self.rows.times_counts(slope, block), of_log_odds
        if len(slope) == len(self.design):  # One block: a second pass would double the work.
            self._whole_gradients = gradients
        return gradients

    def factorise(self) -> tuple[Array | None, float]:
        """T with T'FT = I, if the information F has full rank; and the design's score statistic."""
        rows, (count, width) = self.rows, self.design.shape
        information: Any = None
        score: Any = None
        for block in row_blocks(count, width):
            of_counts, of_log_odds = self.gradients(block)
            residual = rows.outcomes[block] - rows.times_counts(rows.p[block], block)
            gram, part = of_counts.dot(of_log_odds.T), of_log_odds.dot(residual)
            information, score = (information + gram, score + part) if block.start else (gram, part)
        whitener = whitener_from_gram(information)
        if whitener is None:
            if not np.isfinite(information).all():
                raise InputError("X has infinite or enormous values. Remove or rescale them.")
            blocks = (
                self.design[b] * self.root_weight(b)[:, None] for b in row_blocks(count, width)
            )
            whitener, kept = whitener_from_blocks(blocks, width)
            if len(kept) < width:
                return None, np.inf
        standardised = score.dot(whitener)
        return whitener, float(standardised.dot(standardised))

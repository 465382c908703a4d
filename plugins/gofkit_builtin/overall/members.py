"""The members of the overall test: which scores each reads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofkit.toolkit import Array, Scores
from gofkit_builtin.overall.null import Dimensions
from gofkit_builtin.overall.shapes import (
    LEVEL,
    QUADRATIC,
    SIGNED_QUADRATIC,
    Blocks,
    Shapes,
    free_line,
)

# With so few terms, the test of them all is as powerful as the search for one. By judgement.
_FEW_TERMS = 5
# Clusters that multiply the variance of the level by more than this set it apart. By judgement.
_LARGE_DESIGN_EFFECT = 2
_BLOCKS = {"lead": [0], "curve": [0, 1], "rough": [0, 1, 3], "terms": [0, 2], "one_term": [0]}


@dataclass(frozen=True)
class Members:
    """`basis` turns the scores into independent standard normals, block after block.

    `singles` has a unit column in those coordinates for each term that competes on its own.
    """

    basis: Array
    singles: Array
    dimensions: Dimensions

    @classmethod
    def of(cls, shapes: Shapes, scores: Scores) -> "Members":
        blocks = Blocks(scores.model_covariance)
        if line := free_line(scores):
            # An error in the level is then the hardest to see, and needs a member of its own.
            first = 1 if level_is_noisy(scores) else 2
            lead = blocks.take(line[:first])
            curve = blocks.take([*line[first:], QUADRATIC, SIGNED_QUADRATIC], 1e-6)
        else:  # The fit has absorbed level and slope.
            lead, curve = blocks.take([QUADRATIC]), blocks.take([SIGNED_QUADRATIC], 1e-6)
        terms, bins = blocks.take(shapes.term_columns), blocks.take(shapes.bins)
        own = _single_terms(scores, terms, shapes.term_columns)
        singles = np.pad(own, [(lead.shape[1] + curve.shape[1], bins.shape[1]), (0, 0)])
        widths = (part.shape[1] for part in (lead, curve, terms, bins, own))
        return cls(np.hstack([lead, curve, terms, bins]), singles, Dimensions(*widths))

    @cached_property
    def df(self) -> dict[str, int]:
        return self.dimensions.members()

    @cached_property
    def reads(self) -> Array:
        """For each coordinate and member, 1 if the member reads it."""
        d = self.dimensions
        block = np.repeat(np.arange(4), [d.lead, d.curve, d.terms, d.bins])
        return np.array([np.isin(block, _BLOCKS[name]) for name in self.df], dtype=np.float64).T

    def directions(self, scores: Scores) -> tuple[Array, Array]:
        """`basis` and `reads`, with the best single term as one more coordinate."""
        if not self.singles.size:
            return self.basis, self.reads
        each = self.basis @ self.singles
        best = each[:, (abs(scores.score @ each) / scores.standard_errors(each)).argmax()]
        last_member = np.eye(len(self.df))[-1]
        return np.column_stack([self.basis, best]), np.vstack([self.reads, last_member])

    def on_its_own(self, name: str) -> tuple[Array, Callable[[Array], Array]]:
        """The columns of `basis` that a member needs, and its statistic for rows of those."""
        read = self.reads[:, list(self.df).index(name)] > 0
        singles = self.singles if name == "one_term" else self.singles[:, :0]
        own = read | singles.any(axis=1)

        def statistic(normals: Array) -> Array:
            best = ((normals @ singles[own]) ** 2).max(axis=-1, initial=0)
            return np.asarray(normals**2 @ read[own] + best)

        return self.basis[:, own], statistic


def level_is_noisy(scores: Scores) -> bool:
    (error,) = scores.standard_errors(np.eye(len(scores.score))[:, [LEVEL]])
    return bool(error**2 > _LARGE_DESIGN_EFFECT * scores.model_covariance[LEVEL, LEVEL] > 0)


def _single_terms(scores: Scores, block: Array, columns: range) -> Array:
    """Each term's own direction within the block of all terms."""
    if block.shape[1] <= _FEW_TERMS:
        return np.zeros((block.shape[1], 0))
    inside = block.T @ scores.model_covariance[:, columns]
    squared_length = (inside**2).sum(axis=0)
    kept = squared_length > 0.2 * scores.model_covariance.diagonal()[columns]
    return np.asarray(inside[:, kept] / np.sqrt(squared_length[kept]))

"""The members of the overall test: which scores each reads, and how extreme those are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from gofkit import Sample
from gofkit.toolkit import Array, Scores
from gofkit_builtin.overall.moments import Moments
from gofkit_builtin.overall.null import Dimensions
from gofkit_builtin.overall.shapes import QUADRATIC, SIGNED_QUADRATIC, Blocks, Shapes, free_line

# With so few terms, the test of them all is as powerful as the search for one. By judgement.
_FEW_TERMS = 5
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
        lead = blocks.take(free_line(scores))
        if lead.shape[1]:
            curve = blocks.take(range(QUADRATIC, SIGNED_QUADRATIC + 1), 1e-6)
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

    def statistics(self, normals: Array) -> Array:
        """Each member's sum of squares, for each row of coordinates."""
        sums: Array = normals**2 @ self.reads
        if self.singles.size:
            sums[..., -1] += ((normals @ self.singles) ** 2).max(axis=-1)
        return sums


def _single_terms(scores: Scores, block: Array, columns: range) -> Array:
    """Each term's own direction within the block of all terms."""
    if block.shape[1] <= _FEW_TERMS:
        return np.zeros((block.shape[1], 0))
    inside = block.T @ scores.model_covariance[:, columns]
    squared_length = (inside**2).sum(axis=0)
    kept = squared_length > 0.2 * scores.model_covariance.diagonal()[columns]
    return np.asarray(inside[:, kept] / np.sqrt(squared_length[kept]))


@dataclass(frozen=True)
class Tails:
    """Each member's statistic, with a chi-square matched to its moments in a sample of this size.

    `sparsity` is as in `Moments`. `design_effect` is the factor by which clusters have shrunk the
    statistic of the member that is most extreme.
    """

    statistic: Array
    df: Array
    scale: Array
    sparsity: Array
    design_effect: float

    @classmethod
    def of(cls, sample: Sample, scores: Scores, members: Members) -> "Tails":
        loadings, belongs = members.directions(scores)
        moments, df = Moments.of(sample, scores, loadings, belongs), belongs.sum(axis=0)
        standardised = scores.score @ loadings
        tested = np.array([scores.statistic(loadings[:, own > 0]) for own in belongs.T])
        effects = (standardised**2 @ belongs + 1e-100) / (tested + 1e-100)
        statistic = (standardised + moments.shift) ** 2 @ belongs / effects
        statistic /= 1 + np.maximum(moments.extra_mean, 0) / df
        effect = effects[scipy.special.chdtrc(df, statistic).argmin()]
        effect = float(effect) if effect > 1 + 1e-6 else 1.0
        scale = 1 + np.maximum(moments.extra_variance, 0) / (2 * df)
        return cls(statistic, df, scale, moments.sparsity * effect, effect)

    @property
    def pvalues(self) -> Array:
        # The scaled tail is the heavier one far out, but collapses where a few rows carry a score.
        stretch = np.array([np.ones(len(self.df)), self.scale])
        return np.asarray(
            scipy.special.chdtrc(self.df / stretch, self.statistic / stretch).max(axis=0)
        )

    def critical_values(self, levels: Array) -> Array:
        stretch = np.array([np.ones(len(self.df)), self.scale])
        return np.asarray((stretch * scipy.special.chdtri(self.df / stretch, levels)).max(axis=0))

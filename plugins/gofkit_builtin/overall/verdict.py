"""The overall test: five nested score tests, and the chance of the best of them."""

import math
from typing import Any

import numpy as np
import scipy

from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import Array, Diagnosis, Scores, join_notes
from gofkit_builtin.overall.diagnosis import diagnose
from gofkit_builtin.overall.null import Dimensions, combined_pvalue
from gofkit_builtin.overall.shapes import BEND, TWIST, Blocks, Shapes, free_line

# With this few directions, the test of all terms is as sharp as the search for one.
_FEW_TERMS = 5
_LEVEL_OF_DIAGNOSIS = 0.05


def overall(sample: Sample, *, diagnosis: bool = False) -> Result:
    shapes = Shapes.of(sample)
    scores = Scores(sample, shapes.columns)
    blocks = Blocks(scores.information)
    lead = blocks.take(free_line(scores))
    if lead.shape[1]:
        curve = blocks.take(range(BEND, TWIST + 1), 1e-6)
    else:  # The fit has absorbed level and slope.
        lead, curve = blocks.take(range(BEND, BEND + 1)), blocks.take(range(TWIST, TWIST + 1), 1e-6)
    terms, bins = blocks.take(shapes.term_columns), blocks.take(shapes.bins)
    singles = _single_terms(scores, terms, shapes.term_columns)
    dimensions = Dimensions(*(part.shape[1] for part in (lead, curve, terms, bins, singles)))
    if not dimensions.members():
        raise NotApplicable("The fit absorbs every shape that this test looks for.")

    parts = {
        "lead": [lead],
        "curve": [lead, curve],
        "rough": [lead, curve, bins],
        "terms": [lead, terms],
    }
    if singles.size:
        parts["one_term"] = [lead, singles[:, [abs(scores.score @ singles).argmax()]]]
    members = {name: np.hstack(parts[name]) for name in dimensions.members()}
    pvalues = _member_pvalues(sample, scores, members)
    if singles.size:
        pvalues["one_term"] *= singles.shape[1]
    least, pvalue = combined_pvalue(pvalues, dimensions)

    details: dict[str, Any] = {"members": {name: min(p, 1.0) for name, p in pvalues.items()}}
    if diagnosis and pvalue <= _LEVEL_OF_DIAGNOSIS:
        details["diagnosis"] = diagnose(sample, shapes, scores)
    elif diagnosis:
        details["diagnosis"] = Diagnosis("none", None, "The overall test finds nothing to mend.")
    few = sample.variance.sum() < 10
    note = join_notes(
        "Too few events are expected to trust the p-value closely." if few else "", shapes.note
    )
    statistic = -math.log10(max(least, 1e-300))
    return Result(statistic=statistic, pvalue=pvalue, note=note, details=details)


def _single_terms(scores: Scores, block: Array, columns: range) -> Array:
    """Unit loadings for each term's own direction within the block of all terms."""
    if block.shape[1] <= _FEW_TERMS:
        return block[:, :0]
    inside = block.T @ scores.information[:, columns]
    squared_length = (inside**2).sum(axis=0)
    kept = squared_length > 0.2 * scores.information.diagonal()[columns]
    return np.asarray(block @ (inside[:, kept] / np.sqrt(squared_length[kept])))


def _member_pvalues(sample: Sample, scores: Scores, members: dict[str, Array]) -> dict[str, float]:
    """Chi-square tails, matched to each statistic's mean and variance in a sample of this size.

    The moments are conditional on the fitted coefficients, to second order (McCullagh 1985).
    """
    loadings = np.hstack(list(members.values()))
    df = np.array([member.shape[1] for member in members.values()])
    belongs = np.repeat(np.eye(len(df)), df, axis=0)
    standardised = scores.score @ loadings
    extra_mean, excess = np.zeros((2, len(df)))
    along_fit, fit_bias = np.zeros((sample.rank, len(df))), np.zeros(sample.rank)
    for rows, block in scores.blocks():
        directions, span = block @ loadings, sample.fitted_span(rows)
        leverage, fit_leverage = directions**2 @ belongs, (span**2).sum(axis=1)
        variance, trials = sample.variance[rows], sample.trials[rows]
        kurtosis = (1 - 6 * variance / trials) / variance
        skewness = (1 - 2 * sample.p[rows]) / np.sqrt(variance)
        bias = skewness * fit_leverage
        standardised += bias @ directions / 2
        extra_mean += (bias**2 / trials - kurtosis * fit_leverage) @ leverage / 2
        excess += kurtosis @ leverage**2
        along_fit += (span.T * skewness) @ leverage
        fit_bias += bias @ span
    extra_mean += fit_bias @ along_fit / 2
    excess -= (along_fit**2).sum(axis=0)
    statistic = standardised**2 @ belongs / (1 + np.maximum(extra_mean, 0) / df)
    scale = 1 + np.maximum(excess, 0) / (2 * df)
    # The scaled tail is the heavier one far out, but collapses where a few rows carry a score.
    tails = scipy.special.chdtrc([df, df / scale], [statistic, statistic / scale]).max(axis=0)
    return dict(zip(members, tails.tolist(), strict=True))


TESTS = [
    GofTest(
        "overall",
        overall,
        family="overall",
        purpose="One verdict on the level, slope, curve, roughness and covariates",
        citation="gofkit's own combination; not a published test",
        needs=["design"],
        supports=["counts", "subgroups"],
        default=True,
        provides=["diagnosis"],
    )
]

"""The overall test: five nested score tests, and the chance of the best of them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import gofkit
from gofkit import GofTest, NotApplicable, Result, Sample
from gofkit.toolkit import LONG, Array, Scores, join_notes
from gofkit_builtin.overall.long_sample import condensed
from gofkit_builtin.overall.members import Members, Tails
from gofkit_builtin.overall.null import combined_pvalue, member_levels
from gofkit_builtin.overall.shapes import Shapes
from gofkit_builtin.overall.sparse import finite_pvalue

_LEVEL = 0.05
_THIN = 0.12
# The normal tail goes wrong first far out, so there less thinness counts if events are few.
_SLIGHTLY_THIN, _FAR_OUT, _LITTLE_VARIANCE = 0.035, 0.005, 100


def overall(sample: Sample, *, diagnosis: bool = False, quick: bool = False) -> Result:
    shapes, scores = condensed(sample) or _row_by_row(sample)
    members = Members.of(shapes, scores)
    if not members.df:
        raise NotApplicable("The fit absorbs every shape that this test looks for.")
    pvalues, least, pvalue = _combined(shapes, scores, members, quick)
    details: dict[str, Any] = {"members": {name: min(p, 1.0) for name, p in pvalues.items()}}
    if pvalue <= _LEVEL and shapes.terms and len(sample) >= LONG and not quick:
        # The diagnosis will ask for this, which is dear to run on its own.
        bare = replace(shapes, terms=None)
        if (others := Members.of(bare, scores)).df:
            details["pvalue_without_covariates"] = _combined(bare, scores, others, True)[2]
    if diagnosis:
        details["diagnosis"] = gofkit.run(sample, tests="overall").diagnosis
    few = shapes.information < 10 and (sample.training or pvalue > _LEVEL)
    note = join_notes(
        "Too few events are expected to trust the p-value closely." if few else "", shapes.note
    )
    statistic = -math.log10(max(least, 1e-300))
    return Result(statistic=statistic, pvalue=pvalue, note=note, details=details)


def _row_by_row(sample: Sample) -> tuple[Shapes, Scores]:
    shapes = Shapes.of(sample)
    return shapes, Scores(sample, shapes.columns)


def _combined(
    shapes: Shapes, scores: Scores, members: Members, quick: bool
) -> tuple[dict[str, float], float, float]:
    """The members' p-values, the least ratio of one to its share, and the test's p-value."""
    tails = Tails.of(shapes.sample, scores, members, quick)
    pvalues = dict(zip(members.df, tails.pvalues.tolist(), strict=True))
    if "one_term" in pvalues:
        pvalues["one_term"] *= members.dimensions.single_terms
    least, pvalue = combined_pvalue(pvalues, members.dimensions)
    far_out = pvalue <= _FAR_OUT and shapes.information < _LITTLE_VARIANCE
    if pvalue <= _LEVEL and tails.thinness.max() > (_SLIGHTLY_THIN if far_out else _THIN):
        pvalue = max(pvalue, _allowing_for_thin_data(shapes, scores, members, tails, least))
    return pvalues, least, pvalue


def _allowing_for_thin_data(
    shapes: Shapes, scores: Scores, members: Members, tails: Tails, least: float
) -> float:
    """The chance that any member is as extreme, for binomial outcomes and not normal scores."""
    if least > 1e-280:
        critical = tails.critical_values(member_levels(least, members.dimensions))
        critical = np.maximum(critical, tails.statistic)
    else:
        critical = np.full(len(tails.df), tails.statistic.max())
    threshold = float(critical.min())

    def statistic(normals: Array) -> Array:
        return np.asarray((members.statistics(normals) * (threshold / critical)).max(axis=-1))

    return finite_pvalue(shapes, scores, members.basis, statistic, threshold)


TESTS = [
    GofTest(
        "overall",
        overall,
        family="overall",
        purpose="One verdict on the level, slope, curve, roughness and covariates",
        citation="gofkit's own combination; not a published test",
        needs=["design"],
        supports=["counts", "subgroups", "sampling", "cells"],
        default=True,
        provides=["diagnosis", "repairs", "quick"],
    )
]

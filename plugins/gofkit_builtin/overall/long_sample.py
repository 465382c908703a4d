"""The scores of many bare predictions, without a row of columns for each."""

from dataclasses import replace

import numpy as np

from gofkit import Sample
from gofkit.toolkit import LINKS, LONG, Data, Scores, row_blocks
from gofkit_builtin.overall.shapes import Shapes

_LOGIT = LINKS["logit"]
# In log-odds and in standard deviations. The information errs by about its square over 12.
_WIDTH, _MOST_CELLS = 0.002, 30_000


def condensed(sample: Sample) -> tuple[Shapes, Scores] | None:
    """Narrow cells that stand for the rows, and the rows' own scores; None if that is no gain."""
    is_bare = sample.independent and not (sample.training or sample.has_covariates)
    if not is_bare or len(sample) < LONG or sample.link.name != "logit":
        return None
    levels = sample.levels
    if len(levels) < LONG or levels.p[0] < 1e-9 or levels.p[-1] > 1 - 1e-9:
        return None
    shapes = Shapes.of(levels, levels)
    low, high = _LOGIT.forward(levels.p[[0, -1]])
    step = _WIDTH * min(1, shapes.deviation)
    if high - low > _MOST_CELLS * step:
        return None
    cuts = np.append(_LOGIT.inverse(np.arange(low, high, step)), shapes.edges)
    edges = np.unique(levels.p.searchsorted(cuts, "right"))
    smooth, sums = np.zeros(shapes.bins.start), []
    for rows in row_blocks(len(levels)):
        part = levels.block(rows)
        starts = np.append(0, edges[(edges > rows.start) & (edges < rows.stop)] - rows.start)
        terms = part.y, part.trials, part.trials * part.linear_predictor, part.residual
        sums.append([np.add.reduceat(values, starts) for values in terms])
        smooth += shapes.smooth(rows) @ part.residual
    y, trials, total, residual = np.hstack(sums)
    cells = Data(y=y, p=_LOGIT.inverse(total / trials), trials=trials).build()
    coarse = replace(shapes, sample=cells)
    scores = Scores(cells, coarse.columns)
    bins = np.bincount(shapes.edges.searchsorted(cells.p) - 1, residual, len(shapes.bins))
    scores.score = np.append(smooth, bins)
    return coarse, scores

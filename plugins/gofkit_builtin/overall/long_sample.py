"""The scores of many bare predictions, without a row of columns for each."""

from dataclasses import replace

import numpy as np

from gofkit import Sample
from gofkit.toolkit import LINKS, Data, Scores
from gofkit_builtin.overall.shapes import Shapes

_LONG = 50_000
# In log-odds and in standard deviations. The information errs by about its square over 12.
_WIDTH, _MOST_CELLS = 0.002, 30_000


def condensed(sample: Sample) -> tuple[Sample, Shapes, Scores] | None:
    """Narrow cells that stand for the rows, and the rows' own scores; None if that is no gain."""
    is_bare = sample.independent and not (sample.training or sample.has_covariates)
    if not is_bare or len(sample) < _LONG or sample.link.name != "logit":
        return None
    levels = sample.levels
    if len(levels) < _LONG or levels.p[0] < 1e-9 or levels.p[-1] > 1 - 1e-9:
        return None
    shapes, eta = Shapes.of(levels), levels.eta
    step = _WIDTH * min(1, (eta[-1] - eta[0]) / (shapes.index[-1] - shapes.index[0] + 1e-300))
    if eta[-1] - eta[0] > _MOST_CELLS * step:
        return None
    bin_starts = shapes.bin_of_row.searchsorted(np.arange(shapes.bin_count, dtype=np.uint8))
    starts = np.union1d(eta.searchsorted(np.arange(eta[0], eta[-1], step)), bin_starts)
    starts = starts[starts < len(eta)]
    y, trials, total = (
        np.add.reduceat(values, starts) for values in (levels.y, levels.trials, levels.trials * eta)
    )
    centre = total / trials
    cells = Data(y=y, p=LINKS["logit"].inverse(centre), trials=trials).build()
    index = np.interp(centre, eta[[0, -1]], shapes.index[[0, -1]])
    coarse = replace(shapes, index=index, bin_of_row=shapes.bin_of_row[starts])
    scores = Scores(cells, coarse.columns)
    scores.score = shapes.sums_over_sorted_rows(levels.residual)
    return cells, coarse, scores

"""Fewer rows that stand for very many: narrow cells of p, or a subsample.

Each function gives a small sample back exactly, so that its caller needs only one route. When it
does take a shortcut, it notes that in `Rows.shortcuts`, with the caller's `purpose`.
"""

from collections.abc import Sequence

import numpy as np

from gofkit._numerics import sizes
from gofkit._numerics.arrays import Array, row_blocks, scattered_rows
from gofkit._numerics.links import expit
from gofkit._rows.covariate_bins import CovariateBins
from gofkit._rows.rows import Rows
from gofkit._utils.extras import pd

# The edges of the cells in log-odds: 0.004 apart near 0, and wider in proportion far out. A cell's
# variance then errs by about a millionth.
_GRID = 4 * np.sinh(np.arange(-8000, 8001) / 1000)
# The cells are also split at this many quantiles, for predictions that crowd together.
_QUANTILES = 1000


def cells_for_curve(rows: Rows, purpose: str) -> Rows:
    """A row for each distinct p, ascending; or for each cell, if those are too many to smooth."""
    if len(rows.levels) <= sizes.CURVE_LEVELS:
        return rows.levels
    rows.shortcuts.add(("cells", purpose))
    if "cells" not in vars(rows):
        vars(rows)["cells"] = _compress(rows.levels, np.empty(0))
    cells: Rows = vars(rows)["cells"]
    return cells


def cells_for_fit(rows: Rows, purpose: str, cuts: Array | None = None) -> Rows:
    """The same, but with cells only in a large sample. No cell reaches across any of `cuts`."""
    if len(rows) < sizes.LARGE or len(rows.levels) <= sizes.CURVE_LEVELS:
        return rows.levels
    if cuts is None:
        return cells_for_curve(rows, purpose)
    rows.shortcuts.add(("cells", purpose))
    return _compress(rows.levels, cuts)


def cells_for_repairs(rows: Rows, purpose: str) -> Rows | None:
    """Cells, if the rows are many and a repair could read nothing of them but y and p."""
    has_only_p = not rows.parsed.covariates and rows.repeats is None and rows.sampling is None
    is_many = rows.is_summary or len(rows) >= sizes.LARGE
    return cells_for_curve(rows, purpose) if has_only_p and is_many else None


def subsample(rows: Rows, covariates: Sequence[CovariateBins]) -> Array:
    """The positions of all rows; or in a large sample, of enough for a rough estimate.

    They are spread evenly along p. The bins and y break its ties, so that their order decides
    nothing.
    """
    if len(rows) < sizes.LARGE:
        return np.arange(len(rows))
    ties = rows.outcomes.astype(np.uint64) << np.uint64(32)
    for bins in covariates:
        # A level is known by its share, and not by its spelling.
        places = np.arange(len(bins)) * (bins.covariate.levels is None)
        ties += pd.util.hash_array(places + bins.shares.round(9)).take(bins.codes)
    keys = rows.p.astype(np.float32).view(np.uint32).astype(np.uint64) << np.uint64(32)
    order = np.argsort(keys | ties >> np.uint64(32))
    return np.sort(order[scattered_rows(len(rows), len(rows) // sizes.SUBSAMPLE)])


def pilot(rows: Rows, purpose: str) -> Array | None:
    """The positions of a subsample that is spread evenly along p, if the rows are very many."""
    if len(rows) < sizes.PILOTED or rows.counts is not None or rows.sampling is not None:
        return None
    rows.shortcuts.add(("subsample", purpose))
    return np.argsort(rows.p)[scattered_rows(len(rows), len(rows) // sizes.PILOT)]


def _compress(levels: Rows, cuts: Array) -> Rows:
    """Each cell's events and trials, at the mean of its log-odds."""
    count = len(levels)
    # Predictions of exactly 0 or 1 stay apart, and so do the least and the greatest of the others.
    first, last = int(levels.p[0] <= 0), count - int(levels.p[-1] >= 1)
    along, grid = (levels.p, expit(_GRID)) if levels.log_odds is None else (levels.eta, _GRID)
    on_grid = first + along[first:last].searchsorted(grid, "right")
    quantiles = np.linspace(0, count, _QUANTILES + 1).astype(np.intp)
    ends, at_cuts = [first, first + 1, last - 1, last], levels.p.searchsorted(cuts, "right")
    edges = np.unique(np.concatenate([ends, on_grid, quantiles, at_cuts]))
    size, events, total = sums = np.zeros((3, len(edges) - 1))
    for block in row_blocks(count):
        part = levels.block(block)
        cells = slice(edges.searchsorted(block.start, "right") - 1, edges.searchsorted(block.stop))
        starts = np.maximum(edges[cells] - block.start, 0)
        summands = part.trials, part.y, part.trials * part.eta
        sums[:, cells] += [np.add.reduceat(values, starts) for values in summands]
    eta = total / size
    p = np.where(np.diff(edges) == 1, levels.p[edges[:-1]], expit(eta))
    return Rows(events, p, size, log_odds=None if levels.log_odds is None else eta)

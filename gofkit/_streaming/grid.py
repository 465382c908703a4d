"""The fine, fixed histogram from which the bins of out-of-core data are merged."""

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._numerics.links import expit
from gofkit._options import Settings, groups_for
from gofkit._rows.bins import width_cuts

_REACH, _CELLS = 20.0, 20_000


def fine_cuts(settings: Settings) -> Array:
    """Cells 0.002 wide in log-odds, split at every fixed cut point that a test may ask for.

    They do not depend on the data, so neither the partitioning nor the order of the rows can
    change a result, and one pass is enough.
    """
    parts = [expit(np.linspace(-_REACH, _REACH, _CELLS + 1))]
    for choice in [vars(settings), *settings.options.values()]:
        parts.append(width_cuts(groups_for(choice.get("groups", settings.groups), 10**9)))
        if isinstance(choice.get("binning"), tuple):
            parts.append(np.array(choice["binning"]))
    return np.unique(np.concatenate(parts))

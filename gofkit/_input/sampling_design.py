"""Puts rows under the sampling design that the caller gave."""

from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.columns import as_column
from gofkit._rows.rows import Rows
from gofkit._rows.sampling import Sampling, checked_weights, design_of, remark_on_balance


def sampled(
    rows: Rows, cluster: Any, weights: Any, strata: Any
) -> tuple[Rows, Array | None, list[str]]:
    """The rows with weighted counts; the row that each comes from, if they were expanded; notes."""
    given = [
        None if v is None else as_column(v, name)
        for name, v in {"cluster": cluster, "strata": strata}.items()
    ]
    given.append(None if weights is None else checked_weights(weights))
    origin = None
    if cluster is None and rows.counts is not None:  # Each trial was sampled on its own.
        rows, origin = rows.expand()
        given = [None if values is None else values[origin] for values in given]
    codes, stratum, notes = design_of(given[0], given[1], len(rows))
    sampling = Sampling(codes, rows.trials, rows.y, stratum)
    notes += remark_on_balance(sampling, rows.trials * (1 if given[2] is None else given[2]))
    if given[2] is None:
        return rows.but(sampling=sampling, repeats=None), origin, notes
    # At a mean of 1, the weights' scale is of no account, and sums still read as counts.
    scaled = given[2] * (rows.n / (given[2] @ rows.trials))
    if unweighted := int(np.count_nonzero(scaled == 0)):
        notes.append(f"{unweighted:,} rows have a sampling weight of 0, and take no part.")
    weighted = rows.but(
        outcomes=rows.y * scaled, counts=rows.trials * scaled, sampling=sampling, repeats=None
    )
    return weighted, origin, notes

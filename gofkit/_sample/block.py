"""The arrays that a plugin sees, of a whole sample or of a few rows at a time."""

from functools import cached_property

from gofkit._nulls.base import Null
from gofkit._numerics.arrays import Array, Some, read_only
from gofkit._rows.rows import Rows


class RowArrays:
    """Those that a `Sample` and a `Block` both have."""

    _rows: Rows

    @cached_property
    def y(self) -> Array:
        """The number of events in each row."""
        return read_only(self._rows.y)

    @cached_property
    def trials(self) -> Array:
        """The number of trials in each row, multiplied by any frequency weight."""
        return read_only(self._rows.trials)

    @cached_property
    def residual(self) -> Array:
        """The raw residual of each row, ``y - trials * p``."""
        return read_only(self._rows.residual)

    @cached_property
    def variance(self) -> Array:
        """The binomial variance of each row, ``trials * p * (1 - p)``, kept above zero."""
        return read_only(self._rows.variance)


class Block(RowArrays):
    """The entries of the `Sample`'s arrays in some rows, computed for those alone."""

    def __init__(self, null: Null, rows: Some) -> None:
        self._regression, self._where, self._rows = null.regression, rows, null.rows.block(rows)

    @property
    def linear_predictor(self) -> Array:
        if self._regression.link.name == "logit":
            return read_only(self._rows.eta)
        return read_only(self._regression.linear_predictor[self._where])

"""Each covariate in bins, for all that search the covariates. No outcome is read here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.bins import cuts_below
from gofkit._rows.covariates import Covariate

# A number is cut at its sixteenths, and twice more in each tail.
_QUANTILES = np.concatenate([[0.01, 1 / 32], np.arange(1, 16) / 16, [31 / 32, 0.99]])
# A number may be a code. So each value is a bin, if it has at most so many values, with so many
# trials to a value on average. By judgement.
_MOST_VALUES, _TRIALS_PER_VALUE = 1000, 10


@dataclass(frozen=True, eq=False)
class CovariateBins:
    """One covariate in bins, as `Sample.covariate_bins` gives it. Its length counts the bins.

    A category has a bin for each level. A number is cut at about 20 quantiles, or has a bin for
    each value if it may be a code. Its last bin holds its missing values, and is often empty.

    Attributes
    ----------
    covariate : Covariate
        The covariate.
    gaps : Covariate or None
        The indicator of a number's missing values, if it has any.
    codes : ndarray
        The bin of each row.
    shares : ndarray
        The share of the trials in each bin.
    tops, means : ndarray
        The greatest and the mean value in each bin, but for that of the missing values.
    edges : ndarray
        The bins at which the ranges between the quantiles start, and the one after the last range.
    is_exact : bool
        Whether each bin holds only one value.
    """

    covariate: Covariate
    gaps: Covariate | None
    codes: Array
    shares: Array
    tops: Array
    means: Array
    edges: Array
    is_exact: bool

    def __len__(self) -> int:
        return len(self.shares)

    @classmethod
    def of(
        cls, covariate: Covariate, trials: Array | None = None, gaps: Covariate | None = None
    ) -> "CovariateBins":
        """Put a variable of your own into bins.

        Parameters
        ----------
        covariate : Covariate
            The variable.
        trials : ndarray, optional
            The trials in each row. By default each has one.
        gaps : Covariate, optional
            The indicator of its missing values.

        Returns
        -------
        CovariateBins
            Its bins.
        """
        if covariate.levels is None:
            return _of_number(covariate, gaps, trials)
        return _of_category(covariate, trials)


def bin_covariates(
    covariates: Sequence[Covariate], trials: Array | None
) -> tuple[CovariateBins, ...]:
    """Without `trials`, each row has one."""
    gaps = {covariate.gaps_of: covariate for covariate in covariates}
    return tuple(CovariateBins.of(own, trials, gaps.get(own.name)) for own in covariates)


def _of_category(covariate: Covariate, trials: Array | None) -> CovariateBins:
    sizes = np.bincount(covariate.values, trials)
    codes = covariate.values.astype(np.min_scalar_type(len(sizes)))
    edges = np.arange(len(sizes) + 1)
    levels = edges[:-1]
    return CovariateBins(covariate, None, codes, sizes / sizes.sum(), levels, levels, edges, True)


def _of_number(covariate: Covariate, gaps: Covariate | None, trials: Array | None) -> CovariateBins:
    x = covariate.values
    known = slice(None) if gaps is None else gaps.values == 0
    values, sizes = _distinct(x[known], None if trials is None else trials[known])
    cuts = _values_before_cuts(sizes)
    is_code = len(values) <= min(_MOST_VALUES, sizes.sum() / _TRIALS_PER_VALUE)
    last = np.arange(len(values)) if is_code else cuts
    codes = cuts_below(x, values[last]).astype(np.min_scalar_type(len(last)), copy=False)
    in_gaps = 0.0
    if gaps is not None:
        codes[gaps.values > 0] = len(last)
        in_gaps = float(gaps.values.sum() if trials is None else gaps.values @ trials)
    first = np.append(0, last[:-1] + 1)
    mass = np.add.reduceat(sizes, first)
    means = values[0] + np.add.reduceat(sizes * (values - values[0]), first) / mass
    shares = np.append(mass, in_gaps) / (mass.sum() + in_gaps)
    edges = np.append(0, last.searchsorted(cuts) + 1)
    is_exact = len(last) == len(values)
    return CovariateBins(covariate, gaps, codes, shares, values[last], means, edges, is_exact)


def _distinct(x: Array, trials: Array | None) -> tuple[Array, Array]:
    """The distinct values, ascending, and the trials at each."""
    if trials is None:
        return np.unique(x, return_counts=True)
    values, codes = np.unique(x, return_inverse=True)
    return values, np.bincount(codes, trials)


def _values_before_cuts(sizes: Array) -> Array:
    """The positions of the distinct values that a cut follows, and of the greatest."""
    if len(sizes) <= len(_QUANTILES) + 1:
        return np.arange(len(sizes))
    through = np.cumsum(sizes)
    cuts = np.union1d(through.searchsorted(_QUANTILES * through[-1] * (1 - 1e-12)), len(sizes) - 1)
    # A cut follows a common value. It needs one before it as well, as for a top code.
    return np.union1d(cuts, np.maximum(cuts[sizes[cuts] > through[-1] / 16] - 1, 0))

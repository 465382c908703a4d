"""The gap between the event rate and the prediction, in bins of one variable."""

from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array, weighted_quantiles
from gofkit._numerics.tails import NORMAL_QUANTILE
from gofkit._plugins.options import Settings, groups_for
from gofkit._render.diagnostic_plots import Axis
from gofkit._rows.covariates import Covariate, CovariateSource
from gofkit._sample.data_set import DataSet
from gofkit._sample.sample import Sample
from gofkit._utils.errors import InputError, suggestion
from gofkit._utils.extras import pd

# A number with no more values than this has a bin for each.
_FEW_VALUES = 20


def binned_residuals(data_set: DataSet, x: Any, settings: Settings) -> tuple[Axis, Array]:
    """The variable's name and levels; and each bin's mean of it, gap, and half its band's width.

    Missing values have a bin whose mean is NaN.
    """
    null = data_set.as_reported
    rows, (variable, is_missing) = null.rows, _variable(Sample(DataSet(null)), data_set.index, x)
    values = variable.values
    cuts = np.unique(values[~is_missing])
    if variable.levels is None and len(cuts) > _FEW_VALUES:
        groups = groups_for(settings.groups, rows.n)
        shares = np.arange(1, groups + 1) / groups
        cuts = np.unique(weighted_quantiles(values[~is_missing], rows.trials[~is_missing], shares))
    index = np.where(is_missing, len(cuts), cuts.searchsorted(values))
    table = rows.tabulate(index, keep_certain=True)
    # The null knows what a fit takes from each bin's variance, and what clusters add to it.
    variance = table.variance * null.bin_covariance(table).diagonal().clip(0)
    sums = table.sum(np.where(is_missing, np.nan, values) * rows.trials)
    bins = np.array([sums, table.gap, NORMAL_QUANTILE * np.sqrt(variance)]) / table.size
    units = "" if variable.origin is None else f", in days from {variable.origin}"
    return (variable.name + units.removesuffix(" 00:00:00"), variable.levels), bins


def _variable(sample: Sample, index: Any, x: Any) -> tuple[Covariate, Array]:
    """With whether each row lacks it."""
    if isinstance(x, str):
        name, found = x, sample.covariates if sample.has_covariates else ()
    else:
        if isinstance(x, pd.Series) and index is not None and not x.index.equals(index):
            if not (x.index.is_unique and index.isin(x.index).all()):
                raise InputError("x has another pandas index than the rows. Align it.")
            x = x.loc[index]
        name, column = str(getattr(x, "name", None) or "x"), pd.Series(x)
        table = column.iloc[sample.aligned(np.arange(len(column)), "x")].to_frame(name)
        found = CovariateSource(table).parse(sample.n).covariates
    by_name = {covariate.name: covariate for covariate in found}
    if name not in by_name:
        raise InputError(
            f"x={name!r} is no covariate that varies in these rows. {suggestion(name, by_name)} "
            "For a variable that the model lacks, pass its values."
        )
    gaps = (covariate.values > 0 for covariate in found if covariate.gaps_of == name)
    return by_name[name], next(gaps, np.zeros(len(sample), bool))

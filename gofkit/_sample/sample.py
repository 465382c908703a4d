"""The Sample: the frozen view of rows and their null that a plugin gets."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, TypeVar
from weakref import WeakKeyDictionary

from gofkit._errors import InputError, NotApplicable
from gofkit._nulls.base import Null, SampledTrials
from gofkit._numerics.arrays import Array, Some, read_only, weighted_moments
from gofkit._numerics.links import Link
from gofkit._old_names import restore_attributes
from gofkit._rows import shortcuts
from gofkit._rows.bins import Binning
from gofkit._rows.columns import as_column
from gofkit._rows.covariates import Covariate
from gofkit._rows.rows import NO_COVARIATES, Rows
from gofkit._rows.table import Table, Totals
from gofkit._sample.block import Block
from gofkit._sample.data_set import DataSet

T = TypeVar("T")
# Kept beside the rows and not in them, so that no plugin's object ends up in a user's pickle.
_CACHED: WeakKeyDictionary[object, dict[object, Any]] = WeakKeyDictionary()


class Sample:
    """What a test receives. gofkit builds it; it and its arrays are read-only.

    A row holds `y` events out of `trials` trials, each with probability `p`. A test that does not
    declare `supports=["counts"]` always sees one trial per row, so that `y` is 0 or 1.
    """

    _data_set: DataSet
    _null: Null
    _rows: Rows

    def __init__(self, data_set: DataSet) -> None:
        vars(self).update(_data_set=data_set, _null=data_set.null, _rows=data_set.null.rows)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"Sample.{name} is read-only. Assign to a name of your own.")

    __delattr__ = __setattr__
    __setstate__ = restore_attributes

    def __len__(self) -> int:
        return len(self._rows.p)

    def __repr__(self) -> str:
        kind = "training" if self.training else "holdout"
        return f"<Sample: {kind}, n = {self.n:,}, {self.events:,} events>"

    @property
    def training(self) -> bool:
        """Whether the model was fitted to these rows."""
        return self._null.training

    @property
    def independent(self) -> bool:
        """False under a sampling design. `y` and `trials` then include any sampling weights."""
        return self._null.independent

    @property
    def link(self) -> Link:
        """The link of the regression on its training rows, and else the logit."""
        return self._null.link

    @property
    def notes(self) -> tuple[str, ...]:
        """What holds for the whole sample."""
        return self._data_set.notes

    @cached_property
    def y(self) -> Array:
        """Events in each row."""
        return read_only(self._rows.y)

    @cached_property
    def p(self) -> Array:
        """The predicted probability of each row."""
        return read_only(self._rows.p)

    @cached_property
    def trials(self) -> Array:
        """Trials in each row, frequency weights included."""
        return read_only(self._rows.trials)

    @property
    def repeats(self) -> Array | None:
        """If rows were given as events out of several trials, their frequency weights."""
        return None if self._rows.repeats is None else read_only(self._rows.repeats)

    @property
    def n(self) -> int:
        """The number of trials."""
        return self._rows.n

    @property
    def events(self) -> int:
        """The number of events."""
        return self._rows.events

    @cached_property
    def residual(self) -> Array:
        """y - trials * p."""
        return read_only(self._rows.residual)

    @cached_property
    def variance(self) -> Array:
        """trials * p(1 - p), kept above zero."""
        return read_only(self._rows.variance)

    @cached_property
    def eta(self) -> Array:
        """logit p, whatever the link."""
        return read_only(self._rows.eta)

    @cached_property
    def linear_predictor(self) -> Array:
        """The link's transform of p, any offset included."""
        return read_only(self._null.linear_predictor)

    def block(self, rows: Some) -> Block:
        """y, trials, residual, variance and linear_predictor of these rows, to spare memory."""
        return Block(self._null, rows)

    def sampled_trials(self, rows: Some) -> SampledTrials:
        """These rows as binomials, which sampling weights do not enter. For higher moments."""
        return self._null.sampled_trials(rows)

    @property
    def totals(self) -> Totals:
        """The sums that tests on the level and the Brier score need."""
        return self._rows.totals

    @property
    def has_covariates(self) -> bool:
        return self._rows.source is not None

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The variables before encoding, without the constant ones."""
        return self._rows.covariates

    @property
    def in_design(self) -> frozenset[str]:
        """The covariates that are columns of the fit as they stand, beside an intercept.

        `Scores` can tell whether the fit has absorbed any of the others.
        """
        fit = self._null.whole_fit
        return frozenset() if fit is None else fit.plain_covariates

    @cached_property
    def X(self) -> Array:
        """The fit's design without dependent columns, or else 1 and the encoded covariates."""
        return read_only(self._null.X)

    @property
    def columns(self) -> list[Array]:
        """The columns of `X`, without the memory of the matrix. A dummy may be of booleans."""
        return [read_only(column) for column in self._null.columns]

    def features(self, standardize: bool = True) -> Array:
        """The columns of X that vary, by default with mean 0 and standard deviation 1."""
        columns = self.X[:, self.X.min(axis=0) < self.X.max(axis=0)]
        if not columns.shape[1]:
            raise NotApplicable(NO_COVARIATES)
        if standardize:
            mean, deviation = weighted_moments(columns, self.trials)
            columns -= mean
            columns /= deviation
        return columns

    @property
    def rank(self) -> int:
        """The number of coefficients fitted to these rows: 0 on a holdout sample."""
        return self._null.rank

    def fitted_span(self, rows: Some = slice(None)) -> Array:
        """Q, such that residual / sqrt(variance) has covariance I - QQ' under the null."""
        return self._null.span(rows)

    def table(self, groups: int = 10, binning: Binning = "rank") -> Table:
        """The reliability table under a binning rule, or on a tuple of cut points."""
        return self._rows.table(groups, binning)

    def tabulate(self, labels: Array) -> Table:
        """A table with one bin for each label. Labels are small whole numbers, one per row."""
        if labels.min() < 0:
            raise ValueError("Labels count from 0. Give the rows with a negative one their own.")
        return self._rows.tabulate(labels)

    def aligned(self, values: Any, name: str) -> Array:
        """Pick these rows' entries from an option that has one entry per row of the input."""
        column, rows = as_column(values, name), self._rows
        if len(column) != rows.input_rows:
            raise InputError(
                f"{name} has {len(column):,} entries. Pass one for each of the "
                f"{rows.input_rows:,} rows."
            )
        return column if rows.positions is None else column[rows.positions]

    @cached_property
    def pooled(self) -> "Sample":
        """One row per pattern of p and X, in an order that the order of the input cannot change."""
        return Sample(replace(self._data_set, null=self._null.pooled))

    @cached_property
    def levels(self) -> "Sample":
        """One row per distinct p, ascending, without covariates."""
        return Sample(DataSet(self._null.of_predictions(self._rows.levels)))

    def cells(self, purpose: str, cuts: Array | None = None) -> "Sample":
        """`levels`; or, where those are too many, narrow cells of p that stand for them.

        Parameters
        ----------
        purpose : str
            What the cells are for, such as "the belt". The report names it if cells were used.
        cuts : ndarray, optional
            Values of p that no cell may reach across. With them the cells are fine enough for a
            test, and are used only in a large sample. Without, they are for drawing a curve.

        Returns
        -------
        Sample
            The events and trials of each cell, ascending, at its mean log-odds.
        """
        if cuts is None:
            cells = shortcuts.cells_for_curve(self._rows, purpose)
        else:
            cells = shortcuts.cells_for_fit(self._rows, purpose, cuts)
        return Sample(DataSet(self._null.of_predictions(cells)))

    def subsample(self, purpose: str) -> Array:
        """The positions of all rows; or, in a large sample, of enough for a rough estimate.

        Parameters
        ----------
        purpose : str
            What the rows are for. The report names it if a subsample was taken.

        Returns
        -------
        ndarray
            Ascending positions, scattered so that no period in the rows' order can bias them.
        """
        return shortcuts.subsample(self._rows, purpose)

    def cached(self, function: Callable[["Sample"], T], *, of_covariates: bool = False) -> T:
        """Call a function of this sample once, for all the tests and repairs that need it.

        Parameters
        ----------
        function : callable
            A function of the sample alone. Its result must not refer to the sample, or neither
            could ever be freed.
        of_covariates : bool
            Whether it reads only the covariates and the trials. Its result then also serves the
            same rows after a repair.

        Returns
        -------
        object
            What the function returned when it was first called for these rows.
        """
        results = _CACHED.setdefault(self._rows.parsed if of_covariates else self._null, {})
        if function not in results:
            results[function] = function(self)
        result: T = results[function]
        return result

    @cached_property
    def expanded(self) -> "Sample":
        """One row per trial, in the order of the rows, events first within a row."""
        data_set = self._data_set
        if self._rows.counts is None:
            return self
        own = data_set.own_rows and data_set.as_reported.expanded.rows
        return Sample(replace(data_set, null=self._null.expanded, own_rows=own))


def behind(sample: Sample) -> DataSet:
    return sample._data_set  # noqa: SLF001 - the core's one way past the plugins' view

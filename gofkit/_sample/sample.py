"""The Sample: the frozen view of rows and their null that a plugin gets."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, TypeVar
from weakref import WeakKeyDictionary

from gofkit._nulls import patterns
from gofkit._nulls.base import Null, SampledTrials
from gofkit._numerics.arrays import Array, Some, read_only, weighted_moments
from gofkit._numerics.links import Link
from gofkit._rows import shortcuts
from gofkit._rows.bins import Binning
from gofkit._rows.columns import as_column
from gofkit._rows.covariate_bins import CovariateBins, bin_covariates
from gofkit._rows.covariates import Covariate
from gofkit._rows.rows import NO_COVARIATES
from gofkit._rows.table import Table, Totals
from gofkit._sample.block import Block, RowArrays
from gofkit._sample.data_set import DataSet
from gofkit._utils.errors import InputError, NotApplicable

T = TypeVar("T")
# Kept beside the rows and not in them, so that no plugin's object ends up in a user's pickle.
_CACHED: WeakKeyDictionary[object, dict[object, Any]] = WeakKeyDictionary()


class Sample(RowArrays):
    """The outcomes, predictions and covariates that a test receives.

    A row holds `y` events out of `trials` trials, each with the predicted probability `p`. A test
    that does not declare ``supports=["counts"]`` sees one trial in each row, so that `y` is 0 or 1.
    The exception is a test that supports a sampling design, where `y` and `trials` include the
    sampling weights. ``len(sample)`` is the number of rows.

    A sample and its arrays are read-only. Each array is computed once, when it is first read. Most
    tests need only `y`, `p`, `residual`, `variance`, `eta`, `X` and `table`.

    Parameters
    ----------
    data_set : object
        For gofkit's own use. To make a sample yourself, call `gofkit.toolkit.Data.build`.

    See Also
    --------
    GofTest : How a test declares the samples that it can handle.
    gofkit.toolkit.Scores : Score tests on a sample.

    Examples
    --------
    >>> from gofkit.toolkit import Data
    >>> sample = Data(y=[0, 1, 1, 1], p=[0.1, 0.3, 0.6, 0.8]).build()
    >>> sample
    <Sample: holdout, n = 4, 3 events>
    >>> sample.residual
    array([-0.1,  0.7,  0.4,  0.2])
    """

    _data_set: DataSet
    _null: Null

    def __init__(self, data_set: DataSet) -> None:
        vars(self).update(_data_set=data_set, _null=data_set.null, _rows=data_set.null.rows)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"Sample.{name} is read-only. Assign to a name of your own.")

    __delattr__ = __setattr__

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
        """Whether the trials are independent and unweighted.

        It is false under a sampling design or censoring. `y` and `trials` then include the weights.
        """
        return self._null.independent

    @property
    def link(self) -> Link:
        """The link of the regression if these are its training rows, and otherwise the logit."""
        return self._null.regression.link

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the whole sample, which gofkit adds to the note of each result."""
        return self._data_set.notes

    @cached_property
    def p(self) -> Array:
        """The predicted probability of each row."""
        return read_only(self._rows.p)

    @property
    def repeats(self) -> Array | None:
        """The frequency weights of rows that were given as events out of trials, or else None."""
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
    def eta(self) -> Array:
        """The log-odds of p, whatever the link. They are about -36 and 36 where p is 0 and 1."""
        return read_only(self._rows.eta)

    @cached_property
    def linear_predictor(self) -> Array:
        """The model's linear predictor, which is `link` applied to p. It includes any offset."""
        return read_only(self._null.regression.linear_predictor)

    def block(self, rows: Some) -> Block:
        """Compute the arrays of some rows only, to spare memory on a large sample.

        Parameters
        ----------
        rows : slice or ndarray
            A slice, such as one from `row_blocks`, or the positions of the rows.

        Returns
        -------
        Block
            An object with the attributes `y`, `trials`, `residual`, `variance` and
            `linear_predictor`.
        """
        return Block(self._null, rows)

    def sampled_trials(self, rows: Some) -> SampledTrials:
        """Describe some rows as unweighted binomials, for moments of higher order.

        Under sampling weights, `y` and `trials` are weighted and so are not binomial counts.

        Parameters
        ----------
        rows : slice or ndarray
            A slice, or the positions of the rows.

        Returns
        -------
        SampledTrials
            A named tuple of arrays. `number` is the unweighted number of trials, `chance` is the
            chance that a sampled trial is an event, and `variance` is that of the number of events.
            `inflation` is the variance of the row's residual over `Sample.variance`.
        """
        return self._null.sampled_trials(rows)

    @property
    def clusters(self) -> Array | None:
        """Each row's cluster as a whole number, or None if the sample is `independent`."""
        return None if self._rows.sampling is None else read_only(self._rows.sampling.cluster)

    def variance_of_sum(self, if_event: Array, if_not: Array) -> float:
        """Estimate the variance of a sum over the trials, whether or not the model is true.

        It allows for clusters, weights and censoring. It does not allow for a fit.

        Parameters
        ----------
        if_event, if_not : ndarray
            What an event and a non-event add to the sum, in each row. Their mean must be 0.

        Returns
        -------
        float
            The variance.
        """
        return self._null.sums.variance(self._rows, if_event, if_not)

    @property
    def totals(self) -> Totals:
        """Four sums over all trials, as the attributes `e`, `v`, `ce` and `ccv`.

        With c = 1 - 2p, they add up e = y - p, v = p (1 - p), c e and c^2 v. Tests of the overall
        level and of the Brier score need nothing else.
        """
        return self._rows.totals

    @property
    def has_covariates(self) -> bool:
        """Whether the caller gave covariates, as X or through a fitted model."""
        return self._rows.source is not None

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The variables before encoding, as a tuple of `Covariate`.

        Constant variables are left out, and so are numbers that are linear in earlier ones. If
        there are no covariates, reading this raises `NotApplicable`.
        """
        return self._rows.covariates

    @property
    def covariate_bins(self) -> tuple[CovariateBins, ...]:
        """Each of the `covariates` in bins, as a tuple of `CovariateBins`.

        They are made once, and serve the same rows after a repair too.
        """
        return self.cached(_covariate_bins, of_covariates=True)

    @property
    def in_design(self) -> frozenset[str]:
        """The names of the covariates whose values or dummies are columns of the fitted design.

        The set is empty unless these are the training rows of a regression with an intercept.
        `Scores.unabsorbed` tells whether the fit has absorbed any of the other covariates.
        """
        fit = self._null.whole_fit
        return frozenset() if fit is None else fit.plain_covariates

    @cached_property
    def X(self) -> Array:
        """The design matrix, without columns that depend on earlier ones.

        On the training rows of a regression it is that regression's design. Otherwise it is a
        column of ones and the encoded covariates.
        """
        return read_only(patterns.design_matrix(self._null))

    @property
    def columns(self) -> list[Array]:
        """The columns of `X` as a list, which takes less memory. A dummy may hold booleans."""
        has_design = self._null.regression.design.shape[1]
        return list(map(read_only, self.X.T if has_design else self._rows.encoded_columns))

    def features(self, standardize: bool = True) -> Array:
        """Return the columns of `X` that are not constant.

        Parameters
        ----------
        standardize : bool, default True
            Whether to give each column a mean of 0 and a standard deviation of 1.

        Returns
        -------
        ndarray
            A new matrix, with one row for each row of the sample.

        Raises
        ------
        NotApplicable
            If no column varies.
        """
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
        """The number of coefficients that were fitted to these rows. It is 0 on holdout rows."""
        return self._null.rank

    def fitted_span(self, rows: Some = slice(None)) -> Array:
        """Return the directions in which the fit has constrained the residuals.

        Parameters
        ----------
        rows : slice or ndarray, optional
            The rows that are wanted. By default all are.

        Returns
        -------
        ndarray
            Those rows of a matrix Q with `rank` columns. If the model is true and the rows are
            independent, ``residual / sqrt(variance)`` has the covariance I - QQ'.

        Raises
        ------
        NotApplicable
            If these are training rows and the design is unknown.
        """
        return self._null.span(rows).copy(order="K")

    def table(self, groups: int = 10, binning: Binning = "rank") -> Table:
        """Put the rows into bins by their predictions, and count the events in each bin.

        Parameters
        ----------
        groups : int, default 10
            The number of bins. Tied predictions can make it smaller.
        binning : str or tuple of float, default "rank"
            The rule "rank", "quantile", "width", "rank_first", "stata" or "sas", or a tuple of cut
            points. The manual's page "Methods" defines the rules.

        Returns
        -------
        Table
            The bins, in ascending order of p.
        """
        return self._rows.table(groups, binning)

    def tabulate(self, labels: Array) -> Table:
        """Count the events in bins of your own.

        Parameters
        ----------
        labels : ndarray of int
            The bin of each row, as a small whole number from 0.

        Returns
        -------
        Table
            One bin for each label that occurs, in ascending order of the labels.

        Raises
        ------
        ValueError
            If a label is negative.
        """
        if labels.min() < 0:
            raise ValueError("Labels count from 0. Give the rows with a negative one their own.")
        return self._rows.tabulate(labels)

    def aligned(self, values: Any, name: str) -> Array:
        """Match an option that has one entry for each row of the input to the rows of this sample.

        The sample's rows differ from the input's when rows were dropped, split into subgroups or
        expanded into single trials.

        Parameters
        ----------
        values : array-like
            One entry for each row that the caller passed.
        name : str
            The option's name, for the error message.

        Returns
        -------
        ndarray
            One entry for each row of this sample.

        Raises
        ------
        InputError
            If `values` has the wrong length.
        """
        column, rows = as_column(values, name), self._rows
        if len(column) != rows.input_rows:
            raise InputError(
                f"{name} has {len(column):,} entries. Pass one for each of the "
                f"{rows.input_rows:,} rows."
            )
        return column if rows.positions is None else column[rows.positions]

    @cached_property
    def pooled(self) -> "Sample":
        """This sample with one row for each distinct pattern of p and X.

        The rows are in ascending order of p and then of X, whatever the order of the input.
        """
        return Sample(replace(self._data_set, null=patterns.pooled(self._null)))

    @cached_property
    def levels(self) -> "Sample":
        """This sample with one row for each distinct p, in ascending order, without covariates."""
        return Sample(DataSet(self._null.of_predictions(self._rows.levels)))

    def cells(self, purpose: str, cuts: Array | None = None) -> "Sample":
        """Return `levels`, or narrow intervals of p in their place if they are very many.

        Parameters
        ----------
        purpose : str
            What the intervals are for, such as "the belt". The report names it if they were used.
        cuts : ndarray, optional
            Values of p that no interval may cross. With them the result is fit for a test, and
            intervals are used only in a large sample. Without them it is for drawing a curve.

        Returns
        -------
        Sample
            One row for each interval, in ascending order, with its events and trials. Its
            prediction is that of the interval's mean log-odds.
        """
        if cuts is None:
            cells = shortcuts.cells_for_curve(self._rows, purpose)
        else:
            cells = shortcuts.cells_for_fit(self._rows, purpose, cuts)
        return Sample(DataSet(self._null.of_predictions(cells)))

    def subsample(self, purpose: str) -> Array:
        """Choose all rows, or in a large sample enough of them for a rough estimate.

        Parameters
        ----------
        purpose : str
            What the rows are for. The report names it if a subsample was taken.

        Returns
        -------
        ndarray
            Ascending positions. The choice goes by the rows' content, and not by their order.
        """
        if len(some := self.cached(_subsample)) < len(self):
            self._rows.shortcuts.add(("subsample", purpose))
        return some

    def cached(self, function: Callable[["Sample"], T], *, of_covariates: bool = False) -> T:
        """Call a function of this sample once, for all the tests and repairs that need it.

        Parameters
        ----------
        function : callable
            A function of the sample alone. Its result must not refer to the sample, or neither
            could ever be freed.
        of_covariates : bool, default False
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
        """This sample with one row for each trial. The events of an original row come first."""
        data_set = self._data_set
        if self._rows.counts is None:
            return self
        own = data_set.own_rows and patterns.expanded(data_set.as_reported).rows
        return Sample(replace(data_set, null=patterns.expanded(self._null), own_rows=own))


def _covariate_bins(sample: Sample) -> tuple[CovariateBins, ...]:
    return bin_covariates(sample.covariates, data_set_of(sample).rows.counts)


def _subsample(sample: Sample) -> Array:
    rows = data_set_of(sample).rows
    bins = sample.covariate_bins if rows.parsed.covariates else ()
    return read_only(shortcuts.subsample(rows, bins))


def data_set_of(sample: Sample) -> DataSet:
    """The data set of a sample, which plugins do not see."""
    return sample._data_set  # noqa: SLF001 - the core's one way past the plugins' view

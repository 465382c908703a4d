"""The Sample: validated rows, and everything that tests share, computed once and on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from gofkit._errors import InputError, NotApplicable
from gofkit._numerics.arrays import Array, read_only, row_blocks, weighted_moments
from gofkit._numerics.linalg import independent_columns
from gofkit._numerics.links import LOGIT, Link, bernoulli_variance, logit
from gofkit._sample import bins, ordering
from gofkit._sample.cached import computed_once
from gofkit._sample.columns import as_column
from gofkit._sample.covariates import MOST_COLUMNS, Covariate, CovariateSource, encode, is_outcome
from gofkit._sample.table import Table, Totals, tabulate

# (positions in the input, 0/1 outcomes for them, seed) -> the refitted model's predictions there
Refit: TypeAlias = Callable[[Array, Array, int], Array]

MOST_EXPANDED_ROWS = 20_000_000
NO_DESIGN = (
    "On training rows this test must allow for the fit, which needs the design of a binomial "
    "regression, and none is known. Pass a regression or its X, or test on holdout rows."
)
NO_COVARIATES = "There are no covariates that vary. Pass X, or the fitted model."


@dataclass(eq=False, repr=False)
class Sample:
    """What a test receives. gofkit builds it; its arrays are read-only.

    A row holds `y` events out of `trials` trials, each with probability `p`. A test that does not
    declare `supports=["counts"]` always sees one trial per row, so that `y` is 0 or 1.
    """

    _events: Array
    _p: Array
    _counts: Array | None = None
    training: bool = False
    link: Link = LOGIT
    notes: tuple[str, ...] = ()
    _design: Array | None = None
    # T with T'FT = I, for the information F of the whole fit, also where these rows are a part.
    _whitener: Array | None = None
    _is_part: bool = False
    _linear_predictor: Array | None = None
    _source: CovariateSource | None = None
    _refit: Refit | None = None
    # The user's own predictions, where `p` comes from the unpenalised refit.
    _reported_p: Array | None = None
    _model_link: str | None = None
    _design_names: Sequence[str] | None = None
    _labels: Array | None = None
    # Where these rows stand among the `_input_rows` rows of the input; None for all, in order.
    _positions: Array | None = None
    _input_rows: int = 0
    # Why no test can run, if none can.
    _obstacle: str = ""

    def __len__(self) -> int:
        return len(self._p)

    def __repr__(self) -> str:
        kind = "training" if self.training else "holdout"
        return f"<Sample: {kind}, n = {self.n:,}, {self.events:,} events>"

    @computed_once
    def y(self) -> Array:
        """Events in each row."""
        return read_only(self._events.astype(np.float64, copy=False))

    @computed_once
    def p(self) -> Array:
        """The predicted probability of each row."""
        return read_only(self._p)

    @computed_once
    def trials(self) -> Array:
        """Trials in each row, frequency weights included."""
        return read_only(np.ones(len(self)) if self._counts is None else self._counts)

    @property
    def n(self) -> int:
        """The number of trials."""
        return len(self._p) if self._counts is None else int(self._counts.sum())

    @computed_once
    def events(self) -> int:
        """The number of events."""
        if self._counts is not None:
            return int(self._events.sum(dtype=np.float64))
        y = self._events  # 0 or 1
        return int(y.dot(y) if y.dtype == np.float64 else np.count_nonzero(y))

    @computed_once
    def residual(self) -> Array:
        """y - trials * p."""
        return read_only(self.y - self.trials * self.p)

    @computed_once
    def variance(self) -> Array:
        """trials * p(1 - p), kept above zero."""
        return read_only(self.trials * bernoulli_variance(self.p))

    @computed_once
    def eta(self) -> Array:
        """logit p, whatever the link."""
        return read_only(logit(self.p))

    @computed_once
    def linear_predictor(self) -> Array:
        """The link's transform of p, any offset included."""
        return self.eta if self._linear_predictor is None else read_only(self._linear_predictor)

    @computed_once
    def totals(self) -> Totals:
        """The sums that tests on the level and the Brier score need."""
        sums = np.zeros(4)
        for rows in row_blocks(len(self)):
            p = self._p[rows]
            expected = p if self._counts is None else p * self._counts[rows]
            e, q = self._events[rows] - expected, 1 - p
            c, v = q - p, expected * q
            sums += e.sum(), v.sum(), c.dot(e), c.dot(c * v)
        return Totals(*sums.tolist())

    @property
    def has_covariates(self) -> bool:
        return self._source is not None

    @computed_once
    def covariates(self) -> tuple[Covariate, ...]:
        """The variables before encoding, without the constant ones."""
        covariates = () if self._source is None else self._source.parse()
        if not covariates:
            raise NotApplicable(NO_COVARIATES)
        for covariate in covariates:
            if is_outcome(covariate.values, self.y):
                raise NotApplicable(f"X holds the outcome, as {covariate.name!r}. Leave it out.")
        return covariates

    @computed_once
    def X(self) -> Array:
        """The fit's design without dependent columns, or else 1 and the encoded covariates."""
        if self._design is not None:
            return read_only(self._design)
        columns = [values for _, values in encode(self.covariates, self.trials)]
        if len(columns) > MOST_COLUMNS:
            raise NotApplicable(
                f"The covariates make {len(columns):,} columns; the limit is {MOST_COLUMNS:,}. "
                "Pass the predictions as p, and as X the columns that you want examined."
            )
        matrix = np.column_stack([np.ones(len(self)), *columns])
        return read_only(matrix[:, independent_columns(matrix)[1]])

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
        return int(self._fitted_design().shape[1])

    def fitted_span(self, rows: slice = slice(None)) -> Array:
        """Q, such that residual / sqrt(variance) has covariance I - QQ' under the null."""
        design = self._fitted_design()[rows]
        if self._whitener is None:
            return design
        return np.asarray((design @ self._whitener) * self._root_weight(rows)[:, None])

    def table(self, groups: int = 10, binning: bins.Binning = "rank") -> Table:
        """The reliability table under a binning rule, or on a tuple of cut points."""
        key = (groups, binning) if isinstance(binning, str) else binning
        if key not in self._tables:
            self._tables[key] = self._new_table(groups, binning)
        return self._tables[key]

    def tabulate(self, labels: Array) -> Table:
        """A table with one bin for each label. Labels are small whole numbers, one per row."""
        sums = tabulate(labels, int(labels.max()) + 1, self._events, self._p, self._counts)
        return Table(sums, labels)

    def aligned(self, values: Any, name: str) -> Array:
        """Pick these rows' entries from an option that has one entry per row of the input."""
        column = as_column(values, name)
        if len(column) != self._input_rows:
            raise InputError(
                f"{name} has {len(column):,} entries. Pass one for each of the "
                f"{self._input_rows:,} rows."
            )
        return column if self._positions is None else column[self._positions]

    @computed_once
    def pooled(self) -> "Sample":
        """One row per pattern of p and X, in an order that the order of the input cannot change."""
        order, ends = self._patterns
        return self._pool(order, ends)

    @computed_once
    def levels(self) -> "Sample":
        """One row per distinct p, ascending, without covariates."""
        y, p, counts = ordering.sort_by_p(self._events, self._p, self._counts)
        ascending, ends = Sample(y, p, counts, self.training), bins.level_ends(p)
        return ascending if len(ends) == len(p) else ascending._pool(np.arange(len(p)), ends)

    @computed_once
    def expanded(self) -> "Sample":
        """One row per trial, in the order of the rows, events first within a row."""
        if self._counts is None:
            return self
        if self.n > MOST_EXPANDED_ROWS:
            raise NotApplicable(
                f"This needs one row per trial, and {self.n:,} trials are more than the "
                f"{MOST_EXPANDED_ROWS:,} that are expanded."
            )
        counts = self._counts.astype(np.intp)
        rows = np.repeat(np.arange(len(self)), counts)
        place_in_row = np.arange(self.n) - (np.cumsum(counts) - counts)[rows]
        return self._take(rows)._with(_events=place_in_row < self.y[rows], _counts=None)

    def _with(self, **changes: Any) -> Self:
        """dataclasses.replace, at a fifth of its cost. Nothing computed is carried over."""
        changed = object.__new__(type(self))
        state = vars(self)
        vars(changed).update({name: state[name] for name in self.__dataclass_fields__}, **changes)
        changed.__post_init__()
        return changed

    def __post_init__(self) -> None:
        self._tables: dict[Any, Table] = {}
        self._small_gradient: tuple[Array, Array] | None = None

    def _fitted_design(self) -> Array:
        if not self.training:
            return np.empty((len(self), 0))
        if self._design is None:
            raise NotApplicable(NO_DESIGN)
        return self._design

    def _root_weight(self, rows: slice) -> Array:
        """The square root of each row's working weight, trials * d^2 / v."""
        v = bernoulli_variance(self._p[rows])
        root: Array = np.sqrt(v if self._counts is None else self._counts[rows] * v)
        if self.link.name != "logit":
            root *= self.link.derivative(self.linear_predictor[rows]) / v
        return root

    def _absorbed(self, table: Table) -> Array:
        """B, such that the table's residuals have covariance I - BB' under the null."""
        if not self.training:
            return np.empty((len(table), 0))
        assert table._index is not None
        assert self._whitener is not None
        count = table._sums.shape[1]
        sums: Array = np.empty(0)
        for rows in row_blocks(len(self._p), len(self._whitener)):
            where, columns = table._index[rows].astype(np.intp), self._gradient(rows)[0]
            block = np.array([np.bincount(where, column, count) for column in columns])
            sums = sums + block if rows.start else block
        return np.asarray((sums[:, table._kept] / np.sqrt(table.variance)).T.dot(self._whitener))

    def _gradient(self, rows: slice) -> tuple[Array, Array]:
        """The gradients of the expected counts and of the log-odds; a row for each coefficient."""
        if self._small_gradient is not None:
            return self._small_gradient
        columns, slope = self._fitted_design()[rows].T.copy(), bernoulli_variance(self._p[rows])
        of_log_odds = columns
        if self.link.name != "logit":
            v, slope = slope, self.link.derivative(self.linear_predictor[rows])
            of_log_odds = columns * (slope / v)
        if self._counts is not None:
            slope = slope * self._counts[rows]
        gradients = columns * slope, of_log_odds
        if len(slope) == len(self._p):  # One block: a second pass would double the work.
            self._small_gradient = gradients
        return gradients

    def _new_table(self, groups: int, binning: bins.Binning) -> Table:
        if binning == "rank_first":
            if self._counts is not None:
                raise NotApplicable("This test pools tied rows, which binning='rank_first' splits.")
            return self.tabulate(bins.assign_in_row_order(self._p, groups))
        if not isinstance(binning, str):
            cuts = np.array(binning)
        elif binning == "width":
            cuts = bins.width_cuts(groups)
        elif self._counts is None:
            cuts = bins.cuts_from_rows(self._p, groups, binning)
        else:
            cumulative = np.cumsum(self.levels.trials.astype(np.int64))
            cuts = bins.cuts_from_levels(self.levels.p, cumulative, groups, binning)
        index = bins.assign(self._p, cuts)
        return Table(tabulate(index, len(cuts) + 1, self._events, self._p, self._counts), index)

    @computed_once
    def _patterns(self) -> tuple[Array, Array]:
        """The rows in order of p and then X, and where each run of equal rows ends."""
        order = np.argsort(self.p)
        ends = bins.level_ends(self.p[order])
        if len(ends) == len(self):
            return order, ends
        try:
            X = self.X
        except NotApplicable:
            return order, ends
        return ordering.break_ties(order, ends, X)

    def _pool(self, order: Array, ends: Array) -> "Sample":
        if len(ends) == len(order):
            return self._take(order)
        starts = np.concatenate([[0], ends[:-1] + 1])
        counts = np.add.reduceat(self.trials[order], starts)
        return self._take(order[ends])._with(
            _events=np.add.reduceat(self.y[order], starts),
            _counts=None if len(counts) == self.n else counts,
        )

    def _take(self, rows: Array) -> "Sample":
        """These rows, under the same fit."""

        def pick(values: Array | None) -> Array | None:
            return None if values is None else values[rows]

        return self._with(
            _events=self._events[rows],
            _p=self._p[rows],
            _counts=pick(self._counts),
            _design=pick(self._design),
            _linear_predictor=pick(self._linear_predictor),
            _reported_p=pick(self._reported_p),
            _labels=pick(self._labels),
            _source=None if self._source is None else self._source.take(rows),
            _positions=rows if self._positions is None else self._positions[rows],
        )

    def _as_reported(self) -> "Sample":
        """The sample with the user's own predictions, which no likelihood equations bind."""
        if self._reported_p is None:
            return self
        return self._with(
            _p=self._reported_p,
            link=LOGIT,
            _reported_p=None,
            _design=None,
            _whitener=None,
            _linear_predictor=None,
        )

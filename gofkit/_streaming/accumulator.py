"""Sums that grow batch by batch in constant memory, and their report."""

from __future__ import annotations

import json
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gofkit._input.data import checked_rows
from gofkit._plugins.options import MOST_GROUPS, Settings, check_cuts, check_groups, settings_among
from gofkit._plugins.registry import Selection, registry
from gofkit._report.report import Report, analysis_of, build_report
from gofkit._rows.bins import width_cuts
from gofkit._sample.sample import Sample
from gofkit._streaming.bin_sums import STRATA, BinSums
from gofkit._streaming.grid import QUANTILES, columns_of, extended
from gofkit._streaming.summed_analysis import analysis_of_sums
from gofkit._streaming.sums import SUM_NAMES, Sums, batch_of, completed, fine_cuts
from gofkit._utils.errors import InputError
from gofkit._utils.saved import checksum, read_saved

_FORMAT, _VERSION = "gofkit.Accumulator", 2
# Threads add their sums in turn. A lock in each accumulator could not be copied or pickled.
_LOCK = threading.RLock()


class Accumulator:
    """Sums of holdout predictions that grow batch by batch, in constant memory.

    It keeps only sums within fixed bins, and no rows. Its `report` has a reliability table and the
    tests of that. With covariates it also has the verdict, the total error, segments and a repair.

    Do not test after every batch: a true model will then be rejected sooner or later. Decide
    beforehand when to look, or use a `Monitor`.

    Parameters
    ----------
    cuts : array_like of float, optional
        The cut points between the bins, rising from 0 to 1. A prediction that lies on a cut belongs
        to the bin below it.
    groups : int, default 10
        If `cuts` is not given, the number of bins of equal width, from 2 to 1,000.

    See Also
    --------
    Monitor : Watch for drift, with an alarm that holds however often you look.

    Examples
    --------
    >>> import gofkit
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sums = gofkit.Accumulator([0.1, 0.2, 0.3, 0.5])
    >>> for day in range(30):
    ...     p = rng.beta(2, 5, 1000)
    ...     sums = sums.update(rng.random(1000) < p, p)
    >>> sums
    <Accumulator: 5 bins, n = 30,000>
    >>> print(f"{sums.report()['edge_poly3'].pvalue:.2f}")
    0.96
    """

    # With X: the sums in narrow cells of p, and those in bins of the covariates.
    _with_X: tuple[Sums, BinSums] | None = None

    def __init__(self, cuts: ArrayLike | None = None, *, groups: int = 10) -> None:
        if cuts is None:
            self._sums = Sums.empty(width_cuts(check_groups(groups)))
        else:
            self._sums = Sums.empty(np.array(check_cuts("cuts", cuts)))

    @property
    def cuts(self) -> tuple[float, ...]:
        """The cut points between the bins, as a tuple without 0 and 1."""
        return tuple(self._sums.cuts.tolist())

    @property
    def n(self) -> int:
        """The number of trials so far, which for ungrouped data is the number of rows."""
        return self._sums.n

    def __repr__(self) -> str:
        return f"<Accumulator: {len(self.cuts) + 1} bins, n = {self.n:,}>"

    def update(
        self,
        y: Any,
        p: Any,
        *,
        X: Any = None,
        weights: Any = None,
        trials: Any = None,
        pos_label: Any = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> Accumulator:
        """Add a batch of rows. Several threads may do so at once.

        Parameters
        ----------
        y : array_like of shape (n_rows,)
            The outcomes, coded in the same way in every batch. With `trials`, the numbers of
            events.
        p : array_like of shape (n_rows,)
            The predicted probabilities of the event, made without these outcomes.
        X : DataFrame or array_like of shape (n_rows, n_columns), optional
            Up to 100 covariates, which every batch must then have. The first batch fixes the cuts
            of each number, so it should be a typical one. Levels may appear at any time.
        weights : array_like of int, optional
            Frequency weights: each row counts as that many identical rows.
        trials : array_like of int, optional
            The number of trials in each row, for grouped binomial data.
        pos_label : int, str or bool, optional
            The label of the event, if `y` is not boolean, 0 and 1, or -1 and 1.
        missing : {"raise", "drop"}, default "raise"
            Whether a missing value raises an error, or has its row left out and counted.

        Returns
        -------
        Accumulator
            This object, with the batch added.

        Raises
        ------
        InputError
            If the batch is not valid. Nothing is then added.

        Examples
        --------
        >>> import gofkit
        >>> gofkit.Accumulator().update([3, 40], [0.05, 0.35], trials=[100, 100]).n
        200
        """
        batch = batch_of(X, y, p, weights, trials, pos_label, missing)
        added, complete = Sums.of(self._sums.cuts, batch), completed(batch)
        with _LOCK:
            if X is None or complete is None or not added.n:
                return self._add(added, None)
            rows, columns = checked_rows(complete), columns_of(complete.X)
            cells, bins = self._with_X or (
                Sums.empty(fine_cuts(Settings(binning=self.cuts), every=10)),
                BinSums(strata=np.quantile(rows.p, STRATA).tolist()),
            )
            grid = extended(bins.grid, columns, QUANTILES, min(rows.n // 10, 100))
            bins, codes = bins.for_batch(grid, columns, rows)
            return self._add(added, (Sums.of(cells.cuts, batch), bins.of(codes, rows)))

    def _add(self, sums: Sums, with_X: tuple[Sums, BinSums] | None) -> Accumulator:
        if self._with_X and with_X:
            with_X = self._with_X[0] + with_X[0], self._with_X[1] + with_X[1]
        elif (self._with_X and sums.n) or (with_X and self.n):
            raise InputError("Some batches have X, and others do not. Pass it with all or none.")
        self._sums, self._with_X = self._sums + sums, with_X or self._with_X
        return self

    def empty_copy(self) -> Accumulator:
        """Make an accumulator with the same cuts, of p and of the covariates, but with no rows.

        Only accumulators with the same cuts can be merged. So to sum `X` on several machines, give
        one accumulator a typical batch, and send each machine its empty copy.

        Returns
        -------
        Accumulator
            A new accumulator.

        Examples
        --------
        >>> import gofkit
        >>> first = gofkit.Accumulator().update([0, 1], [0.2, 0.7], X=[[30], [60]])
        >>> other = first.empty_copy().update([1], [0.4], X=[[45]])
        >>> first.merge(other).n
        3
        """
        empty = Accumulator()
        empty._sums = Sums.empty(self._sums.cuts)
        if self._with_X:
            empty._with_X = Sums.empty(self._with_X[0].cuts), self._with_X[1].emptied()
        return empty

    def merge(self, other: Accumulator) -> Accumulator:
        """Add the sums of another accumulator to this one.

        Parameters
        ----------
        other : Accumulator
            An accumulator with the same cuts, for example from another machine. It is not changed.
            With covariates, see `empty_copy`.

        Returns
        -------
        Accumulator
            This object, with the other's rows added.

        Raises
        ------
        InputError
            If the cuts differ, or the outcomes were coded differently.

        Examples
        --------
        >>> import gofkit
        >>> here = gofkit.Accumulator().update([0, 1], [0.2, 0.7])
        >>> there = gofkit.Accumulator().update([1], [0.4])
        >>> here.merge(there).n
        3
        """
        if not isinstance(other, Accumulator) or other.cuts != self.cuts:
            raise InputError("merge needs an Accumulator with the same cuts. Create both alike.")
        if other is self:
            raise InputError("merge would count these rows twice. Pass another Accumulator.")
        with _LOCK:
            return self._add(other._sums, other._with_X)

    def report(
        self,
        tests: Selection = "default",
        *,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        tolerance: float | None = None,
        relative_tolerance: float | None = None,
        segment_tolerance: float | None = None,
    ) -> Report:
        """Test all the rows that have been added.

        The results are those of ``run(y=y, p=p, binning=cuts)`` for the tests that need only sums,
        such as EDGE, the Hosmer-Lemeshow test and "spiegelhalter". The other tests are skipped, and
        without covariates the overall test is one of them.

        Parameters
        ----------
        tests : str, GofTest or list of these, default "default"
            The tests to run: "default", "fast", "all", or the names of tests or families, as for
            `run`.
        options : dict, optional
            The options of single tests, by the test's name, such as ``{"edge_poly3": {"groups":
            5}}``. Giving options for a test does not select it.
        tolerance, relative_tolerance, segment_tolerance : float, optional
            The errors that you can accept, as for `run`. They need batches with covariates.

        Returns
        -------
        Report
            With covariates, the whole report. Its segments have one or two conditions, and its
            repair reads one or two covariates. Without them it has the results, the table, and the
            metrics that the bins can give, but no curve or repair. Its intercept, slope, AUC, log
            loss and `ici` are then NaN, and its `rms_error` misses any error within a bin.

        Raises
        ------
        InputError
            If no rows have been added.

        Examples
        --------
        >>> import gofkit
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> p = rng.uniform(0.05, 0.6, 1000)
        >>> y = rng.random(1000) < 1.3 * p
        >>> report = gofkit.Accumulator().update(y, p).report()
        >>> print(report.pvalue < 0.001, f"{report.metrics.observed_over_expected:.2f}")
        True 1.34
        """
        groups, binning = min(max(len(self.cuts) + 1, 2), MOST_GROUPS), self.cuts or [0, 1]
        settings = settings_among(locals(), registry().tests)
        if (tolerance or relative_tolerance or segment_tolerance) and not self._with_X:
            raise InputError("A tolerance needs X, as wide bins hide errors. Pass X to update.")
        cells, bins = self._with_X or (self._sums, BinSums())
        data_set = replace(cells, dropped=self._sums.dropped).data_set(narrow=bool(self._with_X))
        sample = Sample(data_set.noting(*bins.notes))
        report = build_report(sample, registry().select(tests, sample), settings)
        return Report(analysis_of_sums(analysis_of(report), bins)) if self._with_X else report

    def to_json(self) -> str:
        """Save the whole state as JSON, which every later release can read.

        Returns
        -------
        str
            A JSON object with these keys:

            - "format", "version": "gofkit.Accumulator", and 2 with covariates or else 1.
            - "cuts": the cut points.
            - "sums": six lists, each with an entry for each bin. "size" counts the trials, and
              "observed" the events. With v = p(1 - p), "expected" is the sum of p, "variance" that
              of v, "brier_excess" that of (1 - 2p)(y - p), and "brier_variance" that of (1 - 2p)²v.
            - "dropped": the number of rows that were left out for missing values.
            - "impossible": the number of outcomes that a prediction of exactly 0 or 1 had ruled
              out.
            - "non_event_labels": the label of the non-events, so that a third class is noticed.
            - "covariates", "checksum": in version 2, the same sums in narrow cells of p, and the
              covariates' cuts and levels with their compressed sums; and the CRC-32 of those.

        See Also
        --------
        Accumulator.from_json : Restore the state.
        """
        with _LOCK:
            state = {"format": _FORMAT, "version": 1, **self._sums.as_data()}
            if self._with_X:
                body = {"cells": self._with_X[0].as_data(), "bins": self._with_X[1].as_data()}
                state |= {"version": _VERSION, "covariates": body, "checksum": checksum(body)}
        return json.dumps(state)

    @classmethod
    def from_json(cls, text: str | bytes) -> Accumulator:
        """Restore a saved accumulator.

        Parameters
        ----------
        text : str or bytes
            The text that `to_json` returned, and not the name of a file.

        Returns
        -------
        Accumulator
            An accumulator with the saved cuts and sums.

        Raises
        ------
        InputError
            If the text is truncated or damaged, is not that of an accumulator, or has a newer
            format than this release reads.

        Examples
        --------
        >>> import gofkit
        >>> text = gofkit.Accumulator().update([0, 1], [0.2, 0.7]).to_json()
        >>> gofkit.Accumulator.from_json(text)
        <Accumulator: 10 bins, n = 2>
        """
        state = read_saved(text, _FORMAT, _VERSION)
        try:
            restored = cls([0, 1] if state["cuts"] == [] else state["cuts"])
            restored._sums = _read_sums(state)
            if state["version"] > 1 or "covariates" in state:
                if checksum(body := state["covariates"]) != state["checksum"]:
                    raise ValueError("the covariates do not match their checksum")
                restored._with_X = _read_sums(body["cells"]), BinSums.from_data(body["bins"])
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"The saved Accumulator is damaged ({type(error).__name__}: {error}). Restore an "
                "earlier copy."
            ) from error
        return restored


def _read_sums(state: dict[str, Any]) -> Sums:
    cuts = np.array(state["cuts"], dtype=np.float64)
    cells = np.array([state["sums"][name] for name in SUM_NAMES], dtype=np.float64)
    if cells.shape != (len(SUM_NAMES), len(cuts) + 1) or not np.isfinite(cells).all():
        raise ValueError("the sums do not match the cuts")
    size, observed, expected, variance, brier_excess, brier_variance = cells
    parts = np.array([observed, expected, variance, abs(brier_excess), brier_variance])
    is_impossible = (parts < 0) | (parts / (1 + 1e-9) > size) | (size > 2**63)
    if is_impossible.any() or (cells[:2] % 1).any():
        raise ValueError("no rows can have these sums")
    counts = [state["dropped"], state["impossible"]]
    if not all(isinstance(count, int) and 0 <= count < 2**63 for count in counts):
        raise ValueError("a count is not a whole number")
    return Sums(cuts, cells, counts[0], counts[1], frozenset(map(str, state["non_event_labels"])))

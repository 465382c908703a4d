"""An alarm for drifting calibration, valid however often one looks."""

import math
import threading
from dataclasses import replace
from typing import Any, Literal

from gofkit._input.data import Data, checked_rows
from gofkit._plugins.options import check_level, settings_among
from gofkit._render import line_plots, plots, text, wording
from gofkit._streaming.drift import Drift, gap_interval
from gofkit._streaming.evidence import typical_variance, weight_of_start
from gofkit._streaming.grid import columns_of
from gofkit._streaming.monitor_state import State, as_text, from_text
from gofkit._streaming.monitor_update import IMPOSSIBLE, SHARE, advanced, tolerance_for
from gofkit._streaming.sums import batch_of, canonical_label, joined_labels, non_events
from gofkit._types.result import pvalue_relation
from gofkit._utils.errors import InputError
from gofkit._utils.extras import Axes

# Threads add their batches in turn. A lock in each monitor could not be copied or pickled.
_LOCK = threading.RLock()
_NOT_SHOWN_WITHIN = (
    "This does not show that the error is within it, as a small excess takes many rows to find. "
    "For that, check the rows as one sample, with the same tolerance."
)
# An alarm needs an excess over the tolerance of about so many standard errors; see studies.stress.
_DETECTABLE = 10
_TOO_FEW_ROWS = "With so few rows, even an error of twice the tolerance is easily missed."
_URGENCY = {"lasting": 2, "unclear": 1}
_ADVICE = {
    "lasting": "This has lasted up to the latest batch. For a repair, check the rows from there on "
    "as one sample.",
    "passed": "That has passed: the latest batches no longer show it. Look for what happened then. "
    "It calls for no repair.",
    "scatter": "But the error scatters from batch to batch by more than chance allows, and no "
    "lasting drift stands out from that. A repair would not mend it: look for what differs "
    "between batches.",
    "unclear": "It is too early to tell whether this lasts. Add more batches before you repair.",
}


class SeenBefore(InputError):
    """A batch with this key has been counted."""


class Monitor:
    """An alarm for a model's holdout predictions that stays valid however often you look.

    An ordinary test that is repeated after every batch rejects a true model sooner or later. With a
    monitor, the chance that a true model ever raises the alarm is at most `alpha`. Add each batch
    with `update`, and print the monitor to read its state.

    Parameters
    ----------
    alpha : float, default 0.05
        The largest chance that a true model ever raises the alarm.
    tolerance : float, optional
        The error that you can accept, such as 0.02. A model then counts as true while the root mean
        square error of its predictions is within the tolerance in every batch. Without a tolerance,
        even the smallest error raises the alarm in the end.
    relative_tolerance : float, optional
        The same as a share of each batch's mean prediction, such as 0.25, which suits rare risks.

    See Also
    --------
    Accumulator : Collect batches, to test them once.

    Notes
    -----
    The rows must be independent and have no sampling weights. A batch's predictions must not depend
    on its own outcomes. Pass a batch only when all its outcomes are known, as late outcomes are
    seldom like early ones.

    The evidence is a weighted mean of the likelihood ratios of many possible drifts, each of which
    may start at any batch. The alarm is raised when the evidence reaches ``1 / alpha``, and Ville's
    inequality bounds the chance of that. The manual's page "Monitoring" has the details.

    Examples
    --------
    From the eleventh batch on, the true risks are 1.5 times the predictions:

    >>> import gofkit
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> monitor = gofkit.Monitor()
    >>> for batch in range(1, 21):
    ...     p = rng.uniform(0.05, 0.6, 200)
    ...     y = rng.random(200) < p * (1.5 if batch >= 11 else 1)
    ...     monitor = monitor.update(y, p)
    >>> monitor.alarm
    True
    >>> monitor.drift.kind, monitor.drift.since, monitor.drift.course
    ('level', 11, 'lasting')
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        tolerance: float | None = None,
        relative_tolerance: float | None = None,
    ) -> None:
        limits, alpha = settings_among(locals()), check_level("alpha", alpha)
        self._state = State(alpha, limits.tolerance, relative_tolerance=limits.relative_tolerance)

    @property
    def alpha(self) -> float:
        """The largest chance that a true model ever raises the alarm."""
        return self._state.alpha

    @property
    def tolerance(self) -> float | None:
        """The root mean square error up to which a model counts as true, or None."""
        return self._state.tolerance

    @property
    def relative_tolerance(self) -> float | None:
        """The tolerance as a share of each batch's mean prediction, or None."""
        return self._state.relative_tolerance

    @property
    def batches(self) -> int:
        """The number of batches so far."""
        return self._state.evidence.batches

    @property
    def alarm(self) -> bool:
        """Whether the alarm has been raised.

        Once raised, it stays. Start a new monitor for a repaired model.
        """
        return self._state.alarm_at is not None

    @property
    def pvalue(self) -> float:
        """A p-value that is valid whenever you look: one over the highest evidence so far.

        It never rises, and the alarm is raised when it falls to `alpha`.
        """
        return math.exp(-self._state.highest)

    @property
    def drift(self) -> Drift | None:
        """What drifted, since when, and whether it has lasted, as a `Drift`.

        It is None until the alarm is raised. If both a segment and all rows have drifted, it is
        the drift that has lasted, or else the clearer one. The printed monitor tells of both.
        """
        return next(iter(_drifts(self._state)), None)

    @property
    def gap_interval(self) -> tuple[float, float]:
        """A running interval for the size of the drift, as the mean of true risk less prediction.

        It is for the rows of `drift`, or for all rows before an alarm. The chance that it ever
        misses is at most `alpha`, though the outcomes choose the drift's start and segment.
        """
        state, drift = self._state, self.drift
        if drift is None:
            n, events, expected = state.totals
            return gap_interval(n, events, expected, self.alpha / 4) if n else (-1.0, 1.0)
        share = state.watch.least_share if state.watch and drift.segment else 1
        alpha = self.alpha * SHARE * share * weight_of_start(drift.since)
        return gap_interval(drift.n, drift.events, drift.expected, alpha)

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
        key: str | None = None,
    ) -> "Monitor":
        """Add the next batch of rows. Several threads may do so at once.

        Parameters
        ----------
        y : array_like of shape (n_rows,)
            The outcomes, coded in the same way in every batch. With `trials`, the numbers of
            events.
        p : array_like of shape (n_rows,)
            The predicted probabilities of the event, made without these outcomes.
        X : DataFrame or array_like of shape (n_rows, n_columns), optional
            Up to 100 covariates, whose segments are then watched too. The first batch that has a
            column fixes its cuts, and every later batch needs that column.
        weights : array_like of int, optional
            Frequency weights: each row counts as that many identical rows.
        trials : array_like of int, optional
            The number of trials in each row, for grouped binomial data.
        pos_label : int, str or bool, optional
            The label of the event, if `y` is not boolean, 0 and 1, or -1 and 1.
        missing : {"raise", "drop"}, default "raise"
            Whether a missing value raises an error, or has its row left out and counted.
        key : str, optional
            A name for the batch, such as its date, by which an alarm refers to it. A second batch
            with the same key is refused, so that no batch is counted twice.

        Returns
        -------
        Monitor
            This object, with the batch added.

        Raises
        ------
        InputError
            If the batch is empty or not valid, or if its key has been used. Nothing is then added.

        Examples
        --------
        >>> import gofkit
        >>> monitor = gofkit.Monitor()
        >>> monitor.update([0, 1, 0], [0.2, 0.7, 0.4], key="January").alarm
        False
        """
        batch = batch_of(X, y, p, weights, trials, pos_label, missing)
        with _LOCK:
            if key is not None and str(key) in self._state.keys:
                raise SeenBefore(f"The batch {key!r} has been counted already. Pass it only once.")
            batch = batch.complete(gaps_in_X=True)
            rows = checked_rows(batch)
            if not rows.trials.any():
                raise InputError("weights or trials are 0 in every row. Pass at least one trial.")
            self._state = advanced(_with_labels(self._state, batch), rows, columns_of(batch.X))
            if key is not None:
                self._state.keys.add(str(key))
                self._state.names[self.batches] = wording.label_text(key)
        return self

    def __repr__(self) -> str:
        state = self._state
        batches = f"{self.batches:,} batch{'es' * (self.batches != 1)}"
        limits = [f"{state.tolerance:g}"] if state.tolerance else []
        if state.relative_tolerance:
            limits.append(f"{100 * state.relative_tolerance:g}% of the mean prediction")
        beyond = f" beyond the tolerance of {' or '.join(limits)}" * bool(limits)
        lower, upper = (f"{100 * end:+.3g}" for end in self.gap_interval)
        gap = f"True risk less prediction is {lower} to {upper} points on average."
        evidence = f"p {pvalue_relation(self.pvalue)}, valid however often one looks"
        lines = [f"No alarm: no evidence of an error{beyond} ({evidence})."]
        lines += [gap] * bool(state.totals[0])
        lines += [_TOO_FEW_ROWS] * _has_too_few_rows(state)
        lines += [_NOT_SHOWN_WITHIN] * bool(limits)
        if drifts := list(map(self._described, _drifts(state))):
            alarm = f"Alarm at {self._named(state.alarm_at or 0)}: there is an error{beyond}"
            lines = [f"{alarm} ({evidence}).", f"{drifts[0]} {gap}", *drifts[1:]]
        lines += [f"Rows dropped for missing values: {state.dropped:,}."] * bool(state.dropped)
        lines += state.watch.sums.notes if state.watch else []
        heading = f"gofkit monitor: {batches}, n = {state.n:,}, {state.events:,} events\n"
        return "\n".join([heading, *map(text.wrap, lines)])

    def _described(self, drift: Drift) -> str:
        verb = "were" if drift.course in ("passed", "scatter") else "are"
        where = f" for {wording.inert(drift.segment)}" if drift.segment else ""
        advice = _ADVICE[drift.course]
        if self._state.watch:
            where = where or " in all rows together"
            advice = advice.replace("one sample", "one sample, with their covariates")
        if drift.fault == IMPOSSIBLE:
            advice = "Find out why the model is certain of those rows."
        return (
            f"From about {self._named(drift.since)} the predictions {verb} {drift.fault}{where}: "
            f"{drift.events:,} events in {drift.n:,} rows, where {drift.expected:,.1f} were "
            f"expected. {advice}"
        )

    def _named(self, batch: int) -> str:
        name = self._state.names.get(batch)
        return f"batch {batch:,}" + (f" ({name})" if name else "")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the evidence after each batch, against the level at which the alarm is raised.

        This needs matplotlib, which comes with ``gofkit[plot]``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gofkit
        >>> ax = gofkit.Monitor().update([0, 1, 0], [0.2, 0.7, 0.4]).plot()
        """
        since = (self.drift.since, self._named(self.drift.since)) if self.drift else None
        history = self._state.history
        return line_plots.evidence(history, self.alpha, since, ax or plots.new_axes((6.4, 3.8)))

    def to_json(self) -> str:
        """Save the whole state as JSON, which every later release can read.

        Returns
        -------
        str
            A JSON object with these keys:

            - "format", "version": "gofkit.Monitor" and 5.
            - "state": the settings, the counts, the batches' keys, the evidence with its history,
              the sums of the latest batches, and the covariates' cuts and levels with their sums.
              It holds no rows.
            - "checksum": the CRC-32 of the values in the state, by which a damaged or edited text
              is noticed.

        See Also
        --------
        Monitor.from_json : Restore the state.
        """
        with _LOCK:
            return as_text(self._state)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Monitor":
        """Restore a saved monitor.

        A state from an earlier release keeps its evidence and its alarm.

        Parameters
        ----------
        text : str or bytes
            The text that `to_json` returned, and not the name of a file.

        Returns
        -------
        Monitor
            A monitor that goes on from the saved state.

        Raises
        ------
        InputError
            If the text is truncated, damaged or edited, is not that of a monitor, or has a newer
            format than this release reads.

        Examples
        --------
        >>> import gofkit
        >>> text = gofkit.Monitor(alpha=0.01).update([0, 1], [0.2, 0.7]).to_json()
        >>> restored = gofkit.Monitor.from_json(text)
        >>> restored.alpha, restored.batches
        (0.01, 1)
        """
        restored = cls()
        restored._state = from_text(text)
        return restored


def state_of(monitor: Monitor) -> State:
    return monitor._state  # noqa: SLF001 - Monitor is public, this is not


def _drifts(state: State) -> list[Drift]:
    """That of all rows and that of a segment, as far as each is shown; the one to act on first."""
    whole, watch = state.drift, state.watch
    if whole is None or watch is None or watch.drift is None:
        return [whole] if whole else []
    found = [(watch.drift, watch.clearest)]
    if whole.course == "lasting" or state.clearest > min(watch.clearest, -math.log(state.alpha)):
        found.append((whole, state.clearest))
    found.sort(key=lambda own: (_URGENCY.get(own[0].course, 0), own[1]), reverse=True)
    return [drift for drift, _ in found]


def _has_too_few_rows(state: State) -> bool:
    if state.evidence.learners is None:
        return False
    standard_error = math.sqrt(typical_variance(state.evidence.learners) / state.n)
    return tolerance_for(state, state.n, state.totals[2]) < _DETECTABLE * standard_error


def _with_labels(state: State, batch: Data) -> State:
    event = canonical_label(1 if batch.pos_label is None else batch.pos_label)
    if state.event_label not in (None, event):
        raise InputError(
            f"The event was {state.event_label!r} in earlier batches, and is {event!r} here. "
            "Code the outcome the same way throughout."
        )
    # The command of earlier releases stored an empty label, whatever the non-events were called.
    labels = joined_labels(frozenset(state.non_event_labels) - {""}, non_events(batch))
    return replace(state, event_label=event, non_event_labels=tuple(labels))

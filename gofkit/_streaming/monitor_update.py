"""What one more batch does to a monitor's state."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gofkit._numerics.arrays import Array
from gofkit._rows.rows import Rows
from gofkit._streaming.course import RECENT, course_of, is_gone, lasting_age
from gofkit._streaming.drift import Drift, described, direction_of
from gofkit._streaming.evidence import weight_of_start
from gofkit._streaming.grid import Columns
from gofkit._streaming.monitor_state import State
from gofkit._streaming.watch import Watch

# The history keeps at most so many points for the picture.
_MOST_POINTS = 500
# The log evidence after an outcome that p ruled out. Its exponential is still finite.
_CERTAIN = 700.0
# With covariates, the segments have this share of the weight, and all rows the rest.
SHARE = 0.5
IMPOSSIBLE = "exactly 0 or 1, and wrong"
# A drift from version 1 has no known direction. It has passed if so many batches show no error.
_FEWEST_AFTER_VERSION_1 = 10


def tolerance_for(state: State, n: float, expected: float) -> float:
    """The stricter one, for rows with so many expected events; or else 0."""
    relative = state.relative_tolerance and state.relative_tolerance * expected / n
    return min((limit for limit in (state.tolerance, relative) if limit is not None), default=0.0)


def advanced(state: State, rows: Rows, columns: Columns) -> State:
    """A copy of the state, with this batch."""
    batch, expected = state.evidence.batches + 1, float(rows.trials @ rows.p)
    tolerance, watch = tolerance_for(state, rows.n, expected), state.watch
    if watch or columns:
        opening = math.log(SHARE * weight_of_start(batch))
        watch = (watch or Watch()).after(columns, rows, batch, opening, tolerance)
    evidence = state.evidence.after(rows, tolerance, 1 - SHARE * bool(watch))
    latest: Any = evidence.latest
    state = replace(state, evidence=evidence, watch=watch, recent=[*state.recent, latest][-RECENT:])
    state.n, state.events = state.n + rows.n, state.events + rows.events
    state.dropped += rows.input_rows - len(rows)
    state.totals = np.add(state.totals, latest[:3]).tolist()

    value = float(np.logaddexp(evidence.log_value, watch.log_value if watch else -math.inf))
    alarming, peak = -math.log(state.alpha), float((evidence.prior + evidence.peak).max())
    # With segments, the evidence may be at its highest where that for all rows is not.
    is_clearest = peak > state.clearest if watch else value > state.highest
    if not tolerance and rows.impossible and max(value, state.highest) < _CERTAIN:
        state.drift = Drift("curve", IMPOSSIBLE, batch, rows.n, rows.events, expected)
        state.direction, state.clearest_at, state.clearest, value = (), batch, _CERTAIN, _CERTAIN
    elif max(value, state.highest) >= alarming and is_clearest:
        sums, since = evidence.likeliest
        # The evidence may date a drift back to a dip from which it has been told apart.
        lasting_since = state.drift.since if state.drift and state.drift.course == "lasting" else 0
        if since >= min(lasting_since, batch - len(state.recent) + 1):
            state.drift, state.clearest = _drift_to_follow(state, sums, since), peak
    state.highest = max(state.highest, value)
    state.history = _shortened((*state.history, (batch, value)))

    if state.drift:
        least = alarming if state.alarm_at else min(alarming, peak)
        state.watch = watch and watch.naming(batch, least).with_course(batch, tolerance)
        state.drift = _with_course(state, state.drift, tolerance)
        state.alarm_at = state.alarm_at or batch
    return state


def _drift_to_follow(state: State, sums: Array, since: int) -> Drift:
    """The state takes its direction, as of this batch."""
    state.direction, state.clearest_at = direction_of(sums).tolist(), state.evidence.batches
    return described(sums, since)


def _with_course(state: State, drift: Drift, tolerance: float) -> Drift:
    """A lasting drift replaces an earlier one that has not lasted, however large that was."""
    batch, recent, course = state.evidence.batches, np.array(state.recent), "unclear"
    if state.direction:
        age = batch - drift.since + 1
        course = course_of(recent, np.array(state.direction), age, len(recent), tolerance)
    elif drift.fault != IMPOSSIBLE and len(recent) >= _FEWEST_AFTER_VERSION_1:
        course = "passed" if is_gone(recent, tolerance) else course
    after = 0 if course == "lasting" else batch - state.clearest_at
    if after and (age := lasting_age(recent[-after:], len(recent), tolerance)):
        drift = _drift_to_follow(state, recent[-age:].sum(axis=0), batch - age + 1)
        state.recent, course = state.recent[-after:], "lasting"
    return replace(drift, course=course)


def _shortened(history: tuple[tuple[int, float], ...]) -> tuple[tuple[int, float], ...]:
    """When there are too many points, the highest of each stretch of batches stays."""
    if len(history) <= _MOST_POINTS:
        return history
    stretch = 2 * history[-1][0] // _MOST_POINTS
    highest = {point[0] // stretch: point for point in sorted(history, key=lambda p: p[1])}
    return tuple(sorted({*highest.values(), history[-1]}))

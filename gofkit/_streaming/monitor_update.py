"""What one more batch does to a monitor's state."""

import math
from dataclasses import replace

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
    batch, expected = state.evidence.batches + 1, float(rows.trials @ rows.p)
    tolerance, watch = tolerance_for(state, rows.n, expected), state.watch
    if watch or columns:
        opening = math.log(SHARE * weight_of_start(batch))
        watch = (watch or Watch()).after(columns, rows, batch, opening, tolerance)
    evidence = state.evidence.after(rows, tolerance, 1 - SHARE * bool(watch))
    assert evidence.latest is not None
    recent = [*state.recent, evidence.latest][-RECENT:]
    totals = np.add(state.totals, evidence.latest[:3]).tolist()
    state = replace(state, evidence=evidence, recent=recent, totals=totals)
    value = float(np.logaddexp(evidence.log_value, watch.log_value if watch else -math.inf))
    alarming, peak = -math.log(state.alpha), float((evidence.prior + evidence.peak).max())
    # With segments, the evidence may be at its highest where that for all rows is not.
    is_clearest = peak > state.clearest if watch else value > state.highest
    if not tolerance and rows.impossible and max(value, state.highest) < _CERTAIN:
        drift = Drift("curve", IMPOSSIBLE, batch, rows.n, rows.events, expected)
        value = _CERTAIN
        state = replace(state, drift=drift, direction=(), clearest_at=batch, clearest=value)
    elif max(value, state.highest) >= alarming and is_clearest:
        sums, since = evidence.likeliest
        # The evidence may date a drift back to a dip from which it has been told apart.
        lasting_since = state.drift.since if state.drift and state.drift.course == "lasting" else 0
        if since >= min(lasting_since, batch - len(recent) + 1):
            state = replace(_with_drift(state, sums, since), clearest=peak)
    if watch and state.drift:
        watch = watch.naming(batch, alarming if state.alarm_at else min(alarming, peak))
        watch = watch.with_course(batch, tolerance)
    return replace(
        _with_course(state, tolerance),
        watch=watch,
        n=state.n + rows.n,
        events=state.events + rows.events,
        dropped=state.dropped + rows.input_rows - len(rows),
        highest=max(state.highest, value),
        alarm_at=state.alarm_at or (batch if state.drift else None),
        history=_shortened((*state.history, (batch, value))),
    )


def _with_drift(state: State, sums: Array, since: int) -> State:
    direction, batch = direction_of(sums).tolist(), state.evidence.batches
    return replace(state, drift=described(sums, since), direction=direction, clearest_at=batch)


def _with_course(state: State, tolerance: float) -> State:
    """A lasting drift replaces an earlier one that has not lasted, however large that was."""
    if state.drift is None:
        return state
    batch, recent, course = state.evidence.batches, np.array(state.recent), "unclear"
    if state.direction:
        age = batch - state.drift.since + 1
        course = course_of(recent, np.array(state.direction), age, len(recent), tolerance)
    elif state.drift.fault != IMPOSSIBLE and len(recent) >= _FEWEST_AFTER_VERSION_1:
        course = "passed" if is_gone(recent, tolerance) else course
    after = batch - state.clearest_at
    if (
        course != "lasting"
        and after
        and (age := lasting_age(recent[-after:], len(recent), tolerance))
    ):
        state = _with_drift(state, recent[-age:].sum(axis=0), batch - age + 1)
        state, course = replace(state, recent=state.recent[-after:]), "lasting"
    assert state.drift is not None
    return replace(state, drift=replace(state.drift, course=course))


def _shortened(history: tuple[tuple[int, float], ...]) -> tuple[tuple[int, float], ...]:
    """When there are too many points, the highest of each stretch of batches stays."""
    if len(history) <= _MOST_POINTS:
        return history
    stretch = 2 * history[-1][0] // _MOST_POINTS
    highest = {point[0] // stretch: point for point in sorted(history, key=lambda p: p[1])}
    return tuple(sorted({*highest.values(), history[-1]}))

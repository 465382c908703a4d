"""Evidence of drift that may be looked at at any time: a mixture of likelihood ratios.

Each alternative moves the log-odds by a level, a slope and a quadratic, from some batch on. The
mixture over the alternatives and their starts has mean 1 while p is right, so by Ville's
inequality it ever reaches 1/alpha with a chance of at most alpha.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from gofkit._numerics.arrays import Array, row_blocks
from gofkit._rows.rows import Rows

# The sizes of a drift, in log-odds, and its directions, each with its prior weight. They are by
# judgement and decide only the delays, which studies.monitor measures.
_SIZES = {0.04: 0.06, 0.1: 0.1, 0.2: 0.2, 0.32: 0.26, 0.5: 0.2, 0.9: 0.12, 1.8: 0.06}
_DIRECTIONS = {
    (1, 0, 0): 0.46,
    (0, 1, 0): 0.2,
    (0, 0, 1): 0.14,
    (0.7, 0.7, 0): 0.1,
    (0.7, -0.7, 0): 0.1,
}
# logit p is clipped at so many standard deviations, and a drift is named from this z-score on.
_CLIP, _CLEAR = 3.0, 2.5
# The columns of `since`: trials, events, expected events, three scores and their information.
SINCE_WIDTH = 15


@dataclass(frozen=True)
class Evidence:
    """Each array but `moments` has a row for each alternative. Weights and wealth are logarithms.

    `wealth` sums over the starts. `peak` is its largest term, which began at the batch `start`, and
    `since` has the sums from there. `moments` are those of logit p, which standardise it.
    """

    batches: int
    moments: Array
    shapes: Array
    prior: Array
    wealth: Array
    peak: Array
    start: Array
    since: Array

    @classmethod
    def empty(cls) -> "Evidence":
        directions, shares = np.array(list(_DIRECTIONS)), list(_DIRECTIONS.values())
        shapes = np.vstack([sign * size * directions for sign in (1, -1) for size in _SIZES])
        prior = np.log(np.tile(np.outer(list(_SIZES.values()), shares).ravel(), 2) / 2)
        count = len(shapes)
        nothing, since = np.full(count, -1e300), np.zeros((count, SINCE_WIDTH))
        return cls(0, np.zeros(3), shapes, prior, nothing, nothing, np.zeros(count), since)

    @property
    def log_value(self) -> float:
        """With the weight of the starts that are still to come."""
        terms = np.append(self.prior + self.wealth, -math.log1p(self.batches))
        return float(scipy.special.logsumexp(terms))

    def after(self, rows: Rows, tolerance: float) -> "Evidence":
        eta, batch = rows.eta, self.batches + 1
        moments = self.moments + np.array([rows.variance @ eta**power for power in range(3)])
        centre = moments[1] / moments[0]
        spread = math.sqrt(max(moments[2] / moments[0] - centre**2, 1e-6))
        ratio, sums = _likelihood_ratios(rows, centre, spread, self.shapes, tolerance)
        opening = -math.log(batch * (batch + 1))
        is_new = opening > self.peak
        return Evidence(
            batch,
            moments,
            self.shapes,
            self.prior,
            np.logaddexp(self.wealth, opening) + ratio,
            np.maximum(self.peak, opening) + ratio,
            np.where(is_new, batch, self.start),
            self.since * ~is_new[:, None] + sums,
        )

    def drift(self) -> "Drift":
        best = int((self.prior + self.peak).argmax())
        (n, events, expected), score, information = np.split(self.since[best], [3, 6])
        information = information.reshape(3, 3)
        # Each shape is judged by what it adds to those before it.
        ridge = 1e-6 * information.trace() * np.eye(3)
        z = np.linalg.solve(np.linalg.cholesky(information + ridge), score)
        order = [j for j in np.argsort(-abs(z)) if abs(z[j]) >= min(_CLEAR, abs(z).max())]
        words = [
            "too low" if z[0] > 0 else "too high",
            "not extreme enough" if z[1] > 0 else "too extreme",
            f"too {'low' if z[2] > 0 else 'high'} at both ends, against the middle",
        ]
        kind, fault = ("level", "slope", "curve")[order[0]], " and ".join(words[j] for j in order)
        if 0 in order and 2 in order:
            where = "at both ends" if z[0] * z[2] > 0 else "in the middle"
            fault = f"{words[0]}, most of all {where}" + f", and {words[1]}" * (1 in order)
        return Drift(kind, fault, int(self.start[best]), round(n), round(events), float(expected))


@dataclass(frozen=True)
class Drift:
    """What has drifted, from `Monitor.drift`.

    Attributes
    ----------
    kind, fault : str
        The main error, as "level", "slope" or "curve", and in words.
    since : int
        About which batch it began with, counted from 1.
    n, events, expected : int, int, float
        The trials, events and expected events from that batch on.
    """

    kind: str
    fault: str
    since: int
    n: int
    events: int
    expected: float


def _likelihood_ratios(
    rows: Rows, centre: float, spread: float, shapes: Array, tolerance: float
) -> tuple[Array, Array]:
    """The log ratio of each alternative, and the batch's entries for `since`."""
    ratio, squares = np.zeros((2, len(shapes)))
    score, information = np.zeros(3), np.zeros((3, 3))
    for block in row_blocks(len(rows), len(shapes)):
        p, trials = rows.p[block, None], rows.trials[block]
        z = np.clip((rows.eta[block] - centre) / spread, -_CLIP, _CLIP)
        basis = np.column_stack([np.ones(len(z)), z, (z * z - 1) / math.sqrt(2)])
        change = basis @ shapes.T
        growth = np.expm1(change)
        ratio += rows.y[block] @ change - trials @ np.log1p(p * growth)
        if tolerance:
            squares += trials @ (growth / (1 + p * growth)) ** 2
        score += rows.residual[block] @ basis
        information += (basis.T * rows.variance[block]) @ basis
    # By Cauchy and Schwarz, errors of that root mean square raise a ratio's mean by no more.
    ratio -= tolerance * np.sqrt(rows.n * squares)
    counts = [rows.n, rows.events, rows.trials @ rows.p]
    return ratio, np.concatenate([counts, score, information.ravel()])

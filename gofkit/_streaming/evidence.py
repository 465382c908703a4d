"""Evidence of drift that may be looked at at any time: a mixture of likelihood ratios.

Each alternative moves the log-odds by a level, a slope and a quadratic, from some batch on; with a
tolerance, some are also learned. The mixture over the alternatives and their starts has mean 1
while p is right, so by Ville's inequality it ever reaches 1/alpha with a chance of at most alpha.

Only a bet that has the error's own shape can show that it exceeds a tolerance. With rare events
that error may lie in a few high predictions, which no fixed shape of the log-odds singles out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from gofkit._numerics.arrays import Array, row_blocks
from gofkit._rows.rows import Rows
from gofkit._streaming.drift import WIDTH, DriftSums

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
# logit p is clipped at so many standard deviations.
_CLIP = 3.0
# The share of its sums that each learner keeps from batch to batch, and the cuts of its bins in the
# log-odds. They are by judgement, and decide only the delays.
_MEMORIES = np.array([0.8, 0.95, 0.995])
_CUTS = np.arange(-10, 10.1, 0.5)
# No outcome loses more than this share of a bet.
_MOST_AT_STAKE = 0.9


def weight_of_start(batch: int) -> float:
    return 1 / (batch * (batch + 1))


@dataclass(frozen=True)
class Evidence:
    """Arrays have a row for each alternative, the fixed `shapes` first. Weights are logarithms.

    `wealth` sums over the starts. `peak` is its largest term, which began at the batch `start`, and
    `since` has the packed `DriftSums` from there. `latest` has those of the last batch. `moments`
    are those of logit p, which standardise it. `learners` are the sums behind the learned
    alternatives.
    """

    batches: int
    moments: Array
    shapes: Array
    prior: Array
    wealth: Array
    peak: Array
    start: Array
    since: Array
    learners: Array | None = None
    latest: Array | None = None

    @classmethod
    def empty(cls) -> "Evidence":
        directions, shares = np.array(list(_DIRECTIONS)), list(_DIRECTIONS.values())
        shapes = np.vstack([sign * size * directions for sign in (1, -1) for size in _SIZES])
        prior = np.log(np.tile(np.outer(list(_SIZES.values()), shares).ravel(), 2) / 2)
        count = len(shapes)
        nothing, since = np.full(count, -1e300), np.zeros((count, WIDTH))
        return cls(0, np.zeros(3), shapes, prior, nothing, nothing, np.zeros(count), since)

    @property
    def log_value(self) -> float:
        """With the weight of the starts that are still to come."""
        terms = np.append(self.prior + self.wealth, -math.log1p(self.batches))
        return float(scipy.special.logsumexp(terms))

    def after(self, rows: Rows, tolerance: float, share: float = 1.0) -> "Evidence":
        """These alternatives get that `share` of the batch's weight as a start."""
        if tolerance and self.learners is None:
            return self._with_learners().after(rows, tolerance, share)
        eta, batch = rows.eta, self.batches + 1
        moments = self.moments + np.array([rows.variance @ eta**power for power in range(3)])
        centre = moments[1] / moments[0]
        spread = math.sqrt(max(moments[2] / moments[0] - centre**2, 1e-6))
        ratio, sums = self._likelihood_ratios(rows, centre, spread, tolerance)
        opening = math.log(share * weight_of_start(batch))
        is_new = opening > self.peak
        return replace(
            self,
            batches=batch,
            moments=moments,
            wealth=np.logaddexp(self.wealth, opening) + ratio,
            peak=np.maximum(self.peak, opening) + ratio,
            start=np.where(is_new, batch, self.start),
            since=self.since * ~is_new[:, None] + sums,
            learners=None if self.learners is None else _with_batch(self.learners, rows),
            latest=sums,
        )

    def _with_learners(self) -> "Evidence":
        """They get half of the weight of the starts to come. The evidence so far is kept."""
        count, half = len(_MEMORIES), math.log(2)
        nothing = np.full(count, -1e300)
        return replace(
            self,
            prior=np.append(self.prior, np.full(count, -math.log(count))) - half,
            wealth=np.append(self.wealth + half, nothing),
            peak=np.append(self.peak + half, nothing),
            start=np.append(self.start, np.zeros(count)),
            since=np.pad(self.since, [(0, count), (0, 0)]),
            learners=np.zeros((4, count, len(_CUTS) + 1)),
        )

    def _likelihood_ratios(
        self, rows: Rows, centre: float, spread: float, tolerance: float
    ) -> tuple[Array, Array]:
        """The log ratio of each alternative, and the batch's packed `DriftSums`."""
        ratio, squares = np.zeros((2, len(self.prior)))
        score, information = np.zeros(3), np.zeros((3, 3))
        stakes = None if self.learners is None else _stakes(self.learners, tolerance)
        for block in row_blocks(len(rows), len(self.prior)):
            p, eta, trials = rows.p[block], rows.eta[block], rows.trials[block]
            z = np.clip((eta - centre) / spread, -_CLIP, _CLIP)
            basis = np.column_stack([np.ones(len(z)), z, (z * z - 1) / math.sqrt(2)])
            change = basis @ self.shapes.T
            if stakes is not None:
                change = np.hstack([change, _changes(stakes, eta, p)])
            growth = np.expm1(change)
            ratio += rows.y[block] @ change - trials @ np.log1p(p[:, None] * growth)
            if tolerance:
                squares += trials @ (growth / (1 + p[:, None] * growth)) ** 2
            score += rows.residual[block] @ basis
            information += (basis.T * rows.variance[block]) @ basis
        # By Cauchy and Schwarz, errors of that root mean square raise a ratio's mean by no more.
        ratio -= tolerance * np.sqrt(rows.n * squares)
        n, events, expected = np.array([rows.n, rows.events, rows.trials @ rows.p])
        return ratio, DriftSums(n, events, expected, score, information).packed()

    @property
    def likeliest(self) -> tuple[Array, int]:
        """The sums of the likeliest drift, and the batch at which it began."""
        best = int((self.prior + self.peak).argmax())
        return self.since[best], int(self.start[best])


def _with_batch(sums: Array, rows: Rows) -> Array:
    """The learners have the trials, events, expected events and squared weights in each bin."""
    place = _CUTS.searchsorted(rows.eta)
    columns = rows.trials, rows.y, rows.trials * rows.p, rows.trials
    added = np.array([np.bincount(place, column, len(_CUTS) + 1) for column in columns])
    kept = _MEMORIES ** np.array([1, 1, 1, 2])[:, None]
    return np.asarray(sums * kept[..., None] + added[:, None])


def _stakes(sums: Array, tolerance: float) -> Array:
    """For each learner and bin, the g for which the bet 1 + g(y - p) should grow fastest."""
    trials, squares = np.maximum(sums[0], 1e-12), sums[3]
    rate, mean_p = sums[1] / trials, sums[2] / trials
    variance = np.maximum(rate * (1 - rate), mean_p * (1 - mean_p))
    gap = rate - mean_p
    # Each gap is shrunk by its share of noise, so that bins without an error carry no stake.
    gap *= np.maximum(1 - variance * squares / trials**2 / np.maximum(gap**2, 1e-300), 0)
    share = trials / trials.sum(axis=1, keepdims=True)
    error = np.sqrt((share * gap**2).sum(axis=1))
    risk = (share * gap**2 * (rate * (1 - rate) + gap**2)).sum(axis=1)
    return np.asarray(gap * (error * (error - tolerance).clip(0) / (risk + 1e-300))[:, None])


def _changes(stakes: Array, eta: Array, p: Array) -> Array:
    """The changes of the log-odds whose likelihood ratios are those bets; a column for each."""
    p = np.clip(p, 1e-300, 1 - 1e-16)[:, None]
    bet = np.clip(stakes.T[_CUTS.searchsorted(eta)], -_MOST_AT_STAKE / (1 - p), _MOST_AT_STAKE / p)
    return np.asarray(np.log1p(bet * (1 - p)) - np.log1p(-bet * p))


def typical_variance(sums: Array) -> float:
    """p(1 - p) in the rows that would carry an error of the level, whose errors grow with it."""
    trials = np.maximum(sums[0, -1], 1e-12)
    variance = sums[2, -1] / trials * (1 - sums[2, -1] / trials)
    return float(trials @ variance**3 / max(trials @ variance**2, 1e-300))

"""Evidence of drift in segments: for each, the likelihood ratios of a few shifts of the log-odds.

Each batch's weight as a start is shared by the segments that have rows in it. So a segment may join
at any batch, if it is chosen without that batch's outcomes. One that leaves only lowers the sum.

A batch's rows often err together, as on a day of storms. That is no fault of a segment. So which
one is named, and its course, go by the errors that are left after each batch's own level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.links import expit
from gofkit._rows.rows import Rows
from gofkit._rows.table import sum_rows
from gofkit._streaming.bin_sums import BinSums
from gofkit._streaming.course import RECENT, course_of
from gofkit._streaming.drift import Drift, DriftSums, direction_of
from gofkit._streaming.grid import Box, Columns, Grid, extended, members, term_of
from gofkit._streaming.search import conditions, leads_of

# All these are by judgement. They decide only the delays, which studies.monitor measures.
_SHIFTS = np.array([0.15, -0.15, 0.6, -0.6])
_QUANTILES, _MOST_CODES = np.arange(1, 20) / 20, 20
# The sums in bins propose boxes. They keep this share from batch to batch.
_MEMORY = 0.8
# So many proposed boxes are watched, and have this share of the weight.
_MOST_PROPOSED, _SHARE_PROPOSED = 8, 1 / 3
# The named segment gives way to one whose log evidence is higher by this much.
_CLEARER = 3.0
# The precision of the prior for a batch's level, which keeps it finite without events.
_PRECISION = 4.0
# What is known of each bet, as in `Evidence`, but the peak is after the batches' levels. The
# trials, events and expected events since the start follow.
_WEALTH, _PEAK, _START, _SINCE = range(4)
_NO_BETS = np.tile([-1e300, -1e300, 0, 0, 0, 0], (len(_SHIFTS), 1))


@dataclass(frozen=True)
class Watch:
    """`bets` has a row for each of the `boxes`, and a column for each shift.

    `sums` are those of the latest batches. `recent` has the packed `DriftSums` of the box that is
    `named`, in each batch since it was. Its `drift` is as of the batch `clearest_at`, where its log
    evidence was `clearest` and its shift of the log-odds `shift`.
    """

    sums: BinSums = field(default_factory=BinSums)
    boxes: Sequence[Box] = ()
    bets: Array = field(default_factory=lambda: np.empty(0))
    named: Box | None = None
    recent: Sequence[Array] = ()
    drift: Drift | None = None
    clearest: float = -1e300
    clearest_at: int = 0
    shift: float = 0.0

    @property
    def log_value(self) -> float:
        return float(scipy.special.logsumexp(self.bets[..., _WEALTH]))

    @property
    def least_share(self) -> float:
        """No box has had less than this share of a start's weight."""
        return 1 / (len(self.boxes) / (1 - _SHARE_PROPOSED) + _MOST_PROPOSED / _SHARE_PROPOSED)

    def after(
        self, columns: Columns, rows: Rows, batch: int, opening: float, tolerance: float
    ) -> "Watch":
        """`opening` is the log of the weight that this batch has as a start."""
        grid = extended(self.sums.grid, columns, _QUANTILES, min(rows.n // 10, _MOST_CODES))
        sums, codes = self.sums.for_batch(grid, columns, rows)
        fixed, levelled = _fixed_boxes(sums.grid), _after_level(rows)
        bets = self._with_proposal(fixed)
        inside = _sums_in([*bets], sums.grid, codes, _summands(rows, levelled))
        counts, (ratio, own_ratio, squares) = inside[:, :3], np.hsplit(inside[:, 3:], 3)
        allowance = tolerance * np.sqrt(rows.n * squares)  # As in `Evidence`.
        is_fixed, has_rows = np.array([box in fixed for box in bets]), counts[:, 0] > 0
        of_fixed = (1 - _SHARE_PROPOSED) / max((is_fixed & has_rows).sum(), 1)
        shares = np.where(is_fixed, of_fixed, _SHARE_PROPOSED / _MOST_PROPOSED) / len(_SHIFTS)
        start = np.where(has_rows, opening + np.log(shares), -1e300)[:, None]
        new = np.array(list(bets.values()))
        new[start > new[..., _PEAK], _START:] = batch, 0, 0, 0
        new[..., _WEALTH] = np.logaddexp(new[..., _WEALTH], start) + ratio - allowance
        new[..., _PEAK] = np.maximum(new[..., _PEAK], start) + own_ratio - allowance
        new[..., _SINCE:] += counts[:, None]
        sums, recent = _faded(sums, sums.of(codes, levelled)), self._recent_after(codes, levelled)
        return replace(self, sums=sums, boxes=list(bets), bets=new, recent=recent)

    def _with_proposal(self, fixed: dict[Box, None]) -> dict[Box, Array]:
        """The bets on each box. The one that the sums now propose takes the place of the poorest.

        The proposals close in on a drift step by step. So it takes half of the earlier ones'
        wealth, and need not start from nothing. That leaves the sum as it is.
        """
        bets = dict(zip(self.boxes, self.bets.copy(), strict=True))
        latest = [lead.box for lead in leads_of(self.sums) if lead.box not in fixed][:1]
        earlier = [box for box in bets if box not in fixed and box not in latest]
        earlier.sort(key=lambda box: (box != self.named, -bets[box][:, _WEALTH].max()))
        for taker, giver in product(latest, earlier):
            bets[giver][:, _WEALTH] -= np.log(2)
            wealth = bets.setdefault(taker, _NO_BETS.copy())[:, _WEALTH]
            wealth[:] = np.logaddexp(wealth, bets[giver][:, _WEALTH])
        kept = [*fixed, *[*latest, *earlier][:_MOST_PROPOSED]]
        return {box: bets.get(box, _NO_BETS) for box in kept}

    def _recent_after(self, codes: list[Array], rows: Rows) -> Sequence[Array]:
        if self.named is None or not (inside := members(self.named, codes)) @ rows.trials:
            return self.recent
        summands = rows.trials, rows.y, rows.trials * rows.p, rows.variance
        (n, events, expected, variance), level = np.array(summands) @ inside, np.eye(3)[0]
        score, information = (events - expected) * level, variance * np.diag(level)
        return [*self.recent, DriftSums(n, events, expected, score, information).packed()][-RECENT:]

    def naming(self, batch: int, least: float) -> "Watch":
        """With the drift of the clearest box, if its log evidence is above `least`.

        A drift that is over also gives way to a fainter one that began after it.
        """
        scores = np.minimum(self.bets[..., _PEAK], self.bets[..., _WEALTH])
        is_over = self.drift is not None and self.drift.course in ("passed", "scatter")
        is_later = (self.bets[..., _START] > self.clearest_at) & (scores > 0) & is_over
        favoured = scores - [[_CLEARER * (box != self.named)] for box in self.boxes]
        favoured[(scores <= least) | ~(is_later | (favoured > self.clearest))] = -np.inf
        row, shift = divmod(int(favoured.argmax()), len(_SHIFTS))
        if favoured[row, shift] == -np.inf:
            return self
        box, (start, n, events, expected) = self.boxes[row], self.bets[row, shift, _START:].tolist()
        fault = "too low" if events > expected else "too high"
        query = term_of(box, self.sums.grid).query
        drift = Drift("level", fault, int(start), round(n), round(events), expected, segment=query)
        recent, clearest = self.recent if box == self.named else (), float(scores[row, shift])
        size = direction_of(np.sum(recent, axis=0))[0] if recent else 0.0
        size = size if size * _SHIFTS[shift] > 0 else _SHIFTS[shift]
        named = replace(self, named=box, recent=recent, drift=drift, shift=float(size))
        return replace(named, clearest=clearest, clearest_at=batch)

    def with_course(self, batch: int, tolerance: float) -> "Watch":
        if self.drift is None or not self.recent:
            return self
        recent, age = np.array(self.recent), batch - self.drift.since + 1
        course = course_of(recent, np.array([self.shift, 0, 0]), age, len(recent), tolerance)
        return replace(self, drift=replace(self.drift, course=course))


def _summands(rows: Rows, levelled: Rows) -> Array:
    """The three counts. Then each shift's log ratio, that after the level, and its squared bet."""
    y, trials, p, q = (own[:, None] for own in (rows.y, rows.trials, rows.p, levelled.p))
    growth = np.expm1(_SHIFTS)
    ratios = [y * _SHIFTS - trials * np.log1p(own * growth) for own in (p, q)]
    return np.hstack([trials, y, trials * p, *ratios, trials * (growth / (1 + p * growth)) ** 2])


def _sums_in(boxes: list[Box], grid: Grid, codes: list[Array], summands: Array) -> Array:
    """Most boxes are one range of bins, whose sums are a difference of running sums."""
    ones, found = np.ones(len(summands)), []
    pairs = zip(grid, codes, strict=True)
    by_bin = (sum_rows(bins + 1, len(own) + 1, summands, ones) for own, bins in pairs)
    below = [own.cumsum(axis=0) for own in by_bin]
    for box in boxes:
        j, start, stop = box[0]
        in_range = below[j][stop] - below[j][start]
        found.append(members(box, codes) @ summands if box[1:] else in_range)
    return np.array(found)


def _faded(earlier: BinSums, latest: BinSums) -> BinSums:
    """The weight of the latest gives the faded residuals the variance that the sums imply."""
    for places, table in latest.tables.items():
        # Fewer digits make the state smaller.
        digits, powers = np.frexp(_MEMORY * earlier.tables[places] + (1 + _MEMORY) * table)
        table[:] = np.ldexp(np.round(digits * 4096) / 4096, powers)
    return latest


def _after_level(rows: Rows) -> Rows:
    """By Newton's method, in steps that are too short to overshoot."""
    level, p = 0.0, rows.p
    for _ in range(5):
        score = (rows.y - rows.trials * p).sum() - _PRECISION * level
        level += np.clip(score / (rows.trials @ (p * (1 - p)) + _PRECISION), -1, 1)
        p = expit(rows.eta + level)
    return Rows(rows.outcomes, p, rows.counts)


def _fixed_boxes(grid: Grid) -> dict[Box, None]:
    """Each bin, each two of a number's that adjoin, and each side of each cut."""
    return dict.fromkeys(
        ((place, start, stop),)
        for place, own in enumerate(grid)
        for start, stop in conditions(len(own), bool(own.labels), 2)[0]
        if stop - start <= 2 or start == 1 or stop == len(own)
    )

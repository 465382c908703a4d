"""What curves are built from: a number's quantiles, knots, logs and codes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from gofkit.toolkit import Array, Covariate, Term

# Each end of a variable may have so many codes. Each occurs so often, and lies so many ranges away
# from at least so many other values. All by judgement.
_MOST_CODES, _LEAST_REPEATS, _RANGES_APART, _FEWEST_OTHERS = 3, 3, 2, 5
# A log is tried if the greatest value is more than so many times the least. By judgement.
_LEAST_RATIO = 1.1
# Harrell's five knots; and nine, for a wiggle that those cannot follow.
_KNOT_LEVELS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])
_FINE_KNOT_LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
# A number is centred if it lies so many of its ranges from 0, as a year may.
_FAR_FROM_ZERO = 30


def _level_ends(ascending: Array) -> Array:
    """Where each run of values ends that differ by no more than rounding."""
    gaps = np.diff(ascending, append=math.inf)
    return np.flatnonzero(gaps > 1e-11 * (ascending[-1] - ascending[0]))


class Quantiles:
    """Of x, over the trials. Without `trials`, each row has one.

    It holds a sorted copy of x, so keep its answers and let it go.
    """

    def __init__(self, x: Array, trials: Array | None) -> None:
        order = None if trials is None else np.argsort(x)
        self._ascending = np.sort(x) if order is None else x[order]
        # For each distinct value, the rows and the trials up to and including it.
        self._rows = _level_ends(self._ascending)
        self._rows += 1
        self._trials = self._rows if trials is None else np.cumsum(trials[order])[self._rows - 1]

    @property
    def distinct(self) -> int:
        return len(self._rows)

    @property
    def share_of_least(self) -> float:
        return float(self._trials[0] / self._trials[-1])

    def at(self, levels: Array) -> Array:
        """The distinct quantiles at these levels."""
        wanted = levels * (1 - 1e-12) * self._trials[-1]
        return self._values(self._trials.searchsorted(wanted))

    def evenly(self, count: int, scale: Callable[[Array], Array] = np.asarray) -> Array:
        """From the least value to the greatest, with as many distinct values between any two.

        These are the knots of patsy's cr(scale(x)).
        """
        places = np.linspace(0, self.distinct - 1, min(count, self.distinct))
        ends = np.array([np.floor(places), np.ceil(places)], np.intp)
        below, above = scale(self._ascending[self._rows[ends] - 1])
        return np.asarray(below + places % 1 * (above - below))

    def codes(self) -> tuple[Array, Array]:
        """Repeated values such as -999 that lie far from the rest; and the ends of that rest."""
        last = self.distinct - 1
        for below, above in sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum)[:0:-1]:
            if self.distinct - below - above < max(_FEWEST_OTHERS, below + above):
                continue
            places = np.array([*range(below), *range(last - above + 1, last + 1)])
            trials = self._trials[places] - np.where(places, self._trials[places - 1], 0)
            codes, ends = self._values(places), self._values(np.array([below, last - above]))
            distance = np.maximum(ends[0] - codes, codes - ends[1]).min()
            if distance > _RANGES_APART * np.ptp(ends) and trials.min() >= _LEAST_REPEATS:
                return codes, ends
        return np.empty(0), self._values(np.array([0, last]))

    def _values(self, places: Array) -> Array:
        return np.unique(self._ascending[self._rows[places] - 1])


@dataclass(frozen=True)
class Number:
    distinct: int
    # The number itself, centred if its square would lose digits. That does not change the model.
    line: Term
    # Round knots near quantiles, and five with equally many distinct values between them.
    knots: Array
    fine_knots: Array
    even_knots: Array
    logs: list[Term]
    # Three and four even knots, for the first of the logs.
    knots_of_log: list[Array]
    # Values such as -999, and the indicator of the range that holds all the others.
    codes: Array
    uncoded: Term

    @classmethod
    def of(cls, covariate: Covariate, trials: Array | None) -> "Number":
        x, plain = covariate.values, Term.of(covariate)
        every = uncoded = Quantiles(x, trials)
        codes, (least, most) = every.codes()
        lower_codes = codes[codes < least]
        low = _round_between(lower_codes.max(), least) if len(lower_codes) else -math.inf
        high = _round_between(most, codes[codes > most].min()) if (codes > most).any() else math.inf
        if len(codes):  # A knot at a code would leave a spline almost no shape among the rest.
            kept = (x > low) & (x <= high)
            uncoded = Quantiles(x[kept], None if trials is None else trials[kept])
        shifts = _shifts_for_a_log(every)
        return cls(
            every.distinct,
            plain.plus(-_centre(*every.evenly(5)[[0, -1]].tolist())),
            _round_knots(uncoded.at(_KNOT_LEVELS)),
            _round_knots(uncoded.at(_FINE_KNOT_LEVELS)),
            uncoded.evenly(5),
            [plain.plus(shift).log for shift in shifts],
            [every.evenly(k, lambda v: np.log(v + shifts[0])) for k in (3, 4) if shifts],
            codes,
            plain.within(low, high),
        )


def _centre(least: float, most: float) -> float:
    is_far = min(abs(least), abs(most)) > _FAR_FROM_ZERO * (most - least)
    return _round_between(least, most) if is_far else 0.0


def _shifts_for_a_log(quantiles: Quantiles) -> list[float]:
    """What may be added before the log is taken. None at all, if a log is of no use."""
    least, most = quantiles.evenly(5)[[0, -1]]
    if least != 0:
        # Over a narrow range, such as of years, a log is only a square with huge coefficients.
        return [0.0] if 0 < _LEAST_RATIO * least < most else []
    zeros = quantiles.share_of_least
    small_values = quantiles.at(zeros + (1 - zeros) * np.array([1e-9, 0.1, 0.5])).tolist()
    return sorted({float(f"{x:.1g}") for x in small_values if x > 0})


def _round_between(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of this range."""
    middle, reach = float(low + high) / 2, (high - low) / 4
    first = -math.floor(math.log10(max(abs(low), abs(high)))) - 1
    near = (round(middle, digits) for digits in range(first, first + 18))
    return next((value for value in near if abs(value - middle) <= reach), middle)


def _round_knots(knots: Array) -> Array:
    """Each moves by at most an eighth of the way to its nearest neighbour."""
    if len(knots) < 2:
        return knots
    gaps = np.diff(knots)
    reach = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 4
    ranges = zip((knots - reach).tolist(), (knots + reach).tolist(), strict=True)
    return np.array([_round_between(low, high) + 0.0 for low, high in ranges])  # No -0.

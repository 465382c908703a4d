"""The weights by which rows that are known at a horizon stand for those that were censored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from gofkit._numerics.arrays import Array
from gofkit._numerics.cox import RiskSets
from gofkit._rows import bins
from gofkit._rows.labels import members

# A curve is fitted for each of so many groups of p: the most groups in each of which this many rows
# can expect follow-up to the horizon. By judgement.
_GROUPS, _FEWEST_FOLLOWED = (10, 5, 2), 10
# Censoring may depend on one covariate for every so many censored rows, up to this number.
_CENSORED_PER_COLUMN, _MOST_COLUMNS = 10, 30
# Any other term must show itself, with a chi-square at the 1% level.
_LEVEL = 0.01
# The variance allows for the curves' estimation in so many periods of each.
PERIODS = 3


@dataclass(frozen=True, eq=False)
class Censoring:
    """For each row: its `weights` as a non-event and as an event, and the rows it `stands_for`.

    `curve` numbers each row's curve of censoring. `sensitivity` has the change in its log weight
    for one standard error of that curve's hazard, in each period.
    """

    horizon: str
    weights: Array
    stands_for: Array
    curve: Array
    sensitivity: Array

    def take(self, chosen: Array) -> "Censoring":
        own = ("weights", "stands_for", "curve", "sensitivity")
        return replace(self, **{name: getattr(self, name)[chosen] for name in own})


@dataclass(frozen=True)
class FollowUp:
    """`is_censored` marks the rows that were lost before the horizon."""

    time: Array
    is_event: Array
    is_censored: Array
    weights: Array

    def risk_sets(self, curve: Array) -> RiskSets:
        # An event precedes a censoring on the same day, as in Kaplan and Meier's curve of events.
        return RiskSets.of(self.time, self.is_censored & (self.weights > 0), curve, self.weights)

    def chance_of_follow_up(self, curve: Array) -> Array:
        """To the horizon, on each row's curve."""
        sets = self.risk_sets(curve)
        return np.exp(-sets.over_times(sets.hazards(np.ones(len(curve))), _ends(sets, curve)))


def curves(rows: FollowUp, p: Array, subgroup: Array) -> Array:
    """Numbers for the groups of p within each subgroup."""
    curve, is_chosen = subgroup * _GROUPS[0], np.zeros(len(p), dtype=bool)
    subgroups = [own for own in members(subgroup, subgroup.max() + 1) if len(own)]
    for groups in _GROUPS:
        tried = subgroup * _GROUPS[0]
        for own in subgroups:
            tried[own] += bins.assign(p[own], bins.cuts_from_rows(p[own], groups, "rank"))
        followed = rows.chance_of_follow_up(tried) * np.bincount(tried)[tried]
        is_enough = np.bincount(subgroup, followed < _FEWEST_FOLLOWED)[subgroup] == 0
        curve = np.where(is_enough & ~is_chosen, tried, curve)
        is_chosen |= is_enough
    return np.asarray(curve)


def censoring_of(
    rows: FollowUp, curve: Array, risks: Array, covariates: Sequence[Array], horizon: str
) -> tuple[Censoring, Array]:
    """For all rows, of which the censored have weights of 0; and each row's chance of follow-up.

    Within a curve, censoring may depend on the `risks`, which are log-odds, and the covariates.
    """
    sets = rows.risk_sets(curve)
    risk = sets.relative_risks(_terms(sets, risks, covariates))
    hazards, is_known = sets.hazards(risk), ~rows.is_censored
    own, whole = sets.over_times(hazards), sets.over_times(hazards, _ends(sets, curve))
    # No row can stand for more than all the others.
    most = np.log(
        np.bincount(curve, rows.weights)[curve] / rows.weights[rows.weights > 0].min() + 1
    )
    weights = []
    for outcome, guess in ((~rows.is_event, whole), (rows.is_event, whole / 2)):
        # With the other outcome, a row would have had the mean weight of those that had it. A
        # guess, with the weight of about one row, serves a curve that has none.
        seen, (weight, guessed) = is_known & outcome, np.exp(np.minimum([own, guess], most))
        share, prior = rows.weights * weight * seen, rows.weights / np.bincount(curve)[curve]
        typical = _ratio_by(curve, share * weight + prior * guessed, share + prior).clip(1)
        logs = risk * np.where(seen, own, np.log(typical))
        weights.append(np.exp(np.minimum(logs, most)) * is_known)
    # Kaplan and Meier's weights add up to each curve's rows. Cox's do so only nearly.
    total = _ratio_by(
        curve, rows.weights * np.where(rows.is_event, weights[1], weights[0]), rows.weights
    )
    stands_for = _ratio_by(curve, np.ones(len(curve)), is_known * 1.0)
    found = Censoring(
        horizon,
        (weights / total.clip(1e-300)).T,
        stands_for,
        curve,
        _sensitivity(sets, curve, hazards, risk),
    )
    return found, np.exp(-risk * whole)


def _ratio_by(curve: Array, above: Array, below: Array) -> Array:
    """For each row, the ratio of these two sums over its curve."""
    return np.asarray(np.bincount(curve, above) / (np.bincount(curve, below) + 1e-300))[curve]


def _ends(sets: RiskSets, curve: Array) -> Array:
    """For each row, where the times of its curve stop."""
    ends = np.zeros(curve.max() + 1, np.intp)
    np.maximum.at(ends, curve, sets.stop)
    return np.asarray(ends[curve])


def _terms(sets: RiskSets, risks: Array, covariates: Sequence[Array]) -> Array:
    """As many covariates as there is room for, and whatever else the censoring clearly follows.

    A covariate that is left out biases its own test, long before its effect is significant.
    """
    lines = [_standardised(x) for x in covariates]
    squares = [x * x for x, given in zip(lines, covariates, strict=True) if given.dtype != bool]
    further = [*(risks.T / np.maximum(risks.std(axis=0), 1e-12)[:, None]), *squares]

    def statistic(x: Array) -> float:
        score, information = sets.score_and_information(x[:, None], np.ones(len(x)))
        return float(score[0] ** 2 / (information[0, 0] + 1e-6))

    room = min(int(np.count_nonzero(sets.failed)) // _CENSORED_PER_COLUMN, _MOST_COLUMNS)
    lines.sort(key=statistic, reverse=True)
    further += lines[room:]
    needed = scipy.special.chdtri(1, _LEVEL / len(further))
    clear = sorted((x for x in further if statistic(x) > needed), key=statistic, reverse=True)
    X = np.array(lines[:room] + clear[:_MOST_COLUMNS]).reshape(-1, len(risks)).T
    return np.asarray(X - X.mean(axis=0))


def _standardised(x: Array) -> Array:
    """By its ranks, so that no outlier gets an enormous weight."""
    if x.dtype == bool:
        return x * 1.0
    return np.asarray(scipy.special.ndtri((scipy.stats.rankdata(x) - 0.5) / len(x)))


def _sensitivity(sets: RiskSets, curve: Array, hazards: Array, risk: Array) -> Array:
    """A period's hazard has a relative standard error of one over the root of its censored rows."""
    ends, columns = _ends(sets, curve), []
    edges = [sets.first + (ends - sets.first) * k // PERIODS for k in range(PERIODS + 1)]
    for start, stop in pairwise(edges):
        censored = sets.over_times(sets.failures, stop) - sets.over_times(sets.failures, start)
        until = np.clip(sets.stop, start, stop)
        exposure = sets.over_times(hazards, until) - sets.over_times(hazards, start)
        columns.append(risk * exposure / np.sqrt(np.maximum(censored, 1e-9)))
    return np.column_stack(columns)

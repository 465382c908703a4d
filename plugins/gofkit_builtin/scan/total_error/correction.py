"""A correction of the predictions, learnt by adding the scan's terms in a few rounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from gofkit.toolkit import Array, fit_binomial
from gofkit_builtin.scan.factors import BinnedFactor, BinnedTerm
from gofkit_builtin.scan.histograms import column
from gofkit_builtin.scan.residuals import Residuals, weighted_basis
from gofkit_builtin.scan.search import closest_to_predictions, search
from gofkit_builtin.scan.total_error.cells import Cells

# These limit the time. Twice as many rounds found no more on eleven real data sets.
_MOST_ROUNDS, _TERMS_PER_ROUND, _PAIR_TABLES = 3, 32, 6
# So many cells tell the search what a fit would absorb.
_FOR_THE_FIT = 8000


@dataclass(frozen=True)
class Direction:
    """A change in p: the product of the `factors`, times p (1 - p) to the `power`.

    The power 1 makes the change a term in the log-odds. The power 1/2 is between that and a term
    in p itself.
    """

    factors: Sequence[BinnedFactor]
    power: float

    def on(self, cells: Cells) -> Array:
        scale = cells.variance if self.power == 1 else np.sqrt(cells.variance)
        return np.asarray(column(self.factors, cells.covariates, slice(None)) * scale)


@dataclass(frozen=True)
class PairTable:
    """A change in the log-odds for each pair of bins, such as of the month and of the day."""

    places: tuple[int, ...]
    effects: Array

    def on(self, cells: Cells) -> Array:
        return np.asarray(self.effects[_pair_codes(cells, self.places)] * cells.variance)


def _pair_codes(cells: Cells, places: tuple[int, ...]) -> Array:
    first, second = (cells.covariates[place].bins for place in places)
    return np.asarray(first.codes.astype(np.intp) * len(second) + second.codes)


@dataclass(frozen=True)
class Correction:
    """A `shift` along the design, and then the directions times their coefficients.

    `leads` are the terms that the first search has found.
    """

    shift: Array | None
    terms: list[tuple[Direction | PairTable, float]]
    leads: list[BinnedTerm]

    def on(self, cells: Cells) -> Array:
        """By how much it changes each cell's p."""
        shifted = _shifted(cells, self.shift)
        change = np.zeros(len(cells.p))
        for direction, coefficient in self.terms:
            change += coefficient * direction.on(shifted)
        return np.asarray((shifted.p + shifted.after_fit(change)).clip(0, 1) - cells.p)


def learn(cells: Cells, has_own_fit: bool, is_independent: bool) -> Correction:
    """Unless the model's own fit has set them, the level and the slope are corrected first."""
    shift = None if has_own_fit else recalibration(cells)
    cells = _shifted(cells, shift)
    errors, noise = cells.events - cells.trials * cells.p, _noise(cells, is_independent)
    some = np.arange(min(len(errors), _FOR_THE_FIT))  # The cells come in a random order.
    weight = (cells.trials * cells.variance)[some]
    span = weighted_basis(cells.design[some] * np.sqrt(weight)[:, None], weight)
    residuals = Residuals(errors, noise, some, weight, span, has_own_fit)
    terms, first_leads = [], list[BinnedTerm]()
    paired = closest_to_predictions(cells.covariates, cells.p, cells.trials)
    for _ in range(_MOST_ROUNDS):
        # A product of three slopes hides behind no other term, so it is sought only once.
        leads = search(cells.covariates, residuals, paired, with_triples=not first_leads)
        leads = leads[:_TERMS_PER_ROUND]
        directions, penalties = _directions(cells, residuals, leads, not first_leads)
        first_leads = first_leads or leads
        changes = cells.after_fit(np.array([own.on(cells) for own in directions]))
        coefficients = _forward_selection(changes, cells.trials, residuals, penalties)
        terms += [(own, b) for own, b in zip(directions, coefficients, strict=True) if b]
        errors = residuals.score - cells.trials * (coefficients @ changes)
        residuals = replace(residuals, score=errors)
        if not any(lead.merit > 0 for lead in leads):
            break
    return Correction(shift, terms, first_leads)


def recalibration(cells: Cells) -> Array | None:
    """The coefficients of the design that give the best log-odds; None if there is no best."""
    fit = fit_binomial(cells.design, cells.events, cells.trials, np.zeros(len(cells.p)))
    return np.linalg.lstsq(cells.design, fit.linear_predictor)[0] if fit.converged else None


def _shifted(cells: Cells, shift: Array | None) -> Cells:
    return cells if shift is None else replace(cells, p=scipy.special.expit(cells.design @ shift))


def _noise(cells: Cells, is_independent: bool) -> Array:
    """The variance of each cell's error, as in `Residuals`."""
    events, trials, p = cells.events, cells.trials, cells.p
    expected, observed = trials * cells.variance, events * (1 - p) ** 2 + (trials - events) * p**2
    if not is_independent:
        observed = (events - trials * p) ** 2
        expected *= observed.sum() / expected.sum()
    return np.asarray((2 * expected + observed) / 3)


def _directions(
    cells: Cells, residuals: Residuals, leads: Sequence[BinnedTerm], with_main_effects: bool
) -> tuple[list[Direction | PairTable], Array]:
    """Each with the part of its chi-square that is put down to chance.

    That is its df, and half of what Bonferroni's bound would charge for its search.
    """
    found: list[tuple[Direction | PairTable, float]] = []
    for lead in leads:
        factors, df = _with_shrunken_levels(cells, residuals, lead.factors)
        found += [(Direction(factors, power), df + lead.cost) for power in (1, 0.5)]
    pairs = dict.fromkeys(tuple(sorted(lead.places)) for lead in leads if len(lead.places) == 2)
    for places in list(pairs)[:_PAIR_TABLES]:
        count = len(cells.covariates[places[0]]) * len(cells.covariates[places[1]])
        effects, chance = _shrunken_effects(_pair_codes(cells, places), count, 1.0, residuals)
        found.append((PairTable(places, effects), chance))
    if with_main_effects and not residuals.of_own_fit:
        # A model may be a little wrong in every covariate, and clearly wrong in none.
        for own in cells.covariates:
            if len(own.slopes):
                found.append((Direction([own.slope(len(own.slopes) - 1)], 1), 1))
            else:
                levels = BinnedFactor(own.place, "levels", np.zeros(len(own)), 0.0)
                factors, df = _with_shrunken_levels(cells, residuals, [levels])
                found.append((Direction(factors, 1), df))
    directions, penalties = zip(*found, strict=True)
    return list(directions), np.array(penalties)


def _with_shrunken_levels(
    cells: Cells, residuals: Residuals, factors: Sequence[BinnedFactor]
) -> tuple[Sequence[BinnedFactor], float]:
    """The factors, with empirical Bayes estimates for any effects of levels; and their
    chi-square by chance.
    """
    others = [factor for factor in factors if factor.kind != "levels"]
    if len(others) == len(factors):
        return factors, 1
    (levels,) = (factor for factor in factors if factor.kind == "levels")
    z = column(others, cells.covariates, slice(None)) if others else 1.0
    codes, count = cells.covariates[levels.place].bins.codes, len(levels.values)
    effects, chance = _shrunken_effects(codes, count, z, residuals)
    return [*others, replace(levels, values=effects)], chance


def _shrunken_effects(
    codes: Array, count: int, z: Array | float, residuals: Residuals
) -> tuple[Array, float]:
    """Empirical Bayes effects of z for each code, and their chi-square by chance."""
    score = np.bincount(codes, z * residuals.score, count)
    variance = np.bincount(codes, z**2 * residuals.variance, count) + 1e-300
    excess = (score**2 / variance).sum() - np.count_nonzero(score)
    weights = 1 / (variance + variance.sum() / max(excess, 1))
    effects = weights * score
    # Each score's noise adds to the statistic of the effects, as they were estimated from it.
    noise_share = (weights @ variance) / max(effects @ score, 1e-300)
    return effects, float(noise_share * (effects @ score) ** 2 / max(effects**2 @ variance, 1e-300))


def _forward_selection(
    changes: Array, trials: Array, residuals: Residuals, penalties: Array
) -> Array:
    """Least-squares coefficients of those changes that beat their penalties, the best first.

    Each step is shrunk by the share of its chi-square that is due to chance.
    """
    weighted = (changes * np.sqrt(weights) for weights in (trials, residuals.variance))
    gram, noise = (own @ own.T for own in weighted)
    score, floor = changes @ residuals.score, 1e-6 * noise.diagonal() + 1e-300
    # Row j is change j, less its regression on the steps so far, in terms of the changes.
    rests, coefficients = np.eye(len(score)), np.zeros(len(score))
    variances = noise.diagonal()
    for _ in range(len(score)):
        statistics = (rests @ score) ** 2 / np.maximum(variances, floor) * (variances > floor)
        j = (statistics - penalties).round(5).argmax()
        if statistics[j] <= penalties[j]:
            break
        step = rests[j] / (rests[j] @ gram @ rests[j])
        coefficients += (1 - penalties[j] / statistics[j]) * (rests[j] @ score) * step
        slopes, covariances = rests @ (gram @ step), rests @ (noise @ rests[j])
        variances = variances - 2 * slopes * covariances + slopes**2 * variances[j]
        rests = rests - np.outer(slopes, rests[j])
    return coefficients

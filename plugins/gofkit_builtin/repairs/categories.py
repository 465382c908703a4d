"""Repairs that give the values of one covariate an indicator each."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Candidate, Term
from gofkit_builtin.repairs.scales import INVOLVED, MOST_COLUMNS, OBSCURE, PLAIN
from gofkit_builtin.repairs.variables import Variable, adding, indicator_rivals
from gofkit_builtin.scan.residuals import residuals_of

# The most indicators that one repair adds.
_MOST_LEVELS = 200
# So many levels can be named in a formula.
_MOST_IN_A_FORMULA = 5
# A number with lone values is not made a category if so few listed ones hold this share of its
# misfit. It is the share for which any term that cannot be published gives way.
_SHARE_IF_LISTED = 0.25
# A number is tried as a category if its values are at most one in so many trials.
_TRIALS_PER_VALUE = 10
# Where fewer outcomes of one kind are expected, seeing none has a chance above 5%.
_FEW_MISSED = 3


def level_effects(sample: Sample, v: Variable) -> Iterator[Candidate]:
    """An indicator for every value; or for the worst of them."""
    values, residuals = v.bins.tops, residuals_of(sample)
    if v.number and (v.cells or not _may_be_a_code(sample, v)):
        return
    if len(values) > MOST_COLUMNS and (values % 1).any():  # So many fractions are no codes.
        return
    statistic = _sums(v, residuals.score) ** 2 / (_sums(v, residuals.variance) + 1e-300)
    ranked = np.argsort(-statistic.round(6), kind="stable")[:_MOST_LEVELS]
    worst = ranked[statistic[ranked] > 2 * math.log(len(values))]
    # All levels are slow to fit. They are tried if most are wrong, or the rest are not just noise.
    are_most = len(worst) >= len(values) / 2
    # A formula cannot list many of them either.
    is_too_long = sample.training and len(worst) > _MOST_IN_A_FORMULA
    is_diffuse = are_most or is_too_long or np.delete(statistic, worst).mean() > 2
    if (is_lone := lone_values(sample, v)).any():
        listed = worst[~is_lone[worst]][:_MOST_IN_A_FORMULA]
        # Each value's statistic is about 1 by chance.
        if (statistic[listed] - 1).sum() >= _SHARE_IF_LISTED * (statistic - 1).sum():
            worst, is_diffuse, are_most = listed, False, False
    if is_diffuse and len(v.cells) < len(values):
        yield from as_category(sample, v)
    if len(worst) > 1 and not are_most:
        change = f"Add indicators of {len(worst)} of the {len(values):,} values of {v.name}"
        indicators = v.term.equals(np.sort(values[worst]).tolist())
        candidate = adding(v.name, change, OBSCURE if v.number else PLAIN, indicators)
        rivals = indicator_rivals(sample, math.comb(len(values), len(worst)))
        yield replace(candidate, rivals=rivals)


def few_values_as_category(sample: Sample, v: Variable) -> Iterator[Candidate]:
    """For a number with few values. Lone ones get no indicator, so that new ones need none."""
    if len(v.cells) <= 3 or not v.number:
        return
    is_lone = lone_values(sample, v)
    # If the model has the line, that stands in for one of the indicators.
    values = v.bins.tops[~is_lone][1 if v.lacking else 2 :].tolist()
    change = f"Treat {v.name} as a category" + ", except for values that occur once" * any(is_lone)
    if len(values) > 1:
        indicators = v.term.equals(values, is_category=not any(is_lone))
        yield adding(f"C({v.name})", change, PLAIN, indicators)


def as_category(sample: Sample, v: Variable) -> Iterator[Candidate]:
    """Nothing if the model has all the levels already, or they are too many."""
    if terms := lacking_levels(sample, v):
        change = f"Treat {v.name} as a category" if v.number else f"Add {v.name}"
        opacity = INVOLVED if v.number and len(v.bins.tops) > MOST_COLUMNS else PLAIN
        yield adding(category_name(v), change, opacity, *terms)


def category_name(v: Variable) -> str:
    return f"C({v.name})" if v.number else v.name


def all_levels(sample: Sample, v: Variable, skipped: int = 0) -> Term | None:
    """An indicator for each value but the reference and so many more, unless they are too many."""
    if len(v.bins.tops) > _MOST_LEVELS or not _may_be_a_code(sample, v):
        return None
    values = np.delete(v.bins.tops, _reference_levels(sample, v))[skipped:].tolist()
    return v.term.equals(values, is_category=True) if values else None


def lacking_levels(sample: Sample, v: Variable) -> list[Term]:
    """What the model lacks of `all_levels`. A line in a number stands in for one of its levels."""
    has_line = bool(v.number) and v.name in sample.in_design
    levels = all_levels(sample, v, skipped=int(has_line))
    is_in_the_model = v.name in sample.in_design or (levels == v.main_effect and not v.lacking)
    has_all = not v.number and is_in_the_model
    return [levels] if levels and not has_all else []


def lone_values(sample: Sample, v: Variable) -> Array:
    """On training rows, whether each value of a number is one that only one trial has.

    Such values show that new rows will bring new ones (Good 1953). The model can predict for those,
    but no longer could with the number as a category. A map always can.
    """
    if not (sample.training and v.number):
        return np.zeros(len(v.bins.tops), dtype=bool)
    return _sums(v, sample.sampled_trials(slice(None)).number) <= 1


def _may_be_a_code(sample: Sample, v: Variable) -> bool:
    return v.bins.is_exact and len(v.bins.tops) <= sample.n / _TRIALS_PER_VALUE


def _sums(v: Variable, of_rows: Array) -> Array:
    """For each value that is not missing."""
    return np.bincount(v.bins.codes, of_rows)[: len(v.bins.tops)]


def _reference_levels(sample: Sample, v: Variable) -> list[int]:
    """The first; unless, on holdout rows, some small levels have only one outcome by chance.

    Those have no finite coefficient. They join the level whose predictions are most nearly right.
    """
    residuals = residuals_of(sample)
    events, score = _sums(v, sample.y), _sums(v, residuals.score)
    is_one_sided = (events == 0) | (events >= _sums(v, sample.trials))
    by_chance = np.flatnonzero(is_one_sided & (abs(score) < _FEW_MISSED)).tolist()
    if sample.training or not by_chance:
        return [0]
    error = np.where(is_one_sided, np.inf, abs(score) / (_sums(v, residuals.variance) + 1e-300))
    return [*by_chance, int(error.round(6).argmin())]

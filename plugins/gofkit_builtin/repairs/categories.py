"""Repairs that give the values of one covariate an indicator each."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Candidate
from gofkit_builtin.repairs.factors import Category, Factor, Levels, Power, spelt
from gofkit_builtin.repairs.variables import (
    INVOLVED,
    MOST_COLUMNS,
    OBSCURE,
    PLAIN,
    Variable,
    adding,
    as_rivals,
    first_spelt,
    levels_of,
)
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
    if v.number and (v.cells or v.number.distinct > sample.n / _TRIALS_PER_VALUE):
        return
    residuals = residuals_of(sample)
    values, codes = np.unique(v.covariate.values, return_inverse=True)
    if len(values) > MOST_COLUMNS and (values % 1).any():  # So many fractions are no codes.
        return
    variance = np.bincount(codes, residuals.variance) + 1e-300
    statistic = np.bincount(codes, residuals.score) ** 2 / variance
    ranked = np.argsort(-statistic.round(6), kind="stable")[:_MOST_LEVELS]
    worst = ranked[statistic[ranked] > 2 * math.log(len(values))]
    # All levels are slow to fit. They are tried if most are wrong, or the rest are not just noise.
    are_most = len(worst) >= len(values) / 2
    # A formula cannot list many of them either.
    is_too_long = sample.training and len(worst) > _MOST_IN_A_FORMULA
    is_diffuse = are_most or is_too_long or np.delete(statistic, worst).mean() > 2
    if len(lone := lone_values(sample, v)):
        listed = worst[~np.isin(values[worst], lone)][:_MOST_IN_A_FORMULA]
        # Each value's statistic is about 1 by chance.
        if (statistic[listed] - 1).sum() >= _SHARE_IF_LISTED * (statistic - 1).sum():
            worst, is_diffuse, are_most = listed, False, False
    every = all_levels(sample, v) if is_diffuse and len(v.cells) < len(values) else None
    if every and (alone := as_category(sample, every, v)):
        yield alone
    if len(worst) > 1 and not are_most:
        change = f"Add indicators of {len(worst)} of the {len(values):,} values of {v.name}"
        opacity = OBSCURE if v.number else PLAIN
        candidate = adding(
            v.name, change, opacity, (levels_of(v.covariate, np.sort(values[worst])),)
        )
        yield replace(candidate, rivals=as_rivals(sample, math.comb(len(values), len(worst))))


def few_values_as_category(sample: Sample, v: Variable) -> Iterator[Candidate]:
    """For a number with few values. Lone ones get no indicator, so that new ones need none."""
    if len(v.cells) <= 3 or not isinstance(v.main, Power):
        return
    lone = lone_values(sample, v)
    cells = sorted((c for c in v.cells if c.values[0] not in lone), key=lambda cell: cell.values)
    # The line stands in for one of the indicators.
    rest = [(cell,) for cell in cells[1 if v.lacking else 2 :]]
    term, change = f"C({v.name})", f"Treat {v.name} as a category"
    if not len(lone):
        yield first_spelt(adding(term, change, PLAIN, *rest), f"C({spelt(v.name)})")
    elif len(rest) > 1:
        yield adding(term, f"{change}, except for values that occur once", PLAIN, *rest)


def as_category(sample: Sample, every: Factor, v: Variable) -> Candidate | None:
    """`every` has all the levels. None if the model has them already."""
    if not (members := lacking_part(sample, every, v)):
        return None
    change = f"Treat {v.name} as a category" if v.number else f"Add {v.name}"
    opacity = INVOLVED if v.number and len(every.labels) >= MOST_COLUMNS else PLAIN
    return adding(effect_name(every, v), change, opacity, *members)


def all_levels(sample: Sample, v: Variable) -> Category | None:
    """An indicator for each value but the reference, unless those are too many."""
    most = min(_MOST_LEVELS, sample.n / _TRIALS_PER_VALUE)
    if (v.number.distinct if v.number else len(v.covariate.levels or ())) > most:
        return None
    values, codes = np.unique(v.covariate.values, return_inverse=True)
    levels = levels_of(v.covariate, np.delete(values, _reference_levels(sample, codes)))
    return Category(levels.name, levels.values, levels.originals) if levels.values else None


def _reference_levels(sample: Sample, codes: Array) -> list[int]:
    """The first; unless, on holdout rows, some small levels have only one outcome by chance.

    Those have no finite coefficient. They join the level whose predictions are most nearly right.
    """
    residuals = residuals_of(sample)
    events, trials = np.bincount(codes, sample.y), np.bincount(codes, sample.trials)
    score, variance = np.bincount(codes, residuals.score), np.bincount(codes, residuals.variance)
    is_one_sided = (events == 0) | (events >= trials)
    by_chance = np.flatnonzero(is_one_sided & (abs(score) < _FEW_MISSED)).tolist()
    if sample.training or not by_chance:
        return [0]
    error = np.where(is_one_sided, np.inf, abs(score) / (variance + 1e-300))
    return [*by_chance, int(error.round(6).argmin())]


def effect_name(effect: Factor, v: Variable) -> str:
    if isinstance(effect, Category) and v.number:
        return f"C({v.name})"
    return v.name if isinstance(effect, Levels | Power) else effect.labels[0]


def lacking_part(sample: Sample, effect: Factor, v: Variable) -> list[tuple[Factor]]:
    """What the model lacks of this main effect."""
    if v.name in sample.in_design and isinstance(effect, Category):
        # A line in a number stands in for one of its levels.
        rest = Category(v.name, effect.values[1:], effect.originals[1:])
        return [(rest,)] if v.number and rest.values else []
    return [(effect,)] if v.lacking or effect != v.main else []


def lone_values(sample: Sample, v: Variable) -> Array:
    """On training rows, the values of a number that only one trial has.

    They show that new rows will bring new values (Good 1953). The model can predict for those, but
    no longer could with the number as a category. A map always can.
    """
    if not (sample.training and v.number):
        return np.empty(0)
    values, codes = np.unique(v.covariate.values, return_inverse=True)
    return np.asarray(values[np.bincount(codes, sample.sampled_trials(slice(None)).number) <= 1])

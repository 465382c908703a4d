"""A covariate as the repairs see it, and how terms in it become a candidate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gofkit import Sample
from gofkit.toolkit import Array, Candidate, CovariateBins, SingleScores, Term
from gofkit_builtin.repairs.numbers import Number
from gofkit_builtin.trials import unless_single

# The most levels of a category that get indicators unless the scan asks for more.
_MOST_LEVELS = 31


@dataclass(frozen=True)
class Variable:
    bins: CovariateBins
    # None for text, booleans and categories.
    number: Number | None
    main_effect: Term
    # If it is categorical, an indicator for each level, the rarer first.
    cells: Sequence[Term]
    # What the model lacks: the main effect, and the indicators of values such as -999.
    lacks_main_effect: bool = True
    codes: Term | None = None

    @property
    def name(self) -> str:
        return self.bins.covariate.name

    @property
    def term(self) -> Term:
        return Term.of(self.bins.covariate)

    @property
    def codes_in_words(self) -> str:
        assert self.number is not None
        values = " and ".join(f"{code:.15g}" for code in self.number.codes)
        if len(self.number.codes) > 1:
            return f"indicators of {self.name} = {values} (they look like codes)"
        return f"an indicator of {self.name} = {values} (it looks like a code)"

    @property
    def lacking(self) -> list[Term]:
        """What any other term in this variable must bring along."""
        return [self.main_effect] * self.lacks_main_effect


def variables_at(sample: Sample, places: Iterable[int]) -> dict[int, Variable]:
    """The covariates at these places. A map on holdout rows has none of their effects yet."""
    described = sample.cached(_no_variables_yet, of_covariates=True)
    variables = {}
    for place in places:
        if place not in described:
            described[place] = _describe(sample.covariate_bins[place], unless_single(sample))
        variables[place] = described[place]
    if not sample.training:
        return variables
    in_doubt = [v.main_effect for v in variables.values() if v.name not in sample.in_design]
    absent = _not_in_the_model(sample, in_doubt + [v.codes for v in variables.values() if v.codes])
    for place, v in variables.items():
        codes = v.codes if v.codes in absent else None
        variables[place] = replace(v, lacks_main_effect=v.main_effect in absent, codes=codes)
    return variables


def _no_variables_yet(_: Sample) -> dict[int, Variable]:
    """Each step of a full repair asks for the same few covariates, so they are kept here."""
    return {}


def _describe(bins: CovariateBins, trials: Array | None) -> Variable:
    covariate, term = bins.covariate, Term.of(bins.covariate)
    sizes = bins.shares[: len(bins.tops)]
    common = np.sort(np.argsort(-sizes.round(12), kind="stable")[:_MOST_LEVELS])
    rarer_first = common[np.argsort(sizes[common].round(12), kind="stable")]
    cells = [term.equals([bins.tops[j]]) for j in rarer_first] if covariate.categorical else []
    if covariate.levels is None:
        number = Number.of(covariate, trials)
        codes = term.equals(number.codes.tolist()) if len(number.codes) and not cells else None
        return Variable(bins, number, number.line, cells, codes=codes)
    if len(common) < len(sizes):  # The rare levels are the reference.
        return Variable(bins, None, term.equals(common.tolist()), cells)
    return Variable(bins, None, term.equals(common[1:].tolist(), is_category=True), cells)


def _not_in_the_model(sample: Sample, terms: list[Term]) -> list[Term]:
    """Those with a column that the fit has not absorbed."""
    if not terms:
        return []
    values = {covariate.name: covariate.values for covariate in sample.covariates}

    def columns(rows: slice) -> Array:
        return np.hstack([t(sample.p[rows], {k: values[k][rows] for k in t.reads}) for t in terms])

    starts = np.cumsum([0, *(len(term.names) for term in terms[:-1])])
    unabsorbed = np.maximum.reduceat(SingleScores(sample, columns).unabsorbed, starts)
    return [term for term, share in zip(terms, unabsorbed, strict=True) if share > 1e-10]


def adding(name: str, change: str, opacity: int, *terms: Term) -> Candidate:
    return Candidate("covariate", change, term=name, adds=terms, opacity=opacity)


def adding_curve(v: Variable, name: str, change: str, opacity: int, *terms: Term) -> Candidate:
    """A function of one number. It is 0 at that number's codes, whose squares would spoil a fit."""
    if v.codes and v.number:
        change = f"{change}, and {v.codes_in_words}"
        terms = (v.codes, *(v.number.uncoded * term for term in terms))
    return adding(name, change, opacity, *v.lacking, *terms)


def indicator_rivals(sample: Sample, count: int) -> int:
    """The best of so many indicators gains 2 log(count) by chance, and must pay for all of that.

    On training rows a penalty has the log of the rivals only once.
    """
    return count * count if sample.training else count

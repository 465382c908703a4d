"""A beam search for the terms that the model lacks most."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from gofkit.toolkit import Array
from gofkit_builtin.scan import seeds
from gofkit_builtin.scan.extension import Extender, OpenFactor
from gofkit_builtin.scan.factors import MOST_FACTORS, BinnedTerm, Factors, Offered
from gofkit_builtin.scan.residuals import Residuals

# These limit the time of the search. They bear on its power, but not on its size.
# All pairs and triples are scored among at most so many covariates.
MOST_PAIRED = 50
# The terms of one factor that are kept of each kind, and the conditions that get a partner.
_SINGLES, _PARTNERED = 8, 3
# The pairs and the triples that are followed up.
_PAIRS, _TRIPLES = 16, 3
# A term's factors are improved if that may bring it to significance: if its merit is above this.
_WORTH_IMPROVING = -20.0


def search(
    covariates: Sequence[Factors],
    residuals: Residuals,
    paired: Sequence[int],
    *,
    with_triples: bool = True,
) -> list[BinnedTerm]:
    """Promising terms, the best first. The seeds are made of the covariates at `paired`."""
    beam = _Beam(covariates, residuals)
    found = beam.singles()
    if len(covariates) > 1:
        among = [covariates[place] for place in paired]
        conditions = [t for t in found if t.is_box and t.statistic > seeds.WORTH_FOLLOWING]
        pairs = [best for term in conditions[:_PARTNERED] for best in beam.extended(term)[:1]]
        pairs += beam.as_terms(seeds.pairs(among, residuals, _PAIRS))
        triples = []
        for improved in beam.improved(pairs):
            found += improved
            # A box, if there is one, as only a box can grow into a box of three.
            triples += beam.extended(improved[-1])
        if with_triples:
            triples += beam.as_terms(seeds.triples(among, residuals, _TRIPLES))
        found += chain.from_iterable(beam.improved(triples))
    return sorted([*found, *beam.other_sides(found)], key=lambda term: -term.merit)


class _Beam:
    def __init__(self, covariates: Sequence[Factors], residuals: Residuals) -> None:
        self._covariates, self._extender = covariates, Extender(covariates, residuals)
        self._offered = Offered.by(covariates)

    def singles(self) -> list[BinnedTerm]:
        return self._extender.best((), _SINGLES)

    def as_terms(self, found: Sequence[seeds.Seed]) -> list[BinnedTerm]:
        return [BinnedTerm(own, square, self._offered.cost(own)) for square, own in found]

    def extended(self, term: BinnedTerm) -> list[BinnedTerm]:
        """The best terms with one more factor, one of each kind."""
        if len(term.factors) == len(self._covariates) or term.df > 1:
            return []
        return self._extender.best(term.factors, 1)

    def improved(self, terms: Sequence[BinnedTerm]) -> list[list[BinnedTerm]]:
        """Each term with its factors chosen afresh; and if that is no box, the best box met."""
        latest, met = list(terms), [list[BinnedTerm]() for _ in terms]
        for turn in range(MOST_FACTORS):
            open_factors = {
                j: open_factor
                for j, term in enumerate(terms)
                if term.merit >= _WORTH_IMPROVING and turn < len(term.factors)
                if (open_factor := _without(latest[j], term.factors[turn].place))
            }
            filled = self._extender.fill(list(open_factors.values()))
            for j, alternatives in zip(open_factors, filled, strict=True):
                met[j] += alternatives
                latest[j] = alternatives[0] if alternatives else latest[j]
        return list(map(_with_best_box, latest, met))

    def other_sides(self, found: Sequence[BinnedTerm]) -> Iterator[BinnedTerm]:
        """The search cannot tell the sides of a cut apart, as it allows for a shift. A test can."""
        for term in (term for term in found if term.is_box and len(term.factors) == 1):
            covariate = self._covariates[term.factors[0].place]
            for side in (sides := covariate.outside(term.factors[0], covariate.alone)):
                cost = self._offered.cost([side])
                yield BinnedTerm((side,), term.statistic / len(sides), cost)


def _without(term: BinnedTerm, place: int) -> OpenFactor | None:
    """Estimated levels belong to their parent, and would not be valid under another."""
    others = [factor for factor in term.factors if factor.place != place]
    return None if any(factor.kind == "levels" for factor in others) else OpenFactor(others, place)


def _with_best_box(term: BinnedTerm, met: Sequence[BinnedTerm]) -> list[BinnedTerm]:
    boxes = sorted((box for box in met if box.is_box), key=lambda box: -box.merit)
    return [term] if term.is_box else [term, *boxes[:1]]


def closest_to_predictions(covariates: Sequence[Factors], p: Array, trials: Array) -> Sequence[int]:
    """Those whose bins explain the most variance of the predictions, beyond what chance would."""
    if len(covariates) <= MOST_PAIRED:
        return range(len(covariates))
    centred = p - np.average(p, weights=trials)
    weighted, by_chance = centred * trials, np.average(centred**2, weights=trials)

    def explained(covariate: Factors) -> float:
        sums = np.bincount(covariate.bins.codes, weighted, len(covariate))
        squares = sums**2 / np.maximum(covariate.bins.shares * trials.sum(), 1e-300)
        occupied = (covariate.bins.shares > 0).sum()
        return round(float(squares.sum() / max(by_chance, 1e-300) - occupied), 5)

    closest = sorted(covariates, key=explained, reverse=True)[:MOST_PAIRED]
    return sorted(covariate.place for covariate in closest)

"""The fitted candidates in order of their net gains. Only the leaders get the slow checks."""

from bisect import insort
from collections.abc import Collection

import scipy

from gofkit._repair.base_model import PER_COEFFICIENT, BaseModel, FittedCandidate
from gofkit._repair.left_out import LeftOut
from gofkit._repair.screen import rounded
from gofkit._repair.search import fit_candidates
from gofkit._types.candidate import Candidate
from gofkit._types.functions import Within
from gofkit._types.result import LEVEL
from gofkit._types.terms import Term
from gofkit._utils.workers import Progress

# Net gains within this distance are near equals, as by the usual rule for Akaike's criterion.
NEAR = 2.0


def most_readable(fits: Collection[FittedCandidate]) -> FittedCandidate:
    return min(fits, key=lambda fit: fit.candidate.opacity)


class Ranking:
    """`fits` are in order of falling net gain.

    With `needs_covariates`, the predictions alone have passed, so a recalibration is no advice.
    """

    def __init__(
        self,
        base: BaseModel,
        candidates: list[Candidate],
        needs_covariates: bool,
        progress: Progress,
    ) -> None:
        fitted, self._unfitted = fit_candidates(base, candidates, progress)
        self.fits = sorted(fitted, key=_rank)
        self.last_resorts = {c for c in candidates if _is_last_resort(base, c)}
        self._base, self._left_out, self._needs_covariates = base, LeftOut(base), needs_covariates

    def useful(self) -> list[FittedCandidate]:
        """The fits that are worth their penalties."""
        fits = [fit for fit in self.fits if not self._blames_needlessly(fit)]
        if not self._needs_covariates:
            return [fit for fit in fits if fit.net_gain > 0]
        # A term need only beat the shift and slope that come with it.
        to_beat = min(self._base.net_gain_of_line, 0.0)
        terms = [fit for fit in fits if fit.candidate.reads and not fit.rests_on_few_rows]
        return [fit for fit in terms if fit.net_gain > to_beat]

    def _blames_needlessly(self, fit: FittedCandidate) -> bool:
        """Whether some of its covariates do nearly as well without the others.

        Each innocent covariate may join alone or in a product. The best of those adds this much to
        a net gain by chance in one sample of twenty, by Bonferroni's bound.
        """
        reads, ways = set(fit.candidate.reads), 2 * (len(self._base.covariates) or 1)
        chance = scipy.special.chdtri(1, LEVEL / ways) - PER_COEFFICIENT
        required = max(fit.net_gain - chance * fit.inflation, 0)
        simpler = (own for own in self.fits if set() < set(own.candidate.reads) < reads)
        return any(own.net_gain > required for own in simpler)

    def leaders(self, excluded: Collection[Candidate] = ()) -> list[FittedCandidate]:
        """The best useful fit and its near equals, the best first.

        The best and the most readable of them have been judged with rows left out. That may raise
        a penalty, and so change who leads.
        """
        while useful := self._useful_after_more_fits(excluded):
            required = useful[0].net_gain - max(NEAR, self._base.margin(useful))
            leaders = [fit for fit in useful if fit.net_gain >= required]
            unjudged = [f for f in (leaders[0], most_readable(leaders)) if f.standard_error is None]
            if not unjudged:
                return leaders
            self.fits[self.fits.index(unjudged[0])] = self._left_out.judge(unjudged[0])
            self.fits.sort(key=_rank)
        return []

    def _useful_after_more_fits(self, excluded: Collection[Candidate]) -> list[FittedCandidate]:
        """Fit the remaining candidates for as long as one promises nearly as much as the best.

        A fixed number of fits would not do. A few surprising outcomes can inflate the scores of
        many like terms, and a fit can drop out later.
        """
        while True:
            useful = [fit for fit in self.useful() if fit.candidate not in excluded]
            required = (useful[0].net_gain if useful else 0.0) - NEAR
            pending = next((own for own in self._unfitted if own[0] not in excluded), None)
            if pending is None or pending[1] < required:
                return useful
            self._unfitted.remove(pending)
            if fit := self._base.fit(pending[0]):
                insort(self.fits, fit, key=_rank)


def _is_last_resort(base: BaseModel, candidate: Candidate) -> bool:
    """A cut or another link, in a formula. Only a curve in one dose is often given another link."""
    # A curve is held to the range that leaves out its covariate's codes, and that is no cut.
    factors = (candidate.adds or [Term()])[-1].factors
    ranges = {factor.name for factor in factors if isinstance(factor.last, Within)}
    curves = {factor.name for factor in factors if not isinstance(factor.last, Within)}
    is_cut = bool(ranges - curves)
    return not base.gives_maps and (is_cut or (bool(candidate.link) and len(base.covariates) > 1))


def _rank(fit: FittedCandidate) -> float:
    return -rounded(fit.net_gain)

"""Holdout rows of which some were censored before the horizon. The others are weighted up."""

from functools import cached_property

import numpy as np

from gofkit._nulls.outcome_weights import weights_by_outcome
from gofkit._nulls.sampled import Sampled
from gofkit._numerics.arrays import Array
from gofkit._rows.censoring import Censoring


class Censored(Sampled):
    """Being known at the horizon is one more stage of sampling, whose chances are estimated."""

    why_skipped = "This test does not allow for censoring."

    @property
    def censoring(self) -> Censoring:
        assert self.sampling.censoring is not None
        return self.sampling.censoring

    @cached_property
    def _weights_are_guessed(self) -> bool:
        return not self._is_only_censored and super()._weights_are_guessed

    @cached_property
    def _is_only_censored(self) -> bool:
        return not (self.sampling.is_clustered or self.sampling.is_weighted(self.rows.trials))

    @cached_property
    def weights(self) -> Array:
        """Only those of the user's own design have to be guessed."""
        if self.known_weights is not None:
            return self.known_weights
        rows, own = self.rows, self.sampling.censoring_weights
        uncensored = rows.replace(
            outcomes=rows.y / own, counts=rows.trials / own, parsed=rows.parsed
        )
        return np.asarray(weights_by_outcome(uncensored, self.sampling) * self.censoring.weights.T)

"""Holdout rows of which some were censored before the horizon. The others are weighted up."""

from functools import cached_property

import numpy as np

from gofkit._nulls.outcome_weights import weights_by_outcome
from gofkit._nulls.sampled import Sampled
from gofkit._numerics.arrays import Array


class Censored(Sampled):
    """Being known at the horizon is one more stage of sampling, whose chances are estimated."""

    why_skipped = "This test does not allow for censoring."

    @cached_property
    def weights(self) -> Array:
        """Only those of the user's own design have to be guessed."""
        if self.known_weights is not None:
            return self.known_weights
        rows, own, censoring = self.rows, self.sampling.censoring_weights, self.sampling.censoring
        uncensored = rows.replace(
            outcomes=rows.y / own, counts=rows.trials / own, parsed=rows.parsed
        )
        assert censoring is not None
        return np.asarray(weights_by_outcome(uncensored, self.sampling) * censoring.weights.T)

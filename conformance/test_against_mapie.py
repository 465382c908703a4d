"""The cumulative tests against MAPIE, an independent program; R has none."""

import numpy as np
import pytest
from mapie.metrics import calibration

from conformance.designs import holdout
from gofkit._against_r.designs import DESIGNS

# MAPIE breaks ties by a random jitter, and gofkit reads the path only between distinct values.
UNTIED = [design for design in DESIGNS.values() if holdout(design) and not design.tied]


@pytest.mark.parametrize("design", UNTIED, ids=lambda design: design.name)
@pytest.mark.parametrize(
    ("name", "theirs"), [("cumulative_ks", "kolmogorov_smirnov"), ("cumulative_kuiper", "kuiper")]
)
def test_agrees_with_mapie(design, name, theirs):
    given = design.data.y.to_numpy(), design.data.p.to_numpy()
    expected = [
        getattr(calibration, f"{theirs}_{part}")(*given) for part in ("statistic", "p_value")
    ]
    result = design.run(name)
    # The jitter is 1e-8 of each prediction.
    assert np.array([result.statistic, result.pvalue]) == pytest.approx(
        expected, rel=1e-6, abs=1e-9
    )

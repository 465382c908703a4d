"""The tail behind hosmer_lemeshow_large, beside SciPy's."""

import pytest
from scipy import stats

from gofkit_builtin.binned import _noncentral_chi2_sf


@pytest.mark.parametrize("noncentrality", [1e-3, 8, 5e4])
@pytest.mark.parametrize("deviations", [-1, 0, 3, 25])
def test_the_poisson_mixture_is_the_noncentral_chi_square(noncentrality, deviations):
    law = stats.ncx2(10, noncentrality)
    x = law.mean() + deviations * law.std()
    assert _noncentral_chi2_sf(x, 10, noncentrality) == pytest.approx(law.sf(x), rel=1e-8, abs=0)

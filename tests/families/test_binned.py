"""The binned family."""

import numpy as np
import pytest

import gofkit


@pytest.mark.filterwarnings("ignore::gofkit.GofkitWarning")
@pytest.mark.parametrize("shuffle", [False, True])
def test_ties_with_rows_sorted_by_outcome(shuffle):
    p = np.repeat([0.2, 0.5, 0.8], 100)
    y = np.tile(np.arange(100), 3) < 100 * p
    order = np.random.default_rng(0).permutation(300) if shuffle else np.arange(300)
    result = gofkit.run(y=y[order], p=p[order])["hosmer_lemeshow"]
    assert (result.statistic, result.pvalue) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    ("binning", "sizes"),
    [("rank", [3, 3, 4]), ("rank_first", [3, 3, 4]), ("quantile", [4, 3, 3]), ("width", [4, 4, 2])],
)
def test_ten_rows_in_three_bins(binning, sizes):
    report = gofkit.run(y=[0, 1] * 5, p=np.arange(10, 0, -1) / 12, groups=3, binning=binning)
    assert report.table["size"].tolist() == sizes
    assert "too small to trust" in report["hosmer_lemeshow"].note

"""Users keep repairs as pickles, so the classes that these name must stay where they are."""

import gzip
import pickle
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "data" / "repairs.pickle.gz"


def test_repairs_that_an_earlier_release_pickled_predict_what_they_did():
    cases = pickle.loads(gzip.decompress(STORED.read_bytes()))
    assert len(cases) >= 10
    for repair, p, X, expected in cases:
        assert repair.predict(p, X) == pytest.approx(expected, rel=1e-9), repair.change
        assert repair.p.shape[0] > 0

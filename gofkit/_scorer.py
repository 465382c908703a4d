"""A test's p-value as a scikit-learn scorer."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gofkit._api import prepare
from gofkit._errors import GofkitWarning
from gofkit._extras import import_extra
from gofkit._options import Settings, check_option
from gofkit._registry import registry
from gofkit._runner import run_test
from gofkit._sample.data import Data
from gofkit._spec import GofTest


@dataclass(eq=False, repr=False)
class _Scorer:
    # The test itself travels with the scorer, so that workers need not have registered it.
    test: GofTest
    options: Mapping[str, Any]
    # As in scikit-learn: None makes weights an error under metadata routing, until one chooses.
    weights_request: bool | str | None = None

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        settings = Settings(options={self.test.name: self.options})
        data = Data(X, y, sample="holdout", weights=sample_weight)
        result = run_test(self.test, prepare(estimator, data, settings), settings)
        if result.status != "ok":
            warnings.warn(f"{result.name} scores NaN: {result.note}", GofkitWarning, stacklevel=2)
        return result.pvalue

    def set_score_request(self, *, sample_weight: bool | str | None) -> "_Scorer":
        """Say whether metadata routing should pass the weights, or under which name."""
        if not import_extra("sklearn", "sklearn").get_config()["enable_metadata_routing"]:
            raise RuntimeError("This needs sklearn.set_config(enable_metadata_routing=True).")
        self.weights_request = sample_weight
        return self

    def get_metadata_routing(self) -> Any:
        routing = import_extra("sklearn.utils.metadata_routing", "sklearn")
        request = routing.MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self.weights_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of every scorer in a dictionary."""
        return True

    def __repr__(self) -> str:
        return f"gofkit.scorer({self.test.name!r})"


def scorer(name: str = "edge_poly3", **options: Any) -> _Scorer:
    """A `scoring=` argument that gives the test's holdout p-value; larger is better calibrated.

    Do not choose a model by it alone: predicting the base rate for everyone scores well.
    """
    test = registry().find(name)
    return _Scorer(test, {key: check_option(test, key, value) for key, value in options.items()})

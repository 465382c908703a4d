"""The data and models that both sides fit: public data sets, and a seeded grid.

Plugin authors keep records of R's answers on these designs. Adding, removing or changing a design
would put all of those records out of date.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.families.links import Cauchy, CLogLog, Logit, Probit

from gofkit import datasets
from gofkit._api.run import run
from gofkit._report.report import Report
from gofkit._types.result import Result
from gofkit._types.spec import GofTest

_LINKS = {"logit": Logit, "probit": Probit, "cloglog": CLogLog, "cauchit": Cauchy}


@dataclass(frozen=True, eq=False)
class Design:
    """A data set and its model. Without a formula, the column p holds holdout predictions."""

    name: str
    data: pd.DataFrame
    formula: str = ""
    link: str = "logit"
    groups: int = 10

    @property
    def training(self) -> bool:
        return bool(self.formula)

    @cached_property
    def fit(self) -> Any:
        model = smf.glm(self.formula, self.data, family=Binomial(_LINKS[self.link]()))
        # Stopping on the coefficients: the deviance is flat long before they are exact.
        return model.fit(tol=1e-12, tol_criterion="params", maxiter=500)

    def report(self, test: GofTest | str, /, **options: Any) -> Report:
        model, y, p = (self.fit, None, None) if self.training else (None, self.data.y, self.data.p)
        by_test = {test if isinstance(test, str) else test.name: options}
        return run(model, y=y, p=p, tests=test, groups=self.groups, options=by_test, progress=False)

    def run(self, test: GofTest | str, /, **options: Any) -> Result:
        (result,) = self.report(test, **options).values()
        return result

    @cached_property
    def distinct(self) -> int:
        """The number of distinct predictions."""
        return len(np.unique(np.round(self.fit.mu if self.training else self.data.p, 12)))

    @property
    def tied(self) -> bool:
        return self.distinct < len(self.data)

    @cached_property
    def exact_csv(self) -> str:
        return self.data.to_csv(index=False, float_format="%.17g")

    @cached_property
    def _rounded_csv(self) -> str:
        return self.data.to_csv(index=False, float_format="%.9g", lineterminator="\n")

    def digest(self, r_code: str) -> str:
        """Identifies the code and the data, so that a record cannot answer a changed question."""
        parts = [r_code, self.formula, self.link, str(self.groups), self._rounded_csv]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")


def _public() -> list[Design]:
    beetle = datasets.load_beetle()
    births, birth_terms = datasets.load_birthwt(), "y ~ age + lwt + race + smoke"
    uis, uis_terms = datasets.load_uis(), "y ~ age + ndrgtx + ivhx + race + treat + site"
    return [
        Design("worked_example", _read("worked_example"), "y ~ x", groups=5),
        Design("beetle_logit", beetle, "y ~ dose"),
        Design("beetle_cloglog", beetle, "y ~ dose", "cloglog"),
        Design("birthwt_additive", births, birth_terms),
        Design("birthwt_interactions", births, birth_terms + " + age:lwt + smoke:lwt"),
        Design("vaso", _read("vaso"), "y ~ volume + rate"),
        Design("kyphosis", _read("kyphosis"), "y ~ age + number + start"),
        Design("uis_linear", uis, uis_terms),
        Design("uis_model19", uis, uis_terms + " + age:ndrgfp1 + race:site"),
        Design("overconfident", _read("overconfident")),
    ]


def _generated(seed: int, n: int, columns: int, link: str, kind: str) -> Design:
    # The legacy generator's streams are frozen, and rounding hides the platform's last bit.
    rng = np.random.RandomState(seed)
    X = rng.normal(size=(n, columns))
    X = np.round(X * 2) / 2 if kind == "ties" else np.round(X, 9)
    data = pd.DataFrame(X, columns=[f"x{j}" for j in range(columns)])
    eta = X @ np.linspace(0.7, 0.3, columns) / np.sqrt(columns) + 0.1 * X[:, 0] ** 2
    if columns > 1:
        data["arm"] = rng.choice(["a", "b", "c"], n)
        eta += 0.3 * (data.arm == "b").to_numpy()
    p = 1 / (1 + np.exp((2.6 if kind == "rare" else 0.2) - eta))
    formula = "y ~ " + " + ".join(data.columns)
    data["y"] = (rng.uniform(size=n) < p).astype(int)
    name = f"{link}_{kind}_n{n}_k{columns}"
    if link == "holdout":
        return Design(name, data[["y"]].assign(p=np.round(p**1.1, 9)))
    return Design(name, data, formula, link)


def _grid() -> list[Design]:
    kinds = ("plain", "ties", "rare")
    cells = [
        *product([203, 600], [1, 3], ["logit"], kinds),
        *product([457], [2], ["probit", "cloglog", "cauchit"], kinds),
        *product([300, 1001], [1], ["holdout"], kinds),
        (1500, 8, "logit", "plain"),
    ]
    return [_generated(seed, *cell) for seed, cell in enumerate(cells)]


DESIGNS = {design.name: design for design in [*_public(), *_grid()]}

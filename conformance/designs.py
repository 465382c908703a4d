"""The data and models that both sides fit: public data sets, and a seeded grid."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gofkit

DATA = Path(__file__).parent / "data"
LINKS = {
    "logit": sm.families.links.Logit,
    "probit": sm.families.links.Probit,
    "cloglog": sm.families.links.CLogLog,
    "cauchit": sm.families.links.Cauchy,
}


@dataclass(frozen=True, eq=False)
class Design:
    """Without a formula, the data hold holdout predictions in the column p."""

    name: str
    data: pd.DataFrame
    formula: str = ""
    link: str = "logit"
    groups: int = 10

    @cached_property
    def fit(self):
        family = sm.families.Binomial(LINKS[self.link]())
        # Stopping on the coefficients: the deviance is flat long before they are exact.
        return smf.glm(self.formula, self.data, family=family).fit(
            tol=1e-12, tol_criterion="params", maxiter=500
        )

    def report(self, test, **options):
        source = {"model": self.fit} if self.formula else {"y": self.data.y, "p": self.data.p}
        return gofkit.run(**source, tests=test, groups=self.groups, options={test: options})

    def run(self, test, **options):
        return self.report(test, **options)[test]

    @property
    def distinct(self):
        """The number of distinct predictions."""
        return len(np.unique(np.round(self.fit.mu if self.formula else self.data.p, 12)))

    @property
    def tied(self):
        return self.distinct < len(self.data)

    @property
    def numeric(self):
        """The continuous covariates."""
        names = [name for name in self.fit.model.exog_names if name in self.data]
        return [name for name in names if self.data[name].nunique() > 6]


def _public():
    beetle, births = gofkit.datasets.load_beetle(), gofkit.datasets.load_birthwt()
    uis, uis_terms = gofkit.datasets.load_uis(), "y ~ age + ndrgtx + ivhx + race + treat + site"
    return [
        Design("worked_example", pd.read_csv(DATA / "worked_example.csv"), "y ~ x", groups=5),
        Design("beetle_logit", beetle, "y ~ dose"),
        Design("beetle_cloglog", beetle, "y ~ dose", "cloglog"),
        Design("birthwt_additive", births, "y ~ age + lwt + race + smoke"),
        Design(
            "birthwt_interactions", births, "y ~ age + lwt + race + smoke + age:lwt + smoke:lwt"
        ),
        Design("vaso", pd.read_csv(DATA / "vaso.csv"), "y ~ volume + rate"),
        Design("kyphosis", pd.read_csv(DATA / "kyphosis.csv"), "y ~ age + number + start"),
        Design("uis_linear", uis, uis_terms),
        Design("uis_model19", uis, uis_terms + " + age:ndrgfp1 + race:site"),
        Design("overconfident", pd.read_csv(DATA / "overconfident.csv")),
    ]


def _generated(seed, n, columns, link, kind):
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


def _grid():
    kinds = ("plain", "ties", "rare")
    cells = [
        *product([203, 600], [1, 3], ["logit"], kinds),
        *product([457], [2], ["probit", "cloglog", "cauchit"], kinds),
        *product([300, 1001], [1], ["holdout"], kinds),
        (1500, 8, "logit", "plain"),
    ]
    return [_generated(seed, *cell) for seed, cell in enumerate(cells)]


DESIGNS = {design.name: design for design in [*_public(), *_grid()]}


def training(design):
    return bool(design.formula)


def logit(design):
    return training(design) and design.link == "logit"


def holdout(design):
    return not design.formula


def everywhere(design):
    return True

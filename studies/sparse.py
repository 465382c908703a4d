"""Small p-values where few outcomes are uncertain: python -m studies.sparse."""

from dataclasses import replace
from functools import partial

import pandas as pd

import gofkit
from studies.common import rates, show, simulate
from studies.designs import SPARSE

BINNED = ["edge_poly3", "edge_stukel", "edge_ensemble", "hosmer_lemeshow", "ebrahim_farrington"]
LEVELS = [0.001, 0.01]


def _finite(name, sample):
    result = gofkit.run(sample, tests=name)[name]
    return replace(result, pvalue=result.details.get("pvalue_finite", result.pvalue))


def main():
    tests = ["overall", *(gofkit.GofTest(name, partial(_finite, name)) for name in BINNED)]
    table = pd.concat(simulate(design, tests, 20_000, n=n, alpha=LEVELS) for design, n in SPARSE)
    for level in LEVELS:
        show(f"Size at {level}, by pvalue_finite", rates(table[table.alpha == level]), digits=4)


if __name__ == "__main__":
    main()

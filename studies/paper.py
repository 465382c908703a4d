"""The EDGE paper's size table, power table and sparse design: python -m studies.paper."""

from pathlib import Path

import pandas as pd

from studies.common import rates, show, simulate

# As printed by Ebrahim and El-Kotory (2026).
PUBLISHED = pd.read_csv(
    Path(__file__).with_name("published_power.csv"),
    keep_default_na=False,
    na_values=[""],
    index_col=0,
).rename(columns={"stukel_marginal": "stukel"})
PUBLISHED_SIZE = {
    200: [0.010, 0.051, 0.103, 0.011, 0.047, 0.097, 0.010, 0.049, 0.096],
    500: [0.011, 0.051, 0.101, 0.008, 0.049, 0.101, 0.010, 0.050, 0.100],
    1000: [0.010, 0.052, 0.102, 0.011, 0.050, 0.102, 0.010, 0.049, 0.100],
}
EDGE = ["edge_poly2", "edge_poly3", "edge_stukel"]
PUBLISHED_FORMS = {
    **{name: {"method": "satterthwaite", "binning": "rank_first"} for name in EDGE},
    "ebrahim_farrington": {"binning": "rank_first"},
    "hosmer_lemeshow": {"binning": "rank_first"},
    "tsiatis": {"standardize": False},
    "xie": {"standardize": False},
    "stukel": {"form": "marginal"},
    "projection": {"standardize": False, "replicates": 250},
}


def beside(ours, theirs):
    if pd.isna(ours):
        return ""
    return f"{ours:.3f}" if pd.isna(theirs) else f"{ours:.3f} ({theirs:.3f})"


def size_table():
    tables = []
    for n, printed in PUBLISHED_SIZE.items():
        table = simulate(
            "null", EDGE, 10_000, n=n, alpha=[0.01, 0.05, 0.1], options=PUBLISHED_FORMS
        )
        tables.append(table.assign(cell=list(map(beside, table.rejection_rate, printed))))
    frame = pd.concat(tables).pivot(index=["test", "n"], columns="alpha", values="cell")
    show("Size at three levels, ours (the paper's)", frame.rename(columns=str))


def power_table():
    closed, with_projection = list(PUBLISHED.columns[:-1]), PUBLISHED.projection.dropna().index
    tables = [
        simulate(list(PUBLISHED.index), closed, 5000, options=PUBLISHED_FORMS),
        simulate(list(with_projection), "projection", 2000, options=PUBLISHED_FORMS),
    ]
    ours = rates(pd.concat(tables)).loc[PUBLISHED.index, PUBLISHED.columns]
    cells = {name: list(map(beside, ours[name], PUBLISHED[name])) for name in ours}
    show("Power at n = 1,000, ours (the paper's)", pd.DataFrame(cells, ours.index))
    show("Largest difference", (ours - PUBLISHED).abs().max().rename_axis("test").rename("gap"))


def sparse_design():
    tests = ["edge_poly3", "stukel", "stukel_lr"]
    table = pd.concat(simulate("sparse", tests, 5000, n=n) for n in (500, 1000, 2000, 5000))
    silent = table.not_applicable / (table.usable + table.not_applicable)
    table["cell"] = [
        f"{a:.3f} / {b:.3f}" for a, b in zip(table.rejection_rate, silent, strict=True)
    ]
    frame = table.pivot(index="n", columns="test", values="cell")
    show("Sparse design: size / share of samples without a p-value", frame)


if __name__ == "__main__":
    size_table()
    power_table()
    sparse_design()

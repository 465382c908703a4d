"""Prints the worst design of each claim."""

import pandas as pd

from studies.common import flags, in_parallel, parser, scaled, show
from studies.stress import EXPERIMENTS
from studies.stress.search import worst_designs

parser.add_argument("--seed", type=int, default=0, help="chooses the designs")
parser.add_argument("--designs", type=int, default=120, help="how many are drawn")
parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, help="some of the experiments")

samples = [scaled(count) for count in (50, 300, 2000)]
for name in flags().only or EXPERIMENTS:
    drawn = flags().seed, flags().designs
    rows = worst_designs(EXPERIMENTS[name], *drawn, samples, 3, in_parallel, rounds=8)
    show(name, pd.DataFrame(rows).set_index("claim").drop(columns="excess"), digits=4)

"""Rows with a known fault."""

import numpy as np
from scipy.special import expit, logit

from tests.helpers import make_rows

TERMS = {
    "log(w)": ("y ~ x + w + arm", lambda eta, d: eta - 0.6 * d.z),
    "z^2": ("y ~ x + z + arm", lambda eta, d: eta + 0.4 * d.z**2),
    "spline(x)": (
        "y ~ x + z + arm",
        lambda eta, d: eta + 1.5 * np.sin(1.3 * d.x + 0.6) - 0.6 * d.x,
    ),
    "x > 1.0": ("y ~ x + z + arm", lambda eta, d: eta - 2 * (d.x > 1)),
    "x:z": ("y ~ x + z + arm", lambda eta, d: eta + 0.4 * d.x * d.z),
    "k:z": ("y ~ x + z + C(k, Treatment(2)) + arm", lambda eta, d: eta + 0.7 * d.z * (d.k - 2.5)),
    "arm[b]:k[3]": ("y ~ x + z + arm + C(k)", lambda eta, d: eta - 2 * (d.arm == "b") * (d.k == 3)),
    "arm[c]:z": ("y ~ x + z + arm", lambda eta, d: eta + d.z * (d.arm == "c")),
    "C(k)": ("y ~ x + z + k + arm", lambda eta, d: eta + np.array([0, 2.0, -0.5, 0.0])[d.k - 1]),
}
MAPS = {
    "shift": lambda eta, d: eta + 0.8,
    "line": lambda eta, d: 0.4 * eta,
    "reversal": lambda eta, d: -eta,
    "smooth": lambda eta, d: np.minimum(2 * eta, 0.3 * eta),
    "isotonic": lambda eta, d: 4.0 * (eta > 0.3) - 2,
    "rough": lambda eta, d: eta + np.sin(6 * eta),
    **{term: TERMS[term][1] for term in ("log(w)", "z^2", "spline(x)", "x > 1.0", "arm[b]:k[3]")},
}


def planted(change, n=3000, seed=0):
    """Outcomes whose log-odds are `change` of those of p."""
    rows = make_rows(n, seed)
    rows["w"], rows["k"] = np.exp(rows.z), np.random.default_rng(seed + 9).integers(1, 5, n)
    truth = expit(change(logit(rows.p), rows))
    return rows.assign(y=(np.random.default_rng(seed + 5).random(n) < truth).astype(int))


def three_faults(eta, d):
    return eta + 0.4 * d.z**2 - 1.5 * (d.x > 1) + 0.9 * d.z * (d.arm == "c")

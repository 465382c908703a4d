"""A gofkit plugin with one basis and one test."""

import numpy as np
from scipy.special import logit

import gofkit
from gofkit.toolkit import Array, Scores, chi2_result


def tails(mean_p: Array) -> Array:
    eta = logit(mean_p)
    return np.column_stack([eta * abs(eta)])


def squared_logit(sample: gofkit.Sample) -> gofkit.Result:
    """The score test for adding eta squared to the model."""
    return chi2_result(*Scores(sample, sample.eta[:, None] ** 2).test())


@gofkit.hookimpl
def gofkit_bases() -> list[gofkit.Basis]:
    return [gofkit.Basis("tails", tails, purpose="Both tails too heavy, or both too light")]


@gofkit.hookimpl
def gofkit_tests() -> list[gofkit.GofTest]:
    return [
        gofkit.GofTest(
            "squared_logit",
            squared_logit,
            family="link",
            purpose="A bend in the link",
            citation="Pregibon (1980)",
            needs=["design"],
        )
    ]

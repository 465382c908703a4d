"""Tests that read only the predictions and the outcomes."""

from gofkit_builtin.prediction import (
    backtest,
    cox,
    cumulative,
    ece,
    ehl,
    giviti,
    skce,
    spiegelhalter,
)

_LEVEL, _LINE = cox.TESTS
TESTS = [_LEVEL, *spiegelhalter.TESTS, _LINE, *giviti.TESTS, *cumulative.TESTS]
TESTS += [*skce.TESTS, *ece.TESTS, *ehl.TESTS, *backtest.TESTS]

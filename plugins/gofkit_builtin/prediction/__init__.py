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

# Reports list the tests in this order, which has spiegelhalter between Cox's two.
TESTS = [cox.TESTS[0], *spiegelhalter.TESTS, cox.TESTS[1], *giviti.TESTS, *cumulative.TESTS]
TESTS += [*skce.TESTS, *ece.TESTS, *ehl.TESTS, *backtest.TESTS]

"""Tests that no outside program computes, with the simulation that stands in for one."""

NO_REFERENCE = {
    # gofkit's own. Its joint null is also checked by Monte Carlo in test_nulls.py.
    "overall": "python -m studies.overall",
    # gofkit's own too. tests/families/test_scan.py derives its p-value by hand.
    "scan": "python -m studies.scan",
    # Random splits, and for bagoft a random forest, leave no number for two programs to share.
    "bagoft": "python -m studies.battery",
    "ehl": "python -m studies.battery",
}

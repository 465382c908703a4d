"""Comparing numbers with R's on a fixed set of designs, live or from a record.

These modules import pandas and statsmodels, so `gofkit.testing` imports them only when it is asked.
"""

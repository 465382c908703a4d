"""Validated input, and the quantities that tests share."""

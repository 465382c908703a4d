"""Checks gofkit against R, mpmath and its own mathematical properties."""

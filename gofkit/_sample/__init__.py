"""The data set under test, and the read-only view of it that a plugin gets."""

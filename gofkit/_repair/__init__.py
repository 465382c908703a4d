"""Repairs: candidates are screened by scores, the best are fitted, and one is chosen."""

"""Presentation: the report, its metrics, and its text, table, page and pictures."""

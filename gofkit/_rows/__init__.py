"""Validated data, with their order and their bins. Nothing here knows of a fit."""

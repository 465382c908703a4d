"""Adapters: from a fitted model to a Sample."""

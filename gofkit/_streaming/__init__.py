"""Data that arrive in batches, or do not fit in memory."""

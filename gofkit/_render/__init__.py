"""Findings as text, frames, JSON, pages and pictures. Nothing here computes a statistic."""

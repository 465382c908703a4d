"""Numerical routines: plain arrays in and out."""

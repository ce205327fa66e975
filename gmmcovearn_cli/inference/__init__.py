"""Variances, tests and identification."""

"""Comparing groups: a test, and differences between their curves."""

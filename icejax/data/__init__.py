"""Observed rows: validation, ties, simulation and reading tables. Nothing here imports JAX."""

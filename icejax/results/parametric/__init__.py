"""Parametric families, fitted to the same rows as a smooth estimate."""

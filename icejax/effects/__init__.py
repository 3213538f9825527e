"""Covariates' effects on a time, with a smooth baseline."""

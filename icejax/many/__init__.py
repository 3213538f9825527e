"""Many fits at once, of a density or a hazard: sweeps, and many data sets."""

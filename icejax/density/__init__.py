"""The main estimator: setting a problem up, choosing its bandwidth, and the results."""

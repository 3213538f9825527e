"""What the estimators return: curves, distributions and bands."""

"""Local regression where the covariate, the response or both are intervals."""

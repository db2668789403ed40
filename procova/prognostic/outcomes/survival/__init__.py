"""A time to event, by the covariate-adjusted log-rank test."""

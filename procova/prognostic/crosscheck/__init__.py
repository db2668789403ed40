"""A fit, run again in R and compared number by number."""

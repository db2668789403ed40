"""Continuous, binary and count outcomes, by regression and standardization."""

"""Prognostic adjustment: the first stage, the fit to the trial, and their results."""

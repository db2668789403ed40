"""Simulations of prognostic adjustment: the paper's study, and the user's own trial."""

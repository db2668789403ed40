"""The studies of Robust Causal Learning, and of when it holds."""

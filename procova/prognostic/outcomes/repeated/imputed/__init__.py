"""Missed visits imputed from the mixed model, and how far a conclusion depends on them."""

"""Synthesized difference in differences: a trial's effect, for the patients whom it excluded."""

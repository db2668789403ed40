"""Randomization tests for experiments in which units start treatment at randomized times."""

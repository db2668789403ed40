"""Simulation studies: a runner that knows no method, and the studies that run on it."""

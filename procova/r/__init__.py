"""Talking to R: starting it, moving frames, and writing its source. It knows no method."""

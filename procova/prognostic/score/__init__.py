"""The first stage: a score learned on historical controls, its validation and its file."""

"""Overdispersed counts: a regression as in `glm/`, with a link that is not canonical."""

"""The restricted mean of a time to event, and survival at one time."""

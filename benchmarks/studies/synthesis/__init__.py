"""Studies of Synthesized Difference in Differences."""

"""An ordinal outcome: the probability of a higher outcome, and the win odds."""

"""How the arms were assigned: one `Randomization` for each scheme."""

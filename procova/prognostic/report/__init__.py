"""A trial analysis as one page to hand to a colleague."""

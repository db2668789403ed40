"""An outcome at one visit that is missing at random, by doubly robust weighting."""

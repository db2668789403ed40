"""effect(method="mh"): the Mantel-Haenszel risk difference of a binary outcome."""

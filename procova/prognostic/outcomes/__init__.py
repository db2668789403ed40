"""One folder for each kind of outcome, and the registry that chooses among them."""

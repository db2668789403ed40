"""A continuous outcome at several visits: the mixed model, and imputation from it."""

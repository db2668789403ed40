"""The mixed model for repeated measures, and imputation from it, on arrays."""

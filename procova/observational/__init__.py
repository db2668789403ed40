"""Average effects in observational data."""

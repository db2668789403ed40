"""The scenarios and replicates of the related methods, for tests and benchmarks."""

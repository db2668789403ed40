"""A `TrialFit` as tables, sentences and plots. No view knows the public results."""

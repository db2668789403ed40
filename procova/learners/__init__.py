"""Learners on arrays. scikit-learn loads slowly, so it is imported where it is first used."""

"""Model files: a score, locked as JSON with no patient's row. See docs/model-file.md."""

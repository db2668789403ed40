"""Sizes past which a formula is refused before anything is expanded or allocated."""

MAX_CHARACTERS = 100_000
MAX_NESTING = 50
MAX_COLUMNS = 5_000
MAX_CELLS = 2_000_000_000  # 16 GB of float64
LARGEST_NUMBER = 1e300  # so that a column can be added up

"""The table of who was analysed."""

from collections.abc import Mapping, Sequence

import numpy as np

from procova.display.layout import Grid
from procova.estimation.arrays import Codes


def counts_grid(
    column: str,
    levels: Sequence[object],
    assigned: Codes,
    groups: Mapping[str, Codes],
    extra: Mapping[str, Sequence[str]],
) -> Grid:
    """Each of `groups` is some rows' positions, counted by `assigned`: -1 is in the total only."""
    rows = []
    for label, positions in groups.items():
        _, *counts = np.bincount(assigned[positions] + 1, minlength=len(levels) + 1)
        rows.append([label, *(f"{count:,}" for count in (*counts, len(positions)))])
    rows += [[label, *cells, ""] for label, cells in extra.items()]
    header = ["", f"{levels[0]} (control)", *map(str, levels[1:]), "Total"]
    return Grid(f"Sample, by {column}", header, rows, align_points=False)

"""Sizes past which a formula is refused before anything is expanded or allocated."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from procova.errors import DataError

MAX_CHARACTERS = 100_000
MAX_NESTING = 50
MAX_COLUMNS = 5_000
MAX_DEGREE = 100  # of a B-spline, whose cost grows with its square
MAX_CELLS = 2_000_000_000  # 16 GB of float64
LARGEST_NUMBER = 1e300  # so that a column can be added up
_ALWAYS_FITS = 10_000_000  # cells
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def why_too_large(rows: int, columns: int) -> str:
    """Such as "over the limit of ...", or nothing if a matrix of this shape can be held."""
    cells = rows * columns
    if cells > MAX_CELLS:
        return f"over the limit of {MAX_CELLS:,} cells"
    # A system may grant more than it has, and end the process when the pages are written.
    if cells > _ALWAYS_FITS and 8 * cells > (memory := _memory()):
        return f"{8 * cells / 1e9:.1f} GB, and there is only {memory / 1e9:.1f} GB of memory"
    return ""


def _memory() -> float:
    """The most bytes that the machine, its container and the process's own limit allow."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def within_memory() -> Iterator[None]:
    """For an analysis whose design passed the limits, but whose working copies do not fit."""
    try:
        yield
    except MemoryError as error:
        raise DataError(
            "There is not enough memory for this analysis. Use fewer terms, factors with fewer "
            f"levels, or a larger machine. {error}".strip()
        ) from None

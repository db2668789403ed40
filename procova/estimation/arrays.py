"""Array types, and the few batched operations that numpy lacks a name for."""

import math
import numbers
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from procova.errors import OptionError, quoted

Array = NDArray[np.floating[Any]]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator

# A block of this many rows stays in the processor's cache.
BLOCK_ROWS = 2000


def row_blocks(design: Array) -> Iterator[slice]:
    rows, columns = design.shape[-2:]
    size = max(BLOCK_ROWS, 4 * columns)
    return (slice(start, start + size) for start in range(0, max(rows, 1), size))


def times(matrix: Array, vector: Array) -> Array:
    """(..., m, k) times (..., k)."""
    return (matrix @ vector[..., None])[..., 0]


def by_column(rows: tuple[int, ...], columns: int) -> Array:
    """An empty (..., n, k) array in which each column is contiguous."""
    return np.empty((columns, *rows)).transpose(*range(1, len(rows) + 1), 0)


def product(tall: Array, small: Array) -> Array:
    """(..., n, k) times (..., k, m), with each column contiguous, so that loops run along n."""
    result = by_column(tall.shape[:-1], small.shape[-1])
    np.matmul(small.mT, tall.mT, out=result.mT)
    return result


def gram(matrix: Array) -> Array:
    """M'M."""
    return matrix.mT @ matrix


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1)


def is_moderate(values: Array) -> bool:
    """Whether the sum of squares is finite: one quick pass that clears nearly every array."""
    flat = values.ravel("K")
    return math.isfinite(np.vdot(flat, flat))


def is_finite(values: Array) -> bool:
    return is_moderate(values) or bool(np.isfinite(values).all())


def group_means(values: Array, groups: Codes, count: int) -> Array:
    """Column means of (..., n, m) `values` in each of `count` groups; 0 in an empty group."""
    *batch, rows, columns = values.shape
    fits = int(np.prod(batch))
    flat = np.broadcast_to(groups, (*batch, rows)).reshape(fits, rows)
    index = (flat + count * np.arange(fits)[:, None]).ravel()
    sizes = np.maximum(np.bincount(index, minlength=fits * count), 1)
    means = np.empty((fits * count, columns))
    for column in range(columns):
        means[:, column] = np.bincount(index, values[..., column].ravel(), fits * count) / sizes
    return means.reshape(*batch, count, columns)


def own_group_mean(values: Array, groups: Codes) -> Array:
    """For each row of `values`, the mean of the rows in its group."""
    means = group_means(values, groups, int(groups.max()) + 1)
    index = np.broadcast_to(groups, values.shape[:-1])[..., None]
    return np.take_along_axis(means, index, axis=-2)


def check_seed(seed: object) -> None:
    whole = isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (whole or isinstance(seed, np.random.Generator)):
        raise OptionError(
            f"seed must be a whole number from 0 up, or a numpy Generator, not {quoted(seed)}."
        )


def generator(seed: Seed) -> np.random.Generator:
    check_seed(seed)
    return np.random.default_rng(seed)


def learner_seed(seed: Seed) -> int:
    """The first number that the seed gives. That of an int is remembered, being slow to make."""
    return _first_number(seed) if type(seed) is int else int(generator(seed).integers(2**31))


@lru_cache(maxsize=16)
def _first_number(seed: int) -> int:
    return learner_seed(generator(seed))


def ordered_groups(values: Array, size: int, smallest: int) -> list[Codes]:
    """Rows in order of `values`, in groups of about `size` that never part two equal values."""
    order = np.argsort(values)
    ranked, cuts = values[order], [0]
    while True:
        cut = int(np.searchsorted(ranked, ranked[min(cuts[-1] + size, len(order)) - 1], "right"))
        if len(order) - cut < max(smallest, size // 2):
            return np.split(order, cuts[1:])
        cuts.append(cut)

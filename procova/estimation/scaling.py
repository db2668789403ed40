"""Centres and scales that hold for any size of number, and ignore rounding error."""

import numpy as np

from procova.estimation.arrays import Array, Mask


def varies(centres: Array, ranges: Array) -> Mask:
    """Whether each column's range is more than rounding error."""
    return ranges > 1e-13 * np.abs(centres)


def varying_columns(columns: Array) -> Mask:
    return varies(columns[0], np.ptp(columns, axis=0))


def standardized(columns: Array) -> Array:
    """Each column with mean 0 and variance 1, or all 0 if it is constant."""
    ranges = np.ptp(columns, axis=0)
    unit = (columns - columns[0]) / np.where(ranges > 0, ranges, 1)  # so no square overflows
    unit -= unit.mean(axis=0)
    return np.asarray(unit / np.where(ranges > 0, unit.std(axis=0), 1))


def standard_deviation(columns: Array, ddof: int = 0) -> Array:
    size = np.abs(columns).max() or 1.0
    return np.asarray(size * (columns / size).std(axis=0, ddof=ddof))


def root_mean_square(values: Array) -> float:
    """For use as a unit, so 1 where it would be 0."""
    largest = float(np.abs(values).max(initial=0))
    return largest * float(np.sqrt(np.mean((values / largest) ** 2))) if largest else 1.0

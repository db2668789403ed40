"""Values from a model file, checked as they are read. Anyone can compute a fingerprint."""

from typing import Any

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.formula.limits import LARGEST_NUMBER


def require(condition: object, reason: str) -> None:
    if not condition:
        raise ValueError(reason)


def numbers(values: Any, *shape: int) -> Array:
    array = np.array(values)
    require(array.dtype.kind in "fiO" and array.shape == shape, "a list of numbers is wrong")
    array = array.astype(float)
    require((np.abs(array) <= LARGEST_NUMBER).all(), "a number is too large, or not finite")
    return array


def indexes(values: Any, low: int, high: int) -> Codes:
    """A list of whole numbers from `low` to below `high`."""
    require(isinstance(values, list) and set(map(type, values)) <= {int}, "an index is not whole")
    require(not values or low <= min(values) <= max(values) < high, "an index is out of range")
    return np.array(values, dtype=np.intp)


def levels(values: list[Any]) -> tuple[Any, ...]:
    require(
        isinstance(values, list) and all(isinstance(v, str | int | float) for v in values),
        "a level is wrong",
    )
    return tuple(values)

"""A plan's numbers, checked as they are given."""

import math
import numbers
from typing import Any

import numpy as np

from procova.errors import OptionError, quoted
from procova.estimation.power import Pair


def number(
    name: str, value: Any, rule: str = "a finite number", valid: Any = lambda x: True
) -> float:
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and valid(value)):
        raise OptionError(f"{name} must be {rule}, not {quoted(value)}.")
    return float(value)


def is_pair(value: Any) -> bool:
    return len(value) == 2 if isinstance(value, list | tuple) else np.shape(value) == (2,)


def pair(name: str, value: Any, rule: str, valid: Any) -> Pair:
    first, second = value if is_pair(value) else (value, value)
    rule += " (or a pair of them, control first)"
    return number(name, first, rule, valid), number(name, second, rule, valid)

"""A table's fingerprint."""

import hashlib
import json
from collections.abc import Iterable

import numpy as np

from procova.formula.table import Table
from procova.formula.values import Factor, as_numbers


def content_hash(table: Table, names: Iterable[str]) -> str:
    """The SHA-256 of some columns' names and values, whatever format or library held them."""
    digest = hashlib.sha256()
    for name in sorted(names):
        value = table.column(name)
        levels = sorted(value.used_levels, key=str) if isinstance(value, Factor) else []
        numbers = value.codes_in(levels) if isinstance(value, Factor) else as_numbers(value)
        digest.update(json.dumps([name, levels, len(numbers)]).encode())
        # NaN has many bit patterns, and zero has two.
        digest.update(np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()

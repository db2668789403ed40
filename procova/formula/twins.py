"""ADaM's numeric twins, such as TRTPN for TRTP, which give text its order."""

import re
from collections.abc import Sequence

import numpy as np

from procova.errors import DataError
from procova.formula.table import Table
from procova.formula.values import Factor, Level

_ADAM_ARMS = ("TRTPN", "TRTAN", "TRT01PN", "TRT01AN")


def in_twin_order(table: Table, column: str, levels: Sequence[Level]) -> tuple[Level, ...]:
    """`levels` sorted by the twin's numbers, or as they are if no column pairs off with them."""
    others = _ADAM_ARMS if re.fullmatch(r"TRT(\d\d)?[PA]|(ACT)?ARM", column) else ()
    for twin in (f"{column}N", f"{column}n", *others):
        if twin in table and isinstance(factor := table.column(column), Factor):
            try:
                numbers = table.column(twin)
            except DataError:
                continue
            if not isinstance(numbers, np.ndarray):
                continue
            codes, known = factor.codes_in(levels), np.isfinite(numbers)
            own = [np.unique(numbers[known & (codes == code)]) for code in range(len(levels))]
            if all(len(each) == 1 for each in own) and len(np.unique(own)) == len(levels):
                return tuple(levels[code] for code in np.argsort(np.concatenate(own)))
    return tuple(levels)

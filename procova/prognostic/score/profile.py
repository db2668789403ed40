"""Summaries of the historical covariates and scores, coarse enough to show no one's values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array
from procova.formula.table import Table
from procova.formula.values import Level, as_factor

# A rarer level's share is left out.
SMALLEST_COUNT = 5


@dataclass(frozen=True)
class Spread:
    mean: float
    sd: float
    low: float  # the range, rounded outward
    high: float

    @classmethod
    def of(cls, values: Array) -> "Spread":
        sd = float(values.std(ddof=1)) if len(values) > 1 else 0.0
        digits = 1 - math.floor(math.log10(sd or abs(values[0]) or 1))
        unit = 10.0**-digits
        low, high = round(float(values.min()), digits), round(float(values.max()), digits)
        low = round(low - unit, digits) if low > values.min() else low
        high = round(high + unit, digits) if high < values.max() else high
        return cls(float(values.mean()), sd, low, high)


Shares = tuple[tuple[Level, float], ...]


@dataclass(frozen=True)
class Profile:
    score: Spread
    columns: dict[str, Spread | Shares]


def profile_columns(
    table: Table, names: Iterable[str], as_levels: set[str]
) -> dict[str, Spread | Shares]:
    """`as_levels` names the numeric columns that the formula makes into factors."""
    columns: dict[str, Spread | Shares] = {}
    for name in names:
        value = table.column(name)
        if isinstance(value, np.ndarray) and name not in as_levels:
            observed = value[np.isfinite(value)]
            columns[name] = Spread.of(observed) if len(observed) >= SMALLEST_COUNT else ()
            continue
        factor = as_factor(value)
        counts = factor.counts
        columns[name] = tuple(
            (level, float(count / counts.sum()))
            for level, count in zip(factor.levels, counts, strict=True)
            if count >= SMALLEST_COUNT
        )
    return columns

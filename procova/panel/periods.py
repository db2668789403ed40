"""Periods and starts, given as numbers, dates or ordered labels."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import DataError, listed, quoted
from procova.estimation.arrays import Array, Codes
from procova.formula.columns import read_column
from procova.formula.table import Table
from procova.formula.values import NUMBER, Factor, as_factor, as_level, as_numbers

_ISO_DATE = re.compile(r"\s*[0-9]{4}-[0-9]{2}(-[0-9]{2}([ T][0-9:.]+(Z|[+-][0-9:]+)?)?)?\s*")
# Dates are held as days, and two that agree to this many decimals (under a second) are one.
_DAY_DECIMALS = 6


@dataclass(frozen=True)
class Periods:
    kind: str  # "numbers", "dates" or "labels"
    values: Array  # rising: the numbers, the days since 1970, or the labels' positions
    levels: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def label(self, value: float) -> object:
        """A value as the user wrote it."""
        if self.kind == "numbers":
            return as_level(value)
        if self.kind == "labels":
            return self.levels[int(value)]
        moment = pd.Timestamp(round(value * 86_400), unit="s")
        return moment.date() if moment == moment.normalize() else moment

    def name(self, position: int) -> object:
        return self.label(self.values[position])

    @property
    def span(self) -> str:
        return f"{quoted(self.name(0))} to {quoted(self.name(-1))}"

    def positions(self, values: Array) -> Codes:
        """Each value's period, or -1."""
        found = np.minimum(np.searchsorted(self.values, values), len(self) - 1)
        return np.where(self.values[found] == values, found, -1)

    def find(self, wanted: object) -> int:
        """The period that a user means, or -1."""
        if self.kind == "labels":
            text = str(as_level(wanted))
            value = self.levels.index(text) if text in self.levels else np.nan
        elif isinstance(wanted, str | datetime.date | np.datetime64 | numbers.Real):
            try:
                kind, (value,) = _as_times(Table({"start": [wanted]}, "panel"), "start")
            except DataError:
                return -1
            value = value if kind == self.kind else np.nan
        else:
            return -1
        return int(self.positions(np.array([value]))[0])


def read_periods(table: Table, time: str) -> tuple[Periods, Codes]:
    """The periods, and each row's. The column has no missing value."""
    column, levels = table.column(time), ()
    if isinstance(column, Factor) and column.ordered and column.is_text and not _are_times(column):
        kind, values = "labels", column.codes.astype(float)
        levels = tuple(map(str, column.levels))  # type: ignore[assignment]
    else:
        kind, values = _as_times(table, time)
    if not np.isfinite(values).all():
        rows = table.describe(~np.isfinite(values))
        raise DataError(f"The period {quoted(time)} is blank or infinite in {rows}. Correct it.")
    distinct, codes = np.unique(values, return_inverse=True)
    return Periods(kind, distinct, levels), codes


def read_starts(table: Table, start: str, periods: Periods) -> Array:
    """Each row's start, on the periods' scale. Never is infinite."""
    if table.missing(start).all():
        return np.full(len(table), np.inf)
    if periods.kind == "labels":
        factor = as_factor(table.column(start))
        strays = [each for each in factor.used_levels if str(each) not in periods.levels]
        if strays := [each for each in strays if str(each).strip()]:
            raise DataError(
                f"The start {quoted(start)} has {listed(strays)}, which is not among the periods "
                f"({periods.span}). For a unit that never starts, leave it missing."
            )
        places = {level: position for position, level in enumerate(periods.levels)}
        return np.asarray(
            factor.lookup((places.get(str(e), np.inf) for e in factor.levels), np.inf)
        )
    kind, values = _as_times(table, start, " For a unit that never starts, leave it missing.")
    if kind != periods.kind:
        raise DataError(
            f"The start {quoted(start)} holds {kind}, but the periods are {periods.kind}. It must "
            "hold the period in which the unit starts, and be missing for never."
        )
    return np.where(np.isnan(values), np.inf, values)


def _are_times(factor: Factor) -> bool:
    texts = [str(level) for level in factor.used_levels]
    return all(map(_ISO_DATE.fullmatch, texts))


def _as_times(table: Table, name: str, advice: str = "") -> tuple[str, Array]:
    """Numbers or dates, also if they came as text. Blank text is missing."""
    column, kind = table.column(name), str(table.kind(name))
    values: Any = column
    if isinstance(column, Factor):
        texts = [str(level).strip() for level in column.levels]
        used = [text for text, count in zip(texts, column.counts, strict=True) if text and count]
        if all(map(NUMBER.fullmatch, used)):
            kind, by_level = "numbers", [float(t) if t in used else np.nan for t in texts]
        else:
            dates = pd.Series([t if _ISO_DATE.fullmatch(t) else None for t in texts], dtype=object)
            dates = pd.to_datetime(dates, format="ISO8601", utc=True, errors="coerce")
            kind, by_level = "dates", list(as_numbers(read_column(dates, name)[0]))
            unread = {text for text, day in zip(texts, by_level, strict=True) if np.isnan(day)}
            if strays := [t for t in used if t in unread and not NUMBER.fullmatch(t)]:
                raise DataError(
                    f"Column {quoted(name)} has {listed(strays, most=3)}. Periods must be numbers, "
                    f"dates (as text, like '2024-03-31') or an ordered Categorical.{advice}"
                )
            if unread.intersection(used):
                raise DataError(f"Column {quoted(name)} mixes numbers and dates. Use one.{advice}")
        values = column.lookup(by_level, np.nan)
    values = as_numbers(values)
    if kind == "dates":
        return kind, values.round(_DAY_DECIMALS)
    # To 15 digits, so that 0.1 + 0.2 is the period 0.3.
    distinct, codes = np.unique(values, return_inverse=True)
    return kind, np.array([float(f"{value:.15g}") for value in distinct])[codes]

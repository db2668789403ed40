"""The visits of a study, and their order in time."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.data.spelling import spelt_twice
from procova.errors import DataError, OptionError, counted, listed, quoted, suggestion
from procova.estimation.arrays import Codes, Mask
from procova.formula.table import Table
from procova.formula.values import Factor, Level, as_factor, match_level, select

MAX_VISITS = 50
# A hyphen is a minus only after a space: "Day -7", but "Week-8".
_NUMBER = re.compile(r"((?:(?<!\S)-)?[0-9]+(?:\.[0-9]+)?)")
_DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 30.4375, "year": 365.25}


@dataclass(frozen=True)
class Visits:
    column: str
    levels: tuple[Level, ...]  # in order
    is_ordered: bool = True  # if not, nothing says that the order is that of time
    are_dates: bool = False  # each level is then the days since 1970

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def labels(self) -> tuple[Level, ...]:
        """The levels as a table shows them."""
        if not self.are_dates:
            return self.levels
        moments = pd.to_datetime(np.array(self.levels, dtype=float), unit="D").round("s")
        return tuple(str(moment).removesuffix(" 00:00:00") for moment in moments)

    def words(self, label: Level) -> str:
        """For a sentence, in which a bare number would not read as a visit."""
        return label if isinstance(label, str) and not label.isdigit() else f"{self.column} {label}"

    def codes(self, table: Table) -> Codes:
        """Each row's position, or -1. One file may have 4 where another has "4"."""
        factor = as_factor(table.column(self.column))
        matches = (match_level(level, self.levels) for level in factor.levels)
        positions = (-1 if level is None else self.levels.index(level) for level in matches)
        return np.asarray(factor.lookup(positions, -1))

    def find(self, visit: object) -> int | None:
        if self.are_dates and isinstance(visit, datetime.date | np.datetime64):
            visit = str(pd.Timestamp(visit)).removesuffix("+00:00").removesuffix(" 00:00:00")
        labels = self.labels
        found = match_level(visit, labels)
        return None if found is None else labels.index(found)

    def position(self, visit: object) -> int:
        if (found := self.find(visit)) is None:
            hint = suggestion(str(visit), [x for x in self.labels if isinstance(x, str)])
            raise OptionError(
                f"visit={quoted(visit)} is not a visit: {quoted(self.column)} has "
                f"{listed(self.labels, most=12)}.{hint}"
            )
        return found

    def positions(self, visits: Any) -> list[int]:
        """Of one visit, or of a list of different ones."""
        wanted = list(visits) if pd.api.types.is_list_like(visits) else [visits]
        found = [self.position(visit) for visit in wanted]
        if not found or len(set(found)) < len(found):
            raise OptionError("visit must be one visit, or a list of different visits.")
        return found

    def require_order(self, purpose: str) -> None:
        if not self.is_ordered:
            raise DataError(
                f"{purpose} depends on the order of the visits, which the labels of "
                f"{quoted(self.column)} do not give: {listed(self.labels)}. Use a numeric visit, "
                "such as AVISITN, or make the column an ordered Categorical."
            )


def read_visits(table: Table, column: str, seen: Mask) -> Visits:
    """The visits at which some row was `seen`."""
    factor = as_factor(select(table.column(column), np.flatnonzero(seen)))
    levels = factor.used_levels
    if len(levels) > MAX_VISITS:
        raise DataError(
            f"The visit {quoted(column)} has {len(levels):,} different values, and the limit is "
            f"{MAX_VISITS}. Give the planned visit, not the actual day, and write it before the "
            "bar, as in us(visit | id)."
        )
    if len(levels) < 2:
        raise DataError(
            f"The {table.role} data has outcomes at {counted(len(levels), 'visit')} of "
            f"{quoted(column)}, and repeated measures need at least 2. For one visit, remove the "
            "covariance term."
        )
    if pair := spelt_twice(levels):
        raise DataError(
            f"The visit {quoted(column)} has both {listed(pair)}, which differ only in case or "
            "spaces, or by a full stop. Spell each visit in one way."
        )
    in_time = _in_time(factor, levels)
    return Visits(column, in_time or levels, in_time is not None, table.kind(column) == "dates")


def _in_time(factor: Factor, levels: tuple[Level, ...]) -> tuple[Level, ...] | None:
    if factor.ordered:
        return levels
    if not factor.is_text:
        return tuple(sorted(levels))
    texts = [str(level) for level in levels]
    if (times := _times(texts)) is not None and len(set(times)) == len(times):
        return tuple(levels[i] for i in sorted(range(len(times)), key=times.__getitem__))
    # R's factor() and pandas' astype("category") sort, so only another order is someone's choice.
    is_sorted = texts in (sorted(texts), sorted(texts, key=str.lower))
    return levels if factor.order == "column" and not is_sorted else None


def _times(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """The numbers in labels that are otherwise alike, or that differ only in a unit of time."""
    parts = [_NUMBER.split(label.casefold()) for label in labels]
    numbers = [tuple(map(float, each[1::2])) for each in parts]
    words = [re.sub(r"[\W_]", "", "".join(each[::2])).removesuffix("s") for each in parts]
    if not all(numbers):
        return None
    if len(set(words)) == 1:
        return numbers
    if all(word in _DAYS_IN for word in words) and all(len(each) == 1 for each in numbers):
        return [(each[0] * _DAYS_IN[word],) for each, word in zip(numbers, words, strict=True)]
    return None

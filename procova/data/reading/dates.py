"""Dates written as text: a day, a month and a year in any usual order, and perhaps a time."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.options import Options
from procova.errors import listed, quoted

_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {
    name[:size]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for size in (3, 4, len(name))
}
_PART = r"\d{1,4}|[a-z]{3,9}"
_DATE = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>{_PART})(?:st|nd|rd|th)?"
    rf"(?P<mark>[-/. ]{{0,2}})(?P<b>\d\d?|[a-z]{{3,9}})(?:st|nd|rd|th)?(?P<again>[-/., ]{{0,2}})"
    r"(?P<c>\d{4}|\d\d?)(?:(?:[t :]|, )(?P<hour>\d\d?)(?::(?P<minute>\d\d))?"
    r"(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?$"
)
_TIME = re.compile(r"\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[AaPp][Mm])?")
_DATED = re.compile(rf"(?i)\d+[-/.] ?\d+[-/.]|.*({'|'.join(name[:3] for name in _NUMBERS)})")
_PROBED = 30
_NAT = np.datetime64("NaT", "us")
# Excel reads the years 30 to 99 as in the 1900s, and R only those from 69.
_EXCELS_PIVOT, _RS_PIVOT = 30, 69


def may_be_date(text: str) -> bool:
    return bool(_DATED.match(text) and re.match(_DATE, text.lower()))


def as_dates(texts: pa.Array, name: str, options: Options) -> Any:
    """The distinct cells as datetime64, if all are dates. A time zone gives UTC."""
    probe = texts[:_PROBED].to_pylist()
    if len(probe) > 2 and all(map(_TIME.fullmatch, probe)):
        options.note(
            name,
            f"Column {quoted(name)} has times such as {quoted(probe[0])} as text, so each is a "
            f"level. Convert them to numbers, or write factor({name}) if that is meant.",
            when="levels",
        )
    if not any(map(may_be_date, probe)):
        return None
    parts = _Parts(texts)
    is_dotted = parts.is_dotted.any() and options.day_first is None
    orders = [order for order in (True, False) if options.day_first in (None, order)]
    readings = [parts.dates(day_first=order) for order in orders]
    best = min(readings, key=lambda dates: np.isnat(dates).sum())
    odd = np.isnat(best)
    subject = f"Column {quoted(name)} has dates such as {quoted(texts[int(odd.argmin())].as_py())}"
    if odd.any():
        if 2 * odd.sum() <= len(odd):
            message = (
                f"{subject}, but also {listed(texts.filter(odd).to_pylist(), most=3)}, so it stays "
                'text. Correct such cells, or make them missing with na="<cell>".'
            )
            options.note(name, message)
            options.note(name, message, when="refused")
        return None
    rivals = [each for each in readings if not np.isnat(each).any() and (each != best).any()]
    if rivals and not is_dotted:
        options.note(
            name,
            f"{subject}, in which the day or the month may come first, so they stay text. Pass "
            "day_first=True or day_first=False.",
        )
        return None
    if options.day_first is None and parts.may_start_with_the_year(best):
        options.note(
            name,
            f"{subject}, in which the year may come first, so they stay text. Write the years in "
            "full, or pass day_first=True or day_first=False if the year is last.",
        )
        return None
    if parts.has_doubtful_century:
        options.note(
            name,
            f"{subject}, whose years were taken to be from 1930 to 2029. If they are not, write "
            "them in full.",
        )
    return best


class _Parts:
    """Each cell's three fields, as numbers, and its time of day."""

    def __init__(self, texts: pa.Array) -> None:
        found = pc.extract_regex(pc.ascii_lower(texts), _DATE)
        fields = {
            each.name: field.fill_null("")
            for each, field in zip(found.type, found.flatten(), strict=True)
        }

        def number(name: str) -> Any:
            cells = fields[name].dictionary_encode()
            known = [
                _NUMBERS.get(c, -1) if c.isalpha() else c or 0 for c in cells.dictionary.tolist()
            ]
            return np.array(list(map(float, known)))[cells.indices.to_numpy()]

        def has(name: str, pattern: str) -> Any:
            return np.asarray(pc.match_substring_regex(fields[name], pattern))

        self._a, self._b, self._c = (number(name).astype(np.int64) for name in "abc")
        self._month_first, self._month_second = has("a", "[a-z]"), has("b", "[a-z]")
        is_named = self._month_first | self._month_second
        self._year_first = has("a", r"\d{4}")
        self._is_short = ~self._year_first & has("c", r"^\d\d$")
        self._is_bare = self._is_short & ~is_named
        self.is_dotted = has("mark", r"\.") & ~is_named
        is_marked = has("mark", "^[-/.] ?$") & np.asarray(pc.equal(fields["mark"], fields["again"]))
        # Such as 1.2.10 is a version or a section.
        is_padded = has("a", r"\d\d") & has("b", r"\d\d")
        self._is_date = np.where(self._year_first, has("c", r"^\d\d?$"), has("c", r"\d\d"))
        self._is_date &= is_named | (is_marked & (is_padded | ~(self.is_dotted & self._is_short)))
        self._is_date &= ~(self._month_first & (self._month_second | has("again", "^$")))
        self.has_doubtful_century = bool(
            (self._is_short & (self._c >= _EXCELS_PIVOT) & (self._c < _RS_PIVOT)).any()
        )
        hour, minute, second = number("hour"), number("minute"), number("second")
        self._is_date &= (hour <= 24) & (minute < 60) & (second < 61)
        hour = np.where(has("half", "m"), hour % 12 + 12 * has("half", "p"), hour)
        zone = (60 * number("hours") + number("minutes")) * np.where(has("sign", "-"), -1, 1)
        self._time = np.round(((60 * hour + minute - zone) * 60 + second) * 1e6).astype("m8[us]")

    def dates(self, *, day_first: bool) -> Any:
        """NaT where a cell is no date. The order counts only where a cell leaves it open."""
        a, b, c = self._a, self._b, self._c
        year = np.where(self._is_short, c + np.where(c < _EXCELS_PIVOT, 2000, 1900), c)
        swapped = self._month_first | ~(day_first | self._month_second)
        fields = np.where(
            self._year_first, [a, b, c], np.where(swapped, [year, a, b], [year, b, a])
        )
        return np.where(self._is_date, _calendar(*fields) + self._time, _NAT)

    def may_start_with_the_year(self, dates: Any) -> bool:
        """As 24/01/31 and 24/02/05 do, which lie closer together if so."""
        if not self._is_bare.all() or self.is_dotted.any():
            return False
        other = _calendar(2000 + self._a, self._b, self._c)
        return not np.isnat(other).any() and bool(np.ptp(other) < np.ptp(dates))


def _calendar(year: Any, month: Any, day: Any) -> Any:
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    exists = (year > 0) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(exists, days.astype("M8[us]"), _NAT)

"""Dates and durations that a file stores as numbers, and the formats that mark them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.data.reading.missing_codes import without_codes
from procova.data.reading.options import Options
from procova.errors import quoted

SECOND, DAY = 10**6, 86_400 * 10**6  # in microseconds, which reach every year in any pandas
_FARTHEST = 20_000 * 366 * DAY


@dataclass(frozen=True)
class Clock:
    """A count of ticks since the epoch. With no epoch, it is a duration or a time of day."""

    tick: int
    epoch: str | None = None
    per_year: int = 0  # for Stata's weeks, months, quarters and halves, which start each year anew

    def read(self, name: str, numbers: Any, options: Options) -> Any:
        counts = np.asarray(numbers, dtype=float)
        known = np.isfinite(counts)
        counts = np.where(known, counts, 0)
        if (far := np.abs(counts) > _FARTHEST / self.tick).any():
            options.note(
                name,
                f"Column {quoted(name)} is marked as dates or times, but {counts[far][0]:.15g} "
                'cannot be one, so it keeps its numbers. If that means missing, pass na="<code>".',
            )
            return numbers
        whole = np.floor(counts).astype(np.int64)
        ticks = whole * self.tick + np.round((counts - whole) * self.tick).astype(np.int64)
        values: Any = ticks.astype("m8[us]")
        if self.epoch and self.per_year:
            years, part = np.divmod(whole, self.per_year)
            step = np.timedelta64(7, "D") if self.per_year == 52 else np.timedelta64(1, "M")
            steps = part * max(12 // self.per_year, 1)
            values = (np.datetime64(self.epoch, "Y") + years + steps * step).astype("M8[us]")
        elif self.epoch:
            values = np.datetime64(self.epoch, "us") + values
        values[~known] = "NaT"
        return without_codes(values, options)


_1960 = "1960-01-01"
_WIDTH = r"\d*\.?\d*"
Formats = dict[str, Clock]  # by a pattern for the whole format; the first that fits counts

# A year (%ty) is stored as itself, and stays a number.
STATA: Formats = {
    r"%-?t[cC]([Hh]{2}|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:._ ])+": Clock(SECOND // 1000),
    r"%-?t[cC].*": Clock(SECOND // 1000, _1960),
    r"%-?t?d.*": Clock(DAY, _1960),
    r"%-?tw.*": Clock(7 * DAY, _1960, 52),
    r"%-?tm.*": Clock(30 * DAY, _1960, 12),
    r"%-?tq.*": Clock(91 * DAY, _1960, 4),
    r"%-?th.*": Clock(182 * DAY, _1960, 2),
}
SPSS: Formats = {
    rf"([AEJS]?DATE|DATETIME|YMDHMS|(Q|MO|WK)YR){_WIDTH}": Clock(SECOND, "1582-10-14"),
    rf"[DM]?TIME{_WIDTH}": Clock(SECOND),
}
_ISO, _LANGUAGE = "(B|E|IS)8601", "[A-Z]{3}DF"
SAS: Formats = {
    rf"(?i)(DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|{_ISO}(D[TNXZ]|LX)|NLDATM[A-Z]*"
    rf"|{_LANGUAGE}DT){_WIDTH}": Clock(SECOND, _1960),
    rf"(?i)(TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|{_ISO}(T[MXZ]|LZ)|NLTIM[A-Z]*){_WIDTH}": Clock(SECOND),
    rf"(?i)(DATE|(DD|MM|YY|MON|QR?){{2,3}}[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEK(DAY|[UVW])|DAY|MONTH"
    rf"|YEAR|QTRR?|(DOW|MON)NAME|JUL(DAY|IAN)|MINGUO|NENGO|{_ISO}DA|NLDATE[A-Z]*"
    rf"|{_LANGUAGE}(D[DEN]|DWN|M[NY]|W[DK]X)){_WIDTH}": Clock(DAY, _1960),
}


def clock_of(form: str | None, formats: Formats) -> Clock | None:
    return next((c for shape, c in formats.items() if re.fullmatch(shape, form or "")), None)

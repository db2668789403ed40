"""Dates written as text."""

import re
import warnings
from typing import Any

import pandas as pd
import pyarrow as pa

from procova.data.reading.options import Options
from procova.errors import quoted

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_EITHER_ORDER = re.compile(r"\d\d?([/-])\d\d?\1\d{4}")
_FORMATS = {
    r"\d{4}/\d\d?/\d\d?": "%Y/%m/%d",
    r"\d\d?\.\d\d?\.\d{4}": "%d.%m.%Y",
    r"\d\d? [A-Za-z]{3} \d{4}": "%d %b %Y",
    r"\d\d?-[A-Za-z]{3}-\d{4}": "%d-%b-%Y",
    r"\d\d?[A-Za-z]{3}\d{4}": "%d%b%Y",  # SAS's
}


def as_dates(texts: pa.Array, name: str, options: Options) -> Any:
    """The cells as datetime64, if all are dates in one format. A time zone gives UTC."""
    first = texts[0].as_py() if len(texts) else ""
    formats = [form for shape, form in _FORMATS.items() if re.fullmatch(shape, first)]
    if _ISO.fullmatch(first):
        formats = ["ISO8601"]
    elif match := _EITHER_ORDER.fullmatch(first):
        orders = {True: ("%d", "%m", "%Y"), False: ("%m", "%d", "%Y")}
        allowed = [key for key in orders if options.day_first in (None, key)]
        formats = [match[1].join(orders[key]) for key in allowed]
    readings = [dates for form in formats if (dates := _parse(texts, form)) is not None]
    if len(readings) == 2 and (readings[0] != readings[1]).any():
        options.warn(
            f"Column {quoted(name)} has dates such as {quoted(first)}, in which the day or the "
            "month may come first, so they stay text. Pass day_first=True or day_first=False."
        )
        return None
    return readings[0] if readings else None


def _parse(texts: pa.Array, form: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(texts.to_pylist(), format=form, utc=True)
        return dates.tz_localize(None).as_unit("us").to_numpy()
    except (ValueError, OverflowError):
        return None

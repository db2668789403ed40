"""Decide what a column of text cells holds: numbers, truth values, dates or labels."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.dates import as_dates
from procova.data.reading.labels import Distinct, as_labels, clean, stored_numbers
from procova.data.reading.missing_marks import IN_NUMBERS
from procova.data.reading.numerals import Numerals, read_numerals, settle_decimal
from procova.data.reading.options import Options
from procova.data.spelling import spelling_key

_PROBED = 2000
_WORD = re.compile(r"(?!(?i:true|false)$)[^\W\d].*")  # so neither a truth value nor a date


def convert_columns(
    names: Sequence[str],
    columns: Sequence[pa.ChunkedArray],
    separator: str | None,
    quotes_text: bool,
    options: Options,
) -> list[Any]:
    # A file is first read through, because one column's "12,5" settles another's "1,250".
    readings = [read_numerals(column, in_sheet=separator is None) for column in columns]
    marks = {r.decimal for r in readings if isinstance(r, Numerals) and r.decimal}
    if separator is None:
        marks = {r.decimal for r in readings if r and r.decimal and r.plain is None}
    gaps = {gap for r in readings if isinstance(r, Numerals) for gap in r.gaps}
    values = []
    for name, column, reading, ready in zip(
        names, columns, readings, _ready_columns(columns, readings, options), strict=True
    ):
        if ready is not None:
            values.append(ready)
            continue
        numbers = None
        if isinstance(reading, Numerals):
            numbers = reading.values(settle_decimal(reading, marks, separator, name, options))
        if numbers is None:
            na_is_label = quotes_text or options.keeps_marks
            numbers = _not_numbers(name, column.cast(pa.large_string()), na_is_label, gaps, options)
        values.append(stored_numbers(numbers, options))  # na=-99 also covers -99.0
    return values


def _ready_columns(
    columns: Sequence[pa.ChunkedArray], readings: Sequence[Numerals | None], options: Options
) -> list[Any]:
    """The values of long columns that need no decision, and None for the others."""

    def ready(column: pa.ChunkedArray, reading: Numerals | None) -> Any:
        if column.type != pa.large_string():
            return reading.values(".") if reading else None
        return column.to_pandas() if reading is None and _holds_tidy_words(column) else None

    if options.na is not None or len(columns[0]) <= _PROBED:
        return [None] * len(columns)
    with ThreadPoolExecutor(pa.cpu_count()) as threads:  # Arrow releases the interpreter's lock
        return list(threads.map(ready, columns, readings))


def _holds_tidy_words(column: pa.ChunkedArray) -> bool:
    """A quick check that a long column of labels or identifiers needs nothing done to it."""
    head = set(column.slice(0, _PROBED).to_pylist()) - {None}
    if not any(_WORD.fullmatch(text) for text in head):
        return False
    if len(head) < _PROBED:
        texts = pc.unique(column).drop_null().to_pylist()
        folded = set(map(spelling_key, texts))
        is_clean = all(text == clean(text) for text in texts)
        return is_clean and len(folded) == len(texts) and folded.isdisjoint(IN_NUMBERS)
    for chunk in column.chunks:
        offsets = np.frombuffer(chunk.buffers()[1], np.int64)[chunk.offset :][: len(chunk) + 1]
        characters = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
        if len(characters) and not ord("!") <= characters.min() <= characters.max() <= ord("~"):
            return False
        # Every mark for a missing value is short, or starts with #.
        short = chunk.filter(np.diff(offsets) <= len("null")).drop_null().to_pylist()
        if ord("#") in characters or not IN_NUMBERS.isdisjoint(map(str.lower, set(short))):
            return False
    return True


def _not_numbers(
    name: str, column: pa.ChunkedArray, na_is_label: bool, gaps: set[str], options: Options
) -> Any:
    cells = Distinct.of(column)
    absent = cells.among(IN_NUMBERS)
    if (absent | cells.among({"true", "false"})).all():
        truths = cells.spread(np.where(absent, np.nan, cells.among({"true"})))
        return pd.Series(truths).astype("boolean") if np.isnan(truths).any() else truths == 1
    dates = as_dates(cells.texts.filter(~absent), name, options)
    if dates is not None:
        everywhere = np.full(len(absent) + 1, np.datetime64("NaT", "us"))
        everywhere[:-1][~absent] = dates
        return everywhere[cells.codes]
    return as_labels(name, cells, options, na_is_label=na_is_label, gaps=gaps)

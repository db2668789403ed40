"""Decide what a column of text cells holds: numbers, truth values, dates or labels."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.bulk import plain_columns
from procova.data.reading.codes import note_codes
from procova.data.reading.dates import as_dates, may_be_date
from procova.data.reading.grid import Grid
from procova.data.reading.labels import Distinct, as_labels, clean
from procova.data.reading.missing_codes import without_codes
from procova.data.reading.missing_marks import IN_NUMBERS
from procova.data.reading.numerals import Numerals, gaps_among, read_numerals, settle_decimal
from procova.data.reading.options import Options
from procova.data.spelling import spelling_key

_PROBED = 2000
_WORD = re.compile(r"(?!(?i:true|false)$)[^\W\d].*")


def convert_columns(grid: Grid, stored: Sequence[Any], options: Options) -> list[Any]:
    """`stored` has the values of the columns whose type the file gives, and None for the others."""
    open_places = [place for place, values in enumerate(stored) if values is None]
    in_bulk, has_points = plain_columns(grid, open_places, options)
    converted = [in_bulk.get(place, values) for place, values in enumerate(stored)]
    places = [place for place in open_places if place not in in_bulk]
    columns = [grid.columns[place] for place in places]
    # A file is first read through, because one column's "12,5" settles another's "1,250".
    readings = [read_numerals(column, in_sheet=grid.separator is None) for column in columns]
    marks = {r.decimal for r in readings if r and r.decimal} | ({"."} if has_points else set())
    if grid.separator is None:
        marks = {r.decimal for r in readings if r and r.decimal and r.plain is None}
    gaps = {gap for r in readings if r for gap in r.gaps}
    if any(reading is None for reading in readings):
        settled = [c for c, v in zip(grid.columns, converted, strict=True) if _has_gaps(v)]
        gaps |= gaps_among(settled)
    for place, column, reading, values in zip(
        places, columns, readings, _ready_columns(columns, readings, options), strict=True
    ):
        name = grid.names[place]
        if values is None and reading:
            values = reading.values(settle_decimal(reading, marks, grid.separator, name, options))
        if values is None:
            na_is_label = grid.quotes_text or options.keeps_marks
            values = _not_numbers(name, column.cast(pa.large_string()), na_is_label, gaps, options)
        elif reading:
            note_codes(name, reading.texts, place in grid.quoted, options)
        converted[place] = values
    return [without_codes(values, options) for values in converted]  # na=-99 also covers -99.0


def _has_gaps(values: Any) -> bool:
    is_float = isinstance(values, np.ndarray) and values.dtype.kind == "f"
    return is_float and bool(np.isnan(values).any())


def _ready_columns(
    columns: Sequence[pa.ChunkedArray], readings: Sequence[Numerals | None], options: Options
) -> list[Any]:
    """The values of long columns that need no decision, and None for the others."""

    def ready(column: pa.ChunkedArray, reading: Numerals | None) -> Any:
        if column.type != pa.large_string():
            return reading.values(".") if reading else None
        return column.to_pandas() if reading is None and _holds_tidy_words(column) else None

    if options.na is not None or not columns or len(columns[0]) <= _PROBED:
        return [None] * len(columns)
    with ThreadPoolExecutor(pa.cpu_count()) as threads:  # Arrow releases the interpreter's lock
        return list(threads.map(ready, columns, readings))


def _holds_tidy_words(column: pa.ChunkedArray) -> bool:
    """A quick check that a long column of labels or identifiers needs nothing done to it."""
    head = set(column.slice(0, _PROBED).to_pylist()) - {None}
    if not any(map(_WORD.fullmatch, head)) or any(map(may_be_date, islice(head, 30))):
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

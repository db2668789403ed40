"""From a grid of cells to a frame: which rows are data, and which columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading import annotations
from procova.data.reading.cells import convert_columns
from procova.data.reading.grid import Grid, assemble, blank, empty_rows, row_names
from procova.data.reading.labels import clean
from procova.data.reading.options import Options
from procova.errors import DataError
from procova.estimation.arrays import Codes

_UNNAMED = ("", "Unnamed: 0", "...1")  # what pandas and readr call saved row names


def frame_from(grid: Grid, options: Options) -> pd.DataFrame:
    names = [name if name == Grid.ROW_NAMES else clean(name) for name in grid.names]
    names += [""] * (len(grid.columns) - len(names))
    columns, rows = grid.columns, np.arange(len(grid.columns[0]))
    if (empty := empty_rows(columns)) is not None:
        if grid.quotes_text:  # R's row of NA is a row still
            empty = pc.and_(empty, columns[0].is_valid())
        rows = np.flatnonzero(~np.asarray(empty))
    places = [p for p, name in enumerate(names) if name or not pc.all(blank(columns[p])).as_py()]
    if not (places and len(rows)):
        raise DataError("It has a header but no rows. The export may have failed.")
    if options.na:
        columns = [_without_marks(column, options.na) for column in columns]
    grid = replace(grid, names=names, columns=columns)
    rows = annotations.without_annotations(_part(grid, places, rows), rows, options)

    # A label such as "Total" makes text of its column, so the cells are read again without it.
    earlier = len(options.notes)
    frame = _convert(grid, places, rows, options)
    if len(kept := annotations.without_summaries(frame, options)) < len(rows):
        del options.notes[earlier:]
        frame = _convert(grid, places, rows[kept], options)
    return frame


def _part(grid: Grid, places: list[int], rows: Codes) -> Grid:
    columns = [grid.columns[place] for place in places]
    if rows[-1] - rows[0] >= len(rows):
        positions = pa.array(rows)
        columns = [column.take(positions) for column in columns]
    elif len(rows) < len(columns[0]):
        columns = [column.slice(rows[0], len(rows)) for column in columns]
    quoted = frozenset(new for new, place in enumerate(places) if place in grid.quoted)
    return replace(grid, names=[grid.names[p] for p in places], columns=columns, quoted=quoted)


def _convert(grid: Grid, places: list[int], rows: Codes, options: Options) -> pd.DataFrame:
    index: Any = None
    is_unheaded = grid.names[0] == Grid.ROW_NAMES
    if (is_unheaded or grid.names[places[0]] in _UNNAMED) and len(places) > 1:
        first = _part(grid, places[:1], rows).columns[0]
        if pd.Index(first.to_pandas()).is_unique:
            index, places = row_names(first.to_numpy()), places[1:]
        elif is_unheaded:
            raise DataError(
                "Its rows have one more field than its header, and the first is not a row name. "
                "Add the missing name, or put quotes around values that hold the separator."
            )
    part = _part(grid, places, rows)
    names = [name or f"column_{position}" for position, name in enumerate(part.names, start=1)]
    stored = [grid.typed(place, name, rows) for place, name in zip(places, names, strict=True)]
    frame = assemble(names, convert_columns(replace(part, names=names), stored, options))
    if index is not None:
        frame.index = index
    return frame


def _without_marks(column: pa.ChunkedArray, marks: tuple[str, ...]) -> pa.ChunkedArray:
    is_mark = pc.is_in(pc.utf8_trim_whitespace(column), pa.array(marks, column.type))
    return pc.if_else(is_mark, None, column)

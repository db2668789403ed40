"""From a grid of text cells to a frame: which rows are data, and which columns."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.annotations import without_annotations, without_unlabelled_total
from procova.data.reading.cells import convert_columns
from procova.data.reading.labels import clean
from procova.data.reading.options import Options
from procova.errors import DataError

_UNNAMED = ("", "Unnamed: 0", "...1")  # what pandas and readr call saved row names


@dataclass(frozen=True)
class Grid:
    ROW_NAMES: ClassVar[str] = "\0row names"

    names: list[str]
    columns: list[pa.ChunkedArray]  # of text or parsed numbers, and null where surely missing
    separator: str | None = None
    quotes_text: bool = False  # whether the text "NA" is surely a label


def frame_from(grid: Grid, options: Options) -> pd.DataFrame:
    names = [clean(name) for name in grid.names]
    names += [""] * (len(grid.columns) - len(names))
    columns = grid.columns
    if (empty := empty_rows(columns)) is not None:
        if grid.quotes_text:  # R's row of NA is a row still
            empty = pc.and_(empty, columns[0].is_valid())
        columns = [column.filter(pc.invert(empty)) for column in columns]
    kept = [p for p, name in enumerate(names) if name or not pc.all(_blank(columns[p])).as_py()]
    if not (kept and len(columns[0])):
        raise DataError("It has a header but no rows. The export may have failed.")
    names, columns = [names[p] for p in kept], [columns[p] for p in kept]
    if options.na:
        columns = [_without_marks(column, options.na) for column in columns]
    columns = without_annotations(columns, options)

    index = None
    is_unheaded = grid.names[0] == Grid.ROW_NAMES
    if (is_unheaded or names[0] in _UNNAMED) and len(names) > 1:
        if pd.Index(columns[0].to_pandas()).is_unique:
            index, names, columns = columns[0], names[1:], columns[1:]
        elif is_unheaded:
            raise DataError(
                "Its rows have one more field than its header, and the first is not a row name. "
                "Add the missing name, or put quotes around values that hold the separator."
            )
    names = [name or f"column_{position}" for position, name in enumerate(names, start=1)]
    values = convert_columns(names, columns, grid.separator, grid.quotes_text, options)
    frame = assemble(names, values)
    if index is not None:
        frame.index = row_names(index.to_numpy())
    return without_unlabelled_total(frame, options)


def assemble(names: list[str], values: list[Any]) -> pd.DataFrame:
    """Repeated names are kept: using one is an error then, and the rest of the file still works."""
    frame = pd.DataFrame(dict(enumerate(values)), copy=False)
    frame.columns = pd.Index(names)
    return frame


def row_names(labels: Any) -> Any:
    """R's and pandas' default names say nothing, and give the plain index."""
    if np.asarray(labels).dtype.kind == "f":
        return pd.Index(labels)
    try:
        numbers = np.array(labels).astype(np.int64)
    except (ValueError, TypeError, OverflowError):
        return pd.Index(list(labels))
    is_default = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return pd.RangeIndex(len(labels)) if is_default else pd.Index(numbers)


def _without_marks(column: pa.ChunkedArray, marks: tuple[str, ...]) -> pa.ChunkedArray:
    is_mark = pc.is_in(pc.utf8_trim_whitespace(column), pa.array(marks, column.type))
    return pc.if_else(is_mark, None, column)


def _blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type != pa.large_string():
        return column.is_null()
    return pc.or_(pc.equal(column, ""), pc.utf8_is_space(column)).fill_null(False)


def empty_rows(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray | None:
    """None if there are none."""
    empty = None
    for column in sorted(columns, key=lambda each: each.type == pa.large_string()):
        empty = _blank(column) if empty is None else pc.and_(empty, _blank(column))
        if not pc.any(empty).as_py():
            return None
    return empty

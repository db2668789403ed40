"""From a grid of text cells to a frame: which rows are data, and which columns."""

import re
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.cells import convert_columns
from procova.data.reading.header import is_blank, is_number, is_word, numeric_columns
from procova.data.reading.labels import clean
from procova.data.reading.options import Options
from procova.errors import DataError, listed, quoted

_UNNAMED = ("", "Unnamed: 0", "...1")  # what pandas and readr call saved row names
_SUMMARY = re.compile(
    r"((grand |sub)?(total[es]?|totaal|sum|summe|somme|suma|gesamt(summe)?)|mean|average|median"
    r"|mittelwert|moyenne|min|max|sd|std\.? ?dev\.?|count)\W*",
    re.IGNORECASE,
)
_SAMPLE_ROWS, _MOST_FOOTER_ROWS = 50, 10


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
    columns = _without_annotations(columns, options)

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
    return _without_unlabelled_total(frame, options)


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


def _rows(columns: list[pa.ChunkedArray], start: int, count: int) -> list[list[str]]:
    parts = [column.slice(start, count).to_pylist() for column in columns]
    rows = zip(*parts, strict=True)
    return [["" if cell is None else str(cell).strip() for cell in row] for row in rows]


def _without_annotations(columns: list[pa.ChunkedArray], options: Options) -> list[pa.ChunkedArray]:
    """Leave out a row of units below the header, and totals and notes below the data."""
    size = len(columns[0])
    head = _rows(columns, 0, _SAMPLE_ROWS)
    numeric = numeric_columns(head)
    start, end = 0, size
    if size > 2 and _holds_units(head, numeric):
        options.warn(f"The row of units or labels, {_shown(head[0])}, was left out.")
        start = 1
    for row in _rows(columns, max(size - _MOST_FOOTER_ROWS, start + 1), size)[::-1]:
        if not _is_footer(row, numeric, columns):
            break
        options.warn(f"The total or note below the data, {_shown(row)}, was left out.")
        end -= 1
    return [column.slice(start, end - start) for column in columns]


def _shown(row: list[str]) -> str:
    return listed(filter(None, row), most=4)


def _holds_units(rows: list[list[str]], numeric: set[int]) -> bool:
    first = rows[0]
    above_numbers = [first[position] for position in numeric]
    # "<5" and "12 kg" are values, and so is a word such as "None" that other rows have too.
    words = [
        p
        for p in numeric
        if is_word(first[p])
        and not re.match(r"[<>~=\s]*\d", first[p])
        and all(row[p] != first[p] for row in rows[1:])
    ]
    others = [cell for position, cell in enumerate(first) if position not in numeric]
    return not any(map(is_number, above_numbers)) and len(words) >= 2 - is_blank(others)


def _is_footer(row: list[str], numeric: set[int], columns: list[pa.ChunkedArray]) -> bool:
    filled = [position for position, cell in enumerate(row) if cell]
    if not filled:
        return False
    label = row[filled[0]]
    if len(filled) == 1 < len(row) - 1 and re.match(r"[#*]|\w+: |\S+ \S+ \S+ ", label):
        return True
    if not _SUMMARY.fullmatch(label):
        return False
    # "Total" is also a kind of surgery.
    is_alone = pc.sum(pc.equal(columns[filled[0]], label)).as_py() <= 1
    return is_alone and (filled[0] in numeric or not any(is_word(row[p]) for p in filled[1:]))


def _without_unlabelled_total(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """One such column could be chance, but not two."""
    sums = [name for name, column in frame.items() if _ends_with_its_sum(column)]
    if len(sums) < 2:
        if sums:
            options.warn(f"The last value of {quoted(sums[0])} is the sum of the others. Check it.")
        return frame
    options.warn(f"The last row holds the totals of {listed(sums, most=3)}, and was left out.")
    return frame.iloc[:-1]


def _ends_with_its_sum(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind not in "if":
        return False
    values = column.to_numpy()
    head = np.nan_to_num(np.abs(values[:-1][:1000]))
    if not (np.count_nonzero(head) > 3 and abs(values[-1]) > head.max()):
        return False
    with np.errstate(all="ignore"):
        return bool(abs(np.nansum(values[:-1]) / values[-1] - 1) < 1e-9)

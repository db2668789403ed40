"""A file's cells, below its header, before anything is decided about them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.estimation.arrays import Codes

WIDE = 200  # from this many columns, they are handled together where that can be done


@dataclass(frozen=True)
class Grid:
    ROW_NAMES: ClassVar[str] = "\0row names"

    names: list[str]
    columns: list[pa.ChunkedArray]  # of text or parsed numbers, and null where surely missing
    header_end: int  # the header's last line, counted from 1
    separator: str | None = None
    quotes_text: bool = False  # whether the text "NA" is surely a label
    quoted: frozenset[int] = frozenset()  # the columns marked as text, where others are not
    # Given a column's place, name and rows: its values if the file stores their type, or None.
    typed: Callable[[int, str, Codes], Any] = lambda *_: None


def assemble(names: list[str], values: list[Any]) -> pd.DataFrame:
    """Repeated names are kept: using one is an error then, and the rest of the file still works."""
    is_wide = len(values) > WIDE and len(values[0]) < len(values)
    frame = _in_blocks(values) if is_wide else pd.DataFrame(dict(enumerate(values)), copy=False)
    frame.columns = pd.Index(names)
    return frame


def _in_blocks(values: list[Any]) -> pd.DataFrame:
    """pandas is slow to take in thousands of arrays, and quick to take one matrix of each type."""
    groups: dict[str, dict[int, Any]] = {}
    for place, column in enumerate(values):
        is_plain = isinstance(column, np.ndarray) and column.dtype.kind in "if"
        groups.setdefault(column.dtype.str if is_plain else "", {})[place] = column
    parts = [
        pd.DataFrame(np.array(list(group.values())).T, columns=list(group))
        if kind
        else pd.DataFrame(group, copy=False)
        for kind, group in groups.items()
    ]
    return pd.concat(parts, axis=1).sort_index(axis=1)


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


def blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type != pa.large_string():
        return column.is_null()
    return pc.or_(pc.equal(column, ""), pc.utf8_is_space(column)).fill_null(False)


def empty_rows(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray | None:
    """None if there are none."""
    empty = None
    for column in sorted(columns, key=lambda each: each.type == pa.large_string()):
        empty = blank(column) if empty is None else pc.and_(empty, blank(column))
        if not pc.any(empty).as_py():
            return None
    return empty

"""Excel workbooks. Their rows are judged as a CSV file's are, and their cells keep their types."""

import datetime
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from procova.data.reading.codes import stay_text
from procova.data.reading.frames import frame_from
from procova.data.reading.grid import Grid
from procova.data.reading.header import SAMPLE_ROWS, find_header
from procova.data.reading.labels import Distinct, as_labels
from procova.data.reading.missing_marks import IN_NUMBERS
from procova.data.reading.numerals import read_numerals
from procova.data.reading.options import Options
from procova.data.reading.workbook_parts import cell_name, unsaved_formulas
from procova.errors import DataError, joined, quoted
from procova.estimation.arrays import Codes

_NUMBERS, _DATES = {int, float}, {datetime.date, datetime.datetime}
_TIMES = {datetime.time, datetime.timedelta}
_DAY = datetime.timedelta(days=1)


def read_workbook(data: bytes, options: Options) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, PasswordError

    unsaved = unsaved_formulas(data) if data.startswith(b"PK") else {}
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise DataError("It is protected by a password. Save a copy without one.") from None
    sheet = workbook.get_sheet_by_name(options.choose(_candidates(workbook, options), "sheet"))
    cells = sheet.to_python()
    rows = [list(map(_as_text, row)) for row in cells]
    top, left = sheet.start or (0, 0)
    head = rows[: (options.header or 0) + SAMPLE_ROWS]
    position = find_header(head, range(top + 1, top + 1 + len(head)), options)
    names, body = rows[position], rows[position + 1 :]
    by_column = {left + place: name for place, name in enumerate(names)}
    _note_gaps(sheet, unsaved.get(sheet.name, {}), by_column, top + position, options)
    columns = [_texts([row[place] for row in body]) for place in range(len(names))]
    stored = list(zip(*cells[position + 1 :], strict=True))
    types = [set(map(type, column)) for column in stored]
    has_numbers = any(found & _NUMBERS for found in types)
    quoted_columns = {place for place, found in enumerate(types) if has_numbers and found == {str}}

    def typed(place: int, name: str, kept: Codes) -> Any:
        return _as_stored(name, [stored[place][row] for row in kept.tolist()], options)

    grid = Grid(names, columns, top + position + 1, quoted=frozenset(quoted_columns), typed=typed)
    return frame_from(grid, options)


def _candidates(workbook: Any, options: Options) -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is not None:
        return [each.name for each in sheets]
    # Add-ins keep their settings in very hidden sheets, which Excel never shows.
    shown = [each.name for each in sheets if each.visible != SheetVisibleEnum.VeryHidden]
    extents = {n: min((s := workbook.get_sheet_by_name(n)).height, s.width) for n in shown}
    # Empty sheets and lines of notes need no choice.
    return [n for n in shown if extents[n] > 1] or [n for n in shown if extents[n]]


def _note_gaps(
    sheet: Any, unsaved: dict[int, list[int]], names: dict[int, str], header: int, options: Options
) -> None:
    """Cells that look filled in Excel, and are empty in the file. Positions count from 0."""
    for column, rows in unsaved.items():
        if column in names and (cells := [cell_name(r, column) for r in rows if r > header]):
            options.note(
                names[column],
                f"Column {quoted(names[column])} has formulas with no saved value, in "
                f"{joined(cells, most=3)}, which were read as missing. Open the workbook in a "
                "spreadsheet program and save it, so that they are calculated.",
            )
    merged: dict[int, list[str]] = {}
    for first, last in getattr(sheet, "merged_cell_ranges", None) or ():
        is_note = first[0] == last[0] and last[1] - first[1] + 1 >= len(names)
        if first[0] > header and not is_note:
            for column in names.keys() & range(first[1] + (first[0] == last[0]), last[1] + 1):
                merged.setdefault(column, []).append(f"{cell_name(*first)}:{cell_name(*last)}")
    for column, ranges in merged.items():
        options.note(
            names[column],
            f"Column {quoted(names[column])} has merged cells ({joined(ranges, most=3)}). Only the "
            "first of each holds the value, and the others were read as missing. Unmerge them, "
            "and fill in every row.",
        )


def _as_stored(name: str, cells: list[Any], options: Options) -> Any:
    """The column in the type of its cells, or None if it has text that must be interpreted."""
    marks = {*IN_NUMBERS, *(mark.lower() for mark in options.na or ())}
    values = [None if type(c) is str and c.strip().lower() in marks else c for c in cells]
    types = set(map(type, values)) - {type(None)}
    if str in types:
        texts = _texts([f"{c:.15g}" if type(c) is float else str(c) for c in cells])
        # Numbers typed as text are common, so only codes that would change stay text.
        is_codes = types == {str} or 2 * len(set(values)) <= len(values)
        if is_codes and read_numerals(texts) is not None and stay_text(texts):
            return as_labels(name, Distinct.of(texts), options, marks=IN_NUMBERS)
    elif types and types <= _NUMBERS:
        numbers = np.array(values, dtype=float)
        is_whole = (numbers == np.floor(numbers)).all() and (np.abs(numbers) < 1e15).all()
        return numbers.astype(np.int64) if is_whole else numbers
    elif types & _TIMES and bool not in types:
        durations = [None if value is None else _as_duration(value) for value in values]
        if durations.count(None) == values.count(None):
            return np.array(durations, dtype="m8[us]")
    elif types and types <= _DATES:
        return np.array(values, dtype="M8[us]")
    return None


def _as_duration(cell: Any) -> datetime.timedelta | None:
    """Excel stores all of these as days. As a time of day, 27 hours is a date in 1900 or 1904."""
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.date):
        epoch = "1904-01-01" if cell.year == 1904 else "1899-12-31"
        since: Any = (np.datetime64(cell, "us") - np.datetime64(epoch)).item()
        return since if cell.year <= 1904 else None
    if isinstance(cell, datetime.timedelta):
        return cell
    return cell * _DAY if abs(cell) < 1e6 else None


def _texts(cells: Sequence[str]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(cells, pa.large_string())])


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
        # With a fourth decimal, a true number such as 1.234 cannot be taken for 1,234.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.timedelta):
        return _as_text(cell / _DAY)
    return str(cell)

"""Excel workbooks. A sheet becomes a grid of text, and is then read as a CSV file is."""

import datetime
import io
import re
import zipfile
from typing import Any

import pandas as pd
import pyarrow as pa

from procova.data.reading.grid import Grid, frame_from
from procova.data.reading.header import SAMPLE_ROWS, find_header
from procova.data.reading.limits import MAX_SHEET_CELLS, check_shape
from procova.data.reading.options import Options
from procova.errors import DataError

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_BLOCK = 1 << 22


def read_workbook(data: bytes, options: Options) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    if data.startswith(b"PK"):
        _check_extent(data)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise DataError("It is protected by a password. Save a copy without one.") from None
    names = [s.name for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is None:
        shapes = {name: _shape(workbook.get_sheet_by_name(name)) for name in names}
        # Empty sheets and lines of notes need no choice.
        names = [n for n in names if min(shapes[n]) > 1] or [n for n in names if min(shapes[n])]
    sheet = workbook.get_sheet_by_name(options.choose(names, "sheet"))
    rows = [list(map(_as_text, row)) for row in sheet.to_python()]
    first = sheet.start[0] + 1 if sheet.start else 1
    head = rows[: (options.header or 0) + SAMPLE_ROWS]
    position = find_header(head, range(first, first + len(head)), options)
    body = rows[position + 1 :]
    columns = [
        pa.chunked_array([pa.array([row[column] for row in body], pa.large_string())])
        for column in range(len(rows[position]))
    ]
    return frame_from(Grid(rows[position], columns), options)


def _shape(sheet: Any) -> tuple[int, int]:
    return sheet.height, sheet.width


def _check_extent(data: bytes) -> None:
    """The reader allocates a sheet's whole rectangle, so one far cell could exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError("It is an Office file, but not an xlsx workbook. Save it as one.")
        for name in archive.namelist():
            if "worksheets/" not in name:
                continue
            letters, rows, tail = {b"A"}, 0, b""
            with archive.open(name) as sheet:
                while block := sheet.read(_BLOCK):
                    cells = _FILLED_CELL.findall(tail + block)
                    letters.update(column for column, _ in cells)
                    rows, tail = max([rows, *(int(row) for _, row in cells)]), block[-200:]
            last = max(letters, key=lambda column: (len(column), column))[-5:]
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(last[::-1]))
            check_shape(rows, columns, MAX_SHEET_CELLS)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
        # With a fourth decimal, a true number such as 1.234 cannot be taken for 1,234.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.timedelta):
        return _as_text(cell / datetime.timedelta(days=1))
    return str(cell)

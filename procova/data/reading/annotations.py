"""Rows that are about the data and not part of it: units above, and totals and notes below."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.header import is_blank, is_number, is_word, numeric_columns
from procova.data.reading.options import Options
from procova.errors import listed, quoted

_TOTAL = r"(grand |sub)?(total[es]?|totaal|sum|summe|somme|suma|gesamt(summe)?)"
_SURE_SUMMARY = re.compile(rf"({_TOTAL}|mean|average|mittelwert|moyenne)\W*", re.IGNORECASE)
# SD is also stable disease, and Max a name.
_SUMMARY = re.compile(
    rf"({_TOTAL}|mean|average|mittelwert|moyenne|median|min|max|sd|sem?|std|stdev|n|count)\b",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*]|\w+: |\S+ \S+ \S+ ")
_SAMPLE_ROWS, _MOST_FOOTER_ROWS = 50, 20


def without_annotations(columns: list[pa.ChunkedArray], options: Options) -> list[pa.ChunkedArray]:
    size = len(columns[0])
    head = _rows(columns, 0, _SAMPLE_ROWS)
    start, end = 0, size
    if size > 2 and _holds_units(head) and _leave_out("a row of units", head[0], options):
        start = 1
    first = max(size - _MOST_FOOTER_ROWS, start + 1)
    tail = _rows(columns, first, size)
    for position, row in enumerate(tail):
        if not (_SUMMARY.match(_label(row)) or _NOTE.match(_label(row))):
            continue
        above = _rows(columns, max(start, first + position - _SAMPLE_ROWS), _SAMPLE_ROWS)
        if _is_footer(tail[position:], above[: first + position - start], columns):
            kind = (
                "a total or note" if position == len(tail) - 1 else "totals or notes, to the end,"
            )
            end = first + position if _leave_out(kind, row, options) else size
            break
    return [column.slice(start, end - start) for column in columns]


def _leave_out(kind: str, row: list[str], options: Options) -> bool:
    found = f"What looks like {kind} ({listed(filter(None, row), most=4)})"
    if options.header is None:
        options.warn(f"{found} was left out. To keep every row, pass header=<line>.")
    else:
        options.warn(f"{found} was kept as data, because the header's line was given.")
    return options.header is None


def _rows(columns: list[pa.ChunkedArray], start: int, count: int) -> list[list[str]]:
    parts = [column.slice(start, count).to_pylist() for column in columns]
    rows = zip(*parts, strict=True)
    return [["" if cell is None else str(cell).strip() for cell in row] for row in rows]


def _label(row: list[str]) -> str:
    return next(filter(None, row), "")


def _holds_units(rows: list[list[str]]) -> bool:
    first, numeric = rows[0], numeric_columns(rows)
    if any(is_number(first[position]) for position in numeric):
        return False
    # A word that other rows have too, such as an arm or "ND", is a value. So is "<5".
    words = [position for position, cell in enumerate(first) if is_word(cell)]
    if any(row[position] == first[position] for position in words for row in rows[1:]):
        return False
    units = {first[p] for p in words if p in numeric and not re.match(r"[<>~=\s]*\d", first[p])}
    others = [cell for position, cell in enumerate(first) if position not in numeric]
    return len(units) >= 2 - is_blank(others)


def _is_footer(
    rows: list[list[str]], above: list[list[str]], columns: list[pa.ChunkedArray]
) -> bool:
    """Whether `rows`, the last of the file, start with a total or a note, and hold no patient."""
    numeric, row = numeric_columns(above), rows[0]
    label = _label(row)
    place = row.index(label)
    if sum(map(bool, row)) == 1 < len(row) - 1 and _NOTE.match(label):
        return all(sum(map(bool, later)) == 1 or _SUMMARY.match(_label(later)) for later in rows)
    if not _SUMMARY.match(label):
        return False
    texts = [
        p for p in range(len(row)) if p not in numeric and p != place and is_word(above[-1][p])
    ]
    has_no_labels = not any(is_word(later[p]) for later in rows for p in texts)
    if place in numeric:
        return not any(is_number(later[place]) for later in rows) and (
            has_no_labels or bool(_SURE_SUMMARY.fullmatch(label))
        )
    # "Total" is also a kind of surgery.
    is_alone = pc.sum(pc.equal(columns[place], label)).as_py() <= 1
    all_summaries = all(_SUMMARY.match(_label(r)) or _NOTE.match(_label(r)) for r in rows)
    is_sure = bool(_SURE_SUMMARY.fullmatch(label)) and all_summaries
    return is_alone and has_no_labels and (bool(texts) or is_sure)


def without_unlabelled_total(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """One such column could be chance, but not two."""
    sums = [str(name) for name, column in frame.items() if _ends_with_its_sum(column)]
    if len(sums) == 1:
        options.warn(f"The last value of {quoted(sums[0])} is the sum of the others. Check it.")
    is_total = len(sums) > 1 and _leave_out("a last row with the totals of columns", sums, options)
    return frame.iloc[:-1] if is_total else frame


def _ends_with_its_sum(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind not in "if":
        return False
    values = column.to_numpy()
    head = np.nan_to_num(np.abs(values[:-1][:1000]))
    if not (np.count_nonzero(head) > 3 and abs(values[-1]) > head.max()):
        return False
    with np.errstate(all="ignore"):
        return bool(abs(np.nansum(values[:-1]) / values[-1] - 1) < 1e-9)

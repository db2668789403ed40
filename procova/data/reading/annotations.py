"""Rows that are about the data and not part of it: units, repeated headers, totals and notes."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.grid import Grid, empty_rows
from procova.data.reading.header import (
    JUDGED_COLUMNS,
    fitting_cells,
    is_blank,
    is_number,
    is_word,
    numeric_columns,
    shape,
)
from procova.data.reading.labels import clean
from procova.data.reading.options import Options
from procova.data.reading.summaries import summary_rows
from procova.errors import counted, joined, listed, quoted
from procova.estimation.arrays import Codes, Mask

_TOTAL = r"(grand |sub)?(total[es]?|totaal|sum|summe|somme|suma|gesamt(summe)?)"
_SURE_SUMMARY = re.compile(rf"({_TOTAL}|mean|average|mittelwert|moyenne)\W*", re.IGNORECASE)
# SD is also stable disease, and Max a name.
_SUMMARY = re.compile(
    rf"({_TOTAL}|mean|average|mittelwert|moyenne|median|min|max|sd|sem?|std|stdev|n|count)\b",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*]|\w+: |\S+ \S+ \S+ ")
_SAMPLE_ROWS, _MOST_FOOTER_ROWS = 50, 20


def without_annotations(grid: Grid, rows: Codes, options: Options) -> Codes:
    """Those of `rows` that may be data. They are the grid's own, as positions below the header."""
    columns, size = grid.columns[:JUDGED_COLUMNS], len(rows)
    head = _rows(columns, 0, _SAMPLE_ROWS)
    advice = _if_names(head, grid.header_end + 1 + rows[0], options)
    is_units = size > 2 and _holds_units(head)
    start = int(is_units and _leave_out("a row of units", head[0], options, advice))
    end = size
    first = max(size - _MOST_FOOTER_ROWS, start + 1)
    tail = _rows(columns, first, size)
    sample = _rows(columns, max(start, first - _SAMPLE_ROWS), _SAMPLE_ROWS + _MOST_FOOTER_ROWS)
    for position, row in enumerate(tail):
        above, place = sample[: len(sample) - len(tail) + position], first + position
        after_gap = rows[place] - rows[place - 1] > 1
        if _are_notes(tail[position:], above, after_gap) or (
            (_SUMMARY.match(_label(row)) or _NOTE.match(_label(row)))
            and _is_footer(tail[position:], above, columns)
        ):
            kind = "a total or note" if place == size - 1 else "totals or notes, to the end,"
            end = place if _leave_out(kind, row, options) else size
            break
    kept = np.zeros(size, bool)
    kept[start:end] = True
    numeric = numeric_columns(sample)
    for kind, found in [
        ("the header again", _repeated_headers(grid)),
        ("a heading among the rows", _headings(columns, numeric)),
    ]:
        if (found & kept).any() and (kept & ~found).any():
            example = _rows(columns, int((found & kept).argmax()), 1)[0]
            kept &= ~(found & _leave_out(kind, example, options))
    return rows if kept.all() else rows[kept]


def _if_names(head: list[list[str]], line: int, options: Options) -> str:
    """Advice, in case the header holds descriptions and the first row below it the names."""
    cells = list(filter(None, head[0]))
    if options.header is not None or not len(head[0]) - 1 <= len(set(cells)) == len(cells):
        return ""
    if not all(map(is_word, cells)) or fitting_cells(head[0], head[1:], set()):
        return ""
    for cell in cells:
        message = f"Line {line:,} has {quoted(cell)}. If that is the header, pass header={line}."
        options.note(clean(cell), message, when="absent")
    return f" If it has the columns' names, pass header={line}."


def _repeated_headers(grid: Grid) -> Mask:
    """As where files were joined, or at the top of each page."""
    found = np.ones(len(grid.columns[0]), bool)
    for name, column in zip(grid.names, grid.columns, strict=True):
        if column.type != pa.large_string() or not found.any():
            return np.zeros_like(found)
        found &= np.asarray(pc.equal(column, name).fill_null(False))
    return found


def _headings(columns: list[pa.ChunkedArray], numeric: set[int]) -> Mask:
    """Rows such as "Site 2", with nothing but a word where a number belongs in the first column."""
    found = np.zeros(len(columns[0]), bool)
    may_have = len(columns) > 2 and 0 in numeric and columns[0].type == pa.large_string()
    if may_have and (alone := empty_rows(columns[1:])) is not None:
        places = np.flatnonzero(np.asarray(alone))
        found[places] = [is_word(cell or "") for cell in columns[0].take(places).to_pylist()]
    return found


def _are_notes(rows: list[list[str]], above: list[list[str]], after_gap: bool) -> bool:
    """Whether the file's last rows have a few words each, and nothing that a patient would."""
    width = len(rows[0])
    if width < 2 or any(2 * sum(map(bool, row)) > width + after_gap for row in rows):
        return False
    numeric = numeric_columns(above)
    words = [p for p, cell in enumerate(rows[0]) if is_word(cell) and cell[0] not in "<>"]
    if not (numeric and words and (after_gap or not numeric.isdisjoint(words))):
        return False
    # Below a gap and a first line of words, a note may quote a number.
    judged = rows[:1] if after_gap else rows
    return not any(fitting_cells(row, above, numeric) for row in judged) and (
        after_gap or not any(above_row[p] == rows[0][p] for above_row in above for p in words)
    )


def _leave_out(kind: str, row: list[str], options: Options, advice: str = "") -> bool:
    found = f"What looks like {kind} ({listed(filter(None, row), most=4)})"
    if options.header is None:
        options.warn(f"{found} was left out.{advice} To keep every row, pass header=<line>.")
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
    if any(shape(cell) and shape(cell) == shape(rows[1][p]) for p, cell in enumerate(first)):
        return False  # a patient's identifier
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


def without_summaries(frame: pd.DataFrame, options: Options) -> Codes:
    """The positions of the rows that hold no statistic of others."""
    rows = np.arange(len(frame))
    if found := summary_rows(frame):
        kinds = joined(dict.fromkeys(found.values()))
        cells = frame.iloc[sorted(found)[:5], :JUDGED_COLUMNS].to_numpy(object).tolist()
        labels = [next((c for c in row if isinstance(c, str) and is_word(c)), "") for row in cells]
        places = [f"row {row + 1:,} of the data" for row in sorted(found)]
        kind = f"{counted(len(found), 'row')} with the {kinds} of columns"
        if _leave_out(kind, labels if all(labels) else places, options):
            return np.delete(rows, list(found))
        return rows
    # One such column could be chance, but not two.
    judged = frame.iloc[:, :JUDGED_COLUMNS]
    sums = [str(name) for name, column in judged.items() if _ends_with_its_sum(column)]
    if len(sums) == 1:
        message = f"The last value of {quoted(sums[0])} is the sum of the others. Check it."
        options.note(sums[0], message)
    is_total = len(sums) > 1 and _leave_out("a last row with the totals of columns", sums, options)
    return rows[:-1] if is_total else rows


def _ends_with_its_sum(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind not in "if":
        return False
    values = column.to_numpy()
    head = np.nan_to_num(np.abs(values[:-1][:1000]))
    if not (np.count_nonzero(head) > 3 and abs(values[-1]) > head.max()):
        return False
    with np.errstate(all="ignore"):
        return bool(abs(np.nansum(values[:-1]) / values[-1] - 1) < 1e-9)

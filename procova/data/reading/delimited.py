"""CSV and its relatives, as a grid of text cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa

from procova.data.reading.encodings import as_utf8
from procova.data.reading.frames import frame_from
from procova.data.reading.grid import Grid
from procova.data.reading.header import SAMPLE_ROWS, find_header, is_blank, is_number
from procova.data.reading.limits import MAX_COLUMNS, check_shape
from procova.data.reading.options import Options
from procova.data.reading.regular import Layout, parse_regular
from procova.errors import DataError, counted, quoted, shorten, withheld_warnings

# In a tie the earlier wins, since a comma may be a decimal mark.
_SEPARATORS = "\t;|,"
_SAMPLE_BYTES, _ENDING_BYTES = 4_000_000, 1_000_000
_PROBED_LINES = 10
_EXCEL_HINT = re.compile(rb'"?sep=([,;\t|])"?[,;\t]*\n', re.IGNORECASE)

Record = tuple[int, list[str]]  # the line on which it ends, counted from 1, and its fields


def read_delimited(data: bytes, options: Options) -> pd.DataFrame:
    data = as_utf8(data, options)
    layout = replace(_find_layout(data, options), has_quotes=b'"' in data)
    columns = parse_regular(data, data[-_ENDING_BYTES:], layout)
    if columns is None:
        separator, lines = layout.separator, data.decode().split("\n", layout.header_end)
        text = "".join(lines[layout.header_end :])
        if layout.quotes_text:
            bare = f'("[^"]*")|(?<![^{separator}\n])NA(?![^{separator}\n])'
            text = re.sub(bare, lambda match: match[1] or "N/A", text)
        columns = _parse_irregular(text, layout.header_end, separator, len(layout.names), options)
    return frame_from(layout.grid(columns), options)


def read_regular_file(path: Path, start: bytes, options: Options) -> pd.DataFrame | None:
    """A large, regular UTF-8 file, without a copy of it in memory; otherwise None."""
    lines = start[: start.rfind(b"\n") + 1]
    try:
        lines.decode()
        with withheld_warnings() as doubts:  # the general path gives them
            layout = _find_layout(as_utf8(lines, options), options)
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _ENDING_BYTES))
            ending = file.read()
    except (UnicodeError, DataError, OSError):
        return None
    if doubts or layout.names[0] == Grid.ROW_NAMES or b"\0" in lines:
        return None
    if (columns := parse_regular(path, ending, layout)) is None:
        return None
    return frame_from(layout.grid(columns), options)


def _find_layout(data: bytes, options: Options) -> Layout:
    if re.match(rb'\s*(<[!?a-zA-Z][^,;\t\n]*>|\{\s*"|\[\s*\{|%PDF)', data):
        raise DataError("It is HTML, XML, JSON or PDF, and not a table. Save the data as CSV.")
    hint = _EXCEL_HINT.match(data)
    if hint:
        data = b"\n" + data[hint.end() : 2 * _SAMPLE_BYTES]  # so that lines keep their numbers
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    lines = sample.split("\n", (options.header or 0) + 5 * SAMPLE_ROWS)
    if len(data) > _SAMPLE_BYTES or len(lines) > (options.header or 0) + 5 * SAMPLE_ROWS:
        lines.pop()  # the rest, or a part of a line
    if not lines:
        raise DataError(
            f"Its first line is over {_SAMPLE_BYTES:,} bytes, or {MAX_COLUMNS:,} columns."
        )
    separator = options.separator or (hint[1].decode() if hint else _sniff(lines))
    head = list(islice(_records(lines, separator), (options.header or 0) + SAMPLE_ROWS))
    check_shape(0, max((len(fields) for _, fields in head), default=0))
    starts = [1, *(end + 1 for end, _ in head[:-1])]
    # Under R's quoted header, rows with names are one field longer.
    is_rs = options.header is None and re.match(r'".*"\n"\d+"', sample) is not None
    is_rs = is_rs and all(len(fields) == len(head[0][1]) + 1 for _, fields in head[1:] if fields)
    position = 0 if is_rs else find_header([fields for _, fields in head], starts, options)
    header_end, names = head[position]

    lengths = Counter(len(f) for _, f in head[position + 1 :] if not is_blank(f))
    usual = lengths.most_common(1)[0][0] if lengths else len(names)
    overhang = [f for _, f in head[position + 1 :] if not is_blank(f[len(names) :])]
    rest = lines[header_end : header_end + SAMPLE_ROWS]
    if usual == len(names) + 1 and len(overhang) == lengths[usual] == lengths.total():
        # R's write.table gives row names no heading. A decimal comma can look the same.
        if not rest[0].startswith('"'):
            if separator == ",":
                raise _uneven(header_end + 1, overhang[0], len(names), separator)
            options.warn(
                "Its rows have one more field than its header, so the first was taken for R's row "
                "names. If a column's name is missing instead, add it."
            )
        names = [Grid.ROW_NAMES, *names]
    quotes_text = _quotes_only_text(lines[header_end - 1], rest, separator)
    may_be_regular = separator != " " and not any(f'{separator} "' in line for line in rest)
    # A code for missing values is matched as text.
    body = [] if options.na else [fields for _, fields in head[position + 1 :]]
    width = max(usual, len(names))
    has_quotes = '"' in sample
    in_quotes = _quoted_columns(rest, separator) if has_quotes else frozenset()
    return Layout(
        names,
        separator,
        header_end,
        width,
        body,
        quotes_text,
        has_quotes,
        may_be_regular,
        in_quotes,
    )


def _quoted_columns(lines: list[str], separator: str) -> frozenset[int]:
    """Those in quotes, if the file has numbers that are not."""
    outside = re.sub('(?:"[^"]*")+', '"', "\n".join(lines[:_PROBED_LINES]))
    rows = [line.split(separator) for line in outside.split("\n")]
    if not any(is_number(cell) for row in rows for cell in row):
        return frozenset()
    return frozenset(place for row in rows for place, cell in enumerate(row) if cell == '"')


def _records(lines: list[str], separator: str) -> Iterator[Record]:
    """For a sample, which may stop anywhere."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for fields in reader:
            yield reader.line_num, fields
    except csv.Error:
        return


def _sniff(lines: list[str]) -> str:
    """Of the separators under which about the most rows have one length, that with most numbers."""
    filled = [line for line in lines[:SAMPLE_ROWS] if line.strip()] or [""]
    if not re.search(f"[{_SEPARATORS}]", filled[0]) and all(
        re.fullmatch(r"-?\d*,?\d*|NA", line) for line in filled[1:]
    ):
        return ";"  # one column, perhaps with decimal commas
    agreement, numbers = {}, {}
    for separator in _SEPARATORS + " ":
        rows = [fields for _, fields in islice(_records(lines, separator), SAMPLE_ROWS // 2)]
        lengths = Counter(len(fields) for fields in rows if len(fields) > 1)
        agreement[separator] = max(lengths.values(), default=0)
        cells = [cell for fields in rows[-10:] for cell in fields[:50]]
        numbers[separator] = sum(map(is_number, cells)) / max(len(cells), 1)
    most = max(map(agreement.__getitem__, _SEPARATORS))
    close = [each for each in _SEPARATORS if agreement[each] > max(most - 3, most / 2)]
    best = max(close, key=lambda each: (numbers[each], agreement[each]), default=",")
    is_spaced = best not in filled[0] and " " in filled[0] and agreement[" "] > max(most, 1)
    return " " if is_spaced and (numbers[" "] or '" "' in filled[0]) else best


def _quotes_only_text(header: str, lines: list[str], separator: str) -> bool:
    """As R's write.csv does. Then NA without quotes is missing, and "NA" is a label."""
    body = "\n".join(lines)
    outside = re.sub('"[^"]*"', '""', body)
    has_bare = re.search(f"(^|[{separator}])(-?[0-9]|NA)", outside, re.MULTILINE)
    return bool(re.fullmatch(f'("[^"]*"[{separator}]?)+', header) and '"' in body and has_bare)


def _parse_irregular(
    text: str, lines_before: int, separator: str, width: int, options: Options
) -> list[pa.ChunkedArray]:
    """Slower, but it tells blank lines and footnotes from damage, and names the line."""
    source = io.StringIO(text, newline="\n")
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    note: Record | None = None
    line, after_gap = lines_before + 1, False
    try:
        for fields in reader:
            if is_blank(fields):
                after_gap = True
            elif len(fields) < width and _reads_as_note(fields, after_gap or bool(note)):
                note = note or (line, fields)
            elif note or len(fields) < width or not is_blank(fields[width:]):
                raise _uneven(*(note or (line, fields)), width, separator)
            elif any(cell.count(separator) >= width - 1 > 0 and "\n" in cell for cell in fields):
                raise csv.Error
            else:
                rows.append(fields[:width])
                after_gap = False
            line = lines_before + reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"A quote on line {line:,} is not closed where its value ends, so the file is cut "
            'short or has a stray ". Inside a quoted value, write a quote as "".'
        ) from None
    if note:
        options.warn(
            f"The note from line {note[0]:,} on, {quoted(separator.join(note[1]))}, was left out."
        )
    columns = zip(*rows, strict=True) if rows else [()] * width
    return [pa.chunked_array([pa.array(column, pa.large_string())]) for column in columns]


def _reads_as_note(fields: list[str], after_gap: bool) -> bool:
    """For a line that is too short to be a row."""
    if after_gap and not any(character.isdigit() for character in "".join(fields)):
        return True
    return len(fields) == 1 and bool(re.match(r"[#*`(]|\S+ \S+ |\w+: ", fields[0].strip()))


def _uneven(line: int, fields: list[str], width: int, separator: str) -> DataError:
    cause = (
        "The file may be cut short; otherwise fill the row up with empty fields."
        if len(fields) < width
        else f"A value that holds {separator!r}, such as a decimal comma, needs quotes."
    )
    return DataError(
        f"Line {line:,} has {counted(len(fields), 'field')}, but the header has {width:,}: "
        f"{shorten(separator.join(fields), 60)!r}. {cause} If the header or the separator was "
        'misjudged, pass header=<line> or separator="<sign>".'
    )

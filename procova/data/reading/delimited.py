"""CSV and its relatives, as a grid of text cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pandas as pd
import pyarrow as pa

from procova.data.reading.encodings import as_utf8
from procova.data.reading.grid import Grid, frame_from
from procova.data.reading.header import SAMPLE_ROWS, find_header, is_blank
from procova.data.reading.limits import MAX_COLUMNS, check_shape
from procova.data.reading.options import Options
from procova.data.reading.regular import parse_regular
from procova.errors import DataError, counted, quoted, shorten

# In a tie the earlier wins, since a comma may be a decimal mark.
_SEPARATORS = "\t;|,"
_SAMPLE_BYTES = 4_000_000
_EXCEL_HINT = re.compile(rb'"?sep=([,;\t|])"?[,;\t]*\n', re.IGNORECASE)

Record = tuple[int, list[str]]  # the line on which it ends, counted from 1, and its fields


def read_delimited(data: bytes, options: Options) -> pd.DataFrame:
    data = as_utf8(data, options)
    if re.match(rb'\s*(<[!?a-zA-Z][^,;\t\n]*>|\{\s*"|\[\s*\{|%PDF)', data):
        raise DataError("It is HTML, XML, JSON or PDF, and not a table. Save the data as CSV.")
    hint = _EXCEL_HINT.match(data)
    if hint:
        data = b"\n" + data[hint.end() :]  # so that lines keep their numbers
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
    position = find_header([fields for _, fields in head], starts, options)
    header_end, names = head[position]

    lengths = Counter(len(f) for _, f in head[position + 1 :] if not is_blank(f))
    usual = lengths.most_common(1)[0][0] if lengths else len(names)
    overhang = [f for _, f in head[position + 1 :] if not is_blank(f[len(names) :])]
    if usual == len(names) + 1 and len(overhang) == lengths[usual] == lengths.total():
        names = [Grid.ROW_NAMES, *names]  # R's write.table gives them no heading
    offset = len("\n".join(lines[:header_end]).encode()) + 1
    rest = lines[header_end : header_end + SAMPLE_ROWS]
    if separator != " " and not any(f'{separator} "' in line for line in rest):
        quotes_text = _quotes_only_text(lines[header_end - 1], rest, separator)
        # A code for missing values is matched as text.
        body = [] if options.na else [fields for _, fields in head[position + 1 :]]
        columns = parse_regular(data, offset, separator, max(usual, len(names)), body, quotes_text)
        if columns is not None:
            return frame_from(Grid(names, columns, separator, quotes_text), options)
    columns = _parse_irregular(data[offset:], header_end, separator, len(names), options)
    return frame_from(Grid(names, columns, separator), options)


def _records(lines: list[str], separator: str) -> Iterator[Record]:
    """For a sample, which may stop anywhere."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for fields in reader:
            yield reader.line_num, fields
    except csv.Error:
        return


def _sniff(lines: list[str]) -> str:
    """The separator under which the most rows have one length."""

    def agreement(separator: str) -> int:
        records = islice(_records(lines, separator), SAMPLE_ROWS)
        lengths = Counter(len(fields) for _, fields in records if len(fields) > 1)
        return max(lengths.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    header = next((line for line in lines if line.strip()), "")
    is_spaced = best not in header and " " in header and agreement(" ") > max(agreement(best), 1)
    return " " if is_spaced else best if agreement(best) else ","


def _quotes_only_text(header: str, lines: list[str], separator: str) -> bool:
    """As R's write.csv does. Then NA without quotes is missing, and "NA" is a label."""
    body = "\n".join(lines)
    bare_number = re.search(
        f"(^|[{separator}])-?[0-9]", re.sub('"[^"]*"', '""', body), re.MULTILINE
    )
    return bool(re.fullmatch(f'("[^"]*"[{separator}]?)+', header) and '"' in body and bare_number)


def _parse_irregular(
    data: bytes, lines_before: int, separator: str, width: int, options: Options
) -> list[pa.ChunkedArray]:
    """Slower, but it tells blank lines and footnotes from damage, and names the line."""
    text = io.StringIO(data.decode(), newline="\n")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    note: Record | None = None
    line = lines_before + 1
    try:
        for fields in reader:
            if is_blank(fields):
                pass
            elif len(fields) == 1 < width and _reads_as_note(fields[0]):
                note = note or (line, fields)
            elif note or len(fields) < width or not is_blank(fields[width:]):
                raise _uneven(*(note or (line, fields)), width, separator)
            elif any(cell.count(separator) >= width - 1 > 0 and "\n" in cell for cell in fields):
                raise csv.Error
            else:
                rows.append(fields[:width])
            line = lines_before + reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"A quote on line {line:,} is not closed where its value ends, so the file is cut "
            'short or has a stray ". Inside a quoted value, write a quote as "".'
        ) from None
    if note:
        options.warn(f"The note from line {note[0]:,} on, {quoted(note[1][0])}, was left out.")
    columns = zip(*rows, strict=True) if rows else [()] * width
    return [pa.chunked_array([pa.array(column, pa.large_string())]) for column in columns]


def _reads_as_note(text: str) -> bool:
    return bool(re.match(r"[#*`(]|\S+ \S+ ", text.strip()) or re.match(r"\w+: ", text))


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

"""The fast way to parse text: by Arrow, where each line is one whole row."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from procova.data.reading.grid import empty_rows
from procova.data.reading.limits import check_shape
from procova.data.reading.numerals import GAPS

# In a file larger than this, numbers are parsed at once, without being kept as text first.
LARGE_BYTES = 500_000
_BLOCK_BYTES = 4_000_000
_WHOLE = re.compile(r"-?[0-9]+")
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")


def parse_regular(
    data: bytes,
    start: int,
    separator: str,
    width: int,
    sample: Sequence[Sequence[str]],
    quotes_text: bool,
) -> list[pa.ChunkedArray] | None:
    """The columns from byte `start` on, or None if the rows are irregular.

    A column is text, unless `sample` shows plain numbers and the rest of the file agrees.
    """
    end = len(data)
    while end > start and data[end - 1] == ord("\n"):
        end -= 1
    if data.count(b'"', max(start, data.rfind(b"\n", start, end)), end) % 2:
        return None  # Arrow would accept a last field that is cut short
    lines = data.count(b"\n", start, end) + 1 if data.find(b'"', start) >= 0 else None
    body = pa.py_buffer(data)[min(start, end) : end]

    def parse(types: list[pa.DataType]) -> list[pa.ChunkedArray] | None:
        names = [str(position) for position in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(body),
                pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
                pyarrow.csv.ParseOptions(
                    delimiter=separator, newlines_in_values=bool(lines), ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict(zip(names, types, strict=True)),
                    null_values=["NA"] if quotes_text else GAPS,
                    strings_can_be_null=quotes_text,
                    quoted_strings_can_be_null=False,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        check_shape(*table.shape)
        # Fewer rows than lines may mean that a stray quote has swallowed some.
        return list(table.columns) if lines in (None, table.num_rows) else None

    if len(data) > LARGE_BYTES and sample and all(len(row) == width for row in sample):
        columns = parse([_type_of(cells) for cells in zip(*sample, strict=True)])
        if columns and (quotes_text or not _needs_the_marks(columns)):
            return columns
    return parse([pa.large_string()] * width)


def _type_of(cells: Sequence[str]) -> pa.DataType:
    values = set(cells).difference(GAPS)
    if values and all(map(_WHOLE.fullmatch, values)):
        return pa.int64()
    proves_point = any("." in v and not _MAY_BE_THOUSANDS.fullmatch(v) for v in values)
    return (
        pa.float64() if proves_point and all(map(_PLAIN.fullmatch, values)) else pa.large_string()
    )


def _needs_the_marks(columns: list[pa.ChunkedArray]) -> bool:
    """Whether it matters how the missing numbers were written, which is now lost."""
    if not any(column.null_count for column in columns):
        return False
    texts = [column for column in columns if column.type == pa.large_string()]
    has_na = any(pc.any(pc.equal(column, "NA")).as_py() for column in texts)
    return has_na or empty_rows(columns) is not None

"""The fast way to parse text: by Arrow, where each line is one whole row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from procova.data.reading.codes import may_be_codes
from procova.data.reading.grid import WIDE, Grid, empty_rows
from procova.data.reading.limits import check_shape
from procova.data.reading.numerals import GAPS

# In a file larger than this, numbers are parsed at once, without being kept as text first.
LARGE_BYTES = 500_000
_BLOCK_BYTES = 2_000_000
_BREAKS = list(b"\0\n\r\x1a")
_WHOLE = re.compile(r"-?[0-9]+")
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")


@dataclass(frozen=True)
class Layout:
    """What a file's first lines show."""

    names: list[str]
    separator: str
    header_end: int  # the header's last line, counted from 1
    width: int
    sample: Sequence[Sequence[str]]  # the first rows
    quotes_text: bool
    has_quotes: bool
    may_be_regular: bool
    quoted: frozenset[int]

    def grid(self, columns: list[pa.ChunkedArray]) -> Grid:
        return Grid(
            self.names, columns, self.header_end, self.separator, self.quotes_text, self.quoted
        )


def parse_regular(
    source: bytes | Path, ending: bytes, layout: Layout
) -> list[pa.ChunkedArray] | None:
    """The columns below the header, or None if the rows are irregular or not UTF-8.

    `ending` is the file's last bytes. A column is text, unless the layout's sample shows plain
    numbers and the rest of the file agrees.
    """
    ending = ending.rstrip(b"\r\n")
    last_line = ending[max(ending.rfind(b"\n"), ending.rfind(b"\r")) + 1 :]
    if not layout.may_be_regular or last_line.count(b'"') % 2:
        return None  # Arrow would accept a last field that is cut short
    sample = layout.sample
    is_large = isinstance(source, Path) or len(source) > LARGE_BYTES
    # A wide file that ends within the sample is quicker converted in bulk.
    is_large &= layout.width < WIDE or len(sample) > WIDE // 2
    if is_large and sample and all(len(row) == layout.width for row in sample):
        columns = _parse(source, layout, [_type_of(cells) for cells in zip(*sample, strict=True)])
        if columns and (layout.quotes_text or not _needs_the_marks(columns)):
            return columns
    return _parse(source, layout, [pa.large_string()] * layout.width)


def _parse(
    source: bytes | Path, layout: Layout, types: list[pa.DataType]
) -> list[pa.ChunkedArray] | None:
    names = [str(position) for position in range(layout.width)]
    block_size = _BLOCK_BYTES * max(layout.width // 1000, 1)  # each block costs for each column
    try:
        with (
            pa.OSFile(str(source)) if isinstance(source, Path) else pa.BufferReader(source) as file
        ):
            table = pyarrow.csv.read_csv(
                file,
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=layout.header_end, block_size=block_size
                ),
                # Looking for line breaks in quotes is slow, but without it an open quote is missed.
                pyarrow.csv.ParseOptions(
                    delimiter=layout.separator,
                    quote_char='"' if layout.has_quotes else False,
                    newlines_in_values=layout.has_quotes,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict(zip(names, types, strict=True)),
                    null_values=["NA"] if layout.quotes_text else GAPS,
                    strings_can_be_null=layout.quotes_text,
                    quoted_strings_can_be_null=False,
                ),
            )
    except (pa.ArrowInvalid, OSError):
        return None
    check_shape(*table.shape)
    suspects = _BREAKS if layout.has_quotes else [*_BREAKS, ord('"')]
    # A line break in a value may mean that a stray quote has swallowed rows.
    columns = table.columns
    chunks = [chunk for each in columns if each.type == pa.large_string() for chunk in each.chunks]
    for chunk in [pa.concat_arrays(chunks)] if len(chunks) > WIDE > len(table) else chunks:
        characters = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
        if characters.min(initial=255) <= max(suspects) and np.isin(characters, suspects).any():
            return None
    return list(columns)


def _type_of(cells: Sequence[str]) -> pa.DataType:
    values = set(cells).difference(GAPS)
    if may_be_codes(values):
        return pa.large_string()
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

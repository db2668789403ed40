"""SAS, Stata and SPSS files, through pyreadstat."""

import re
from typing import Any

import numpy as np
import pandas as pd

from procova.data.reading.grid import assemble
from procova.data.reading.labels import clean, stored_numbers, stored_text, with_value_labels
from procova.data.reading.options import Options
from procova.data.reading.readstat import call_reader
from procova.data.reading.unpacking import read_bytes
from procova.data.reading.variable_labels import with_variable_labels
from procova.errors import DataError
from procova.files import as_path

_RECORD = 80  # a transport file is made of records this long
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD")
_CUT = "It is cut short: it ends in the middle of its data. Get the whole file."


def read_stata(data: bytes, options: Options) -> pd.DataFrame:
    if data.startswith(b"<") and b"</stata_dta>" not in data[-100:]:
        raise DataError(_CUT)
    return _read("read_dta", data, options)[0]


def read_spss(data: bytes, options: Options) -> pd.DataFrame:
    return _read("read_sav", data, options)[0]


def read_sas(data: bytes, options: Options) -> pd.DataFrame:
    return _read("read_sas7bdat", data, options)[0]


def read_transport(data: bytes, options: Options) -> pd.DataFrame:
    """The format has no row count, so a cut, or a second data set, would be read as rows."""
    starts = [match.start() for match in _MEMBER.finditer(data) if match.start() % _RECORD == 0]
    if len(data) % _RECORD or not starts:
        raise DataError(_CUT)
    members = {}
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        width = 32 if b"MEMBV8" in data[start : start + _RECORD] else 8
        name = data[start + 2 * _RECORD + 8 :][:width].decode("latin-1").strip(" \0")
        members[name] = (start, end)
    start, end = members[options.choose(members, "data set")]
    data = data[: starts[0]] + data[start:end]
    frame, meta = _read("read_xport", data, options)
    header = _OBSERVATIONS.search(data)
    if header is None:
        raise DataError(_CUT)
    used = header.start() + _RECORD + len(frame) * sum(meta.variable_storage_width.values())
    if data[used:].strip(b" \0"):
        raise DataError(_CUT)
    return frame


def _read(function: str, data: bytes, options: Options) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    try:
        frame, meta = call_reader(function, data, options.encoding)
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise DataError(
                'Its text is not in the encoding expected. Name that, as in encoding="cp1252".'
            ) from error
        raise
    labels = meta.variable_value_labels
    if not isinstance(options.labels, bool):
        catalogue = read_bytes(as_path(options.labels))
        formats = call_reader("read_sas7bcat", catalogue, options.encoding)[1].value_labels
        written = {
            n: (f or "").rstrip("0123456789.") for n, f in meta.original_variable_types.items()
        }
        labels = {name: formats.get(form.upper(), {}) for name, form in written.items()}
    names, values = [clean(str(name)) for name in frame.columns], []
    for name, (stored, column) in zip(names, frame.items(), strict=True):
        if meta.readstat_variable_types[stored] == "string":
            value = stored_text(name, column, options)
        else:
            # A column of integers with gaps arrives as objects.
            kind = pd.api.types.infer_dtype(column, skipna=True)
            is_number = kind in (
                "integer",
                "integer-na",
                "floating",
                "mixed-integer-float",
                "empty",
            )
            plain = column.to_numpy(np.float64, na_value=np.nan) if is_number else column
            value = stored_numbers(plain, options)
        values.append(with_value_labels(name, value, labels.get(stored, {}), options))
    described = map(meta.column_names_to_labels.get, frame.columns)
    return with_variable_labels(assemble(names, values), described), meta

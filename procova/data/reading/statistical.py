"""SAS, Stata and SPSS files, through pyreadstat."""

import re
from typing import Any

import numpy as np
import pandas as pd

from procova.data.reading.grid import assemble
from procova.data.reading.labels import clean, stored_text, with_value_labels
from procova.data.reading.missing_codes import without_codes
from procova.data.reading.options import Options
from procova.data.reading.readstat import call_reader
from procova.data.reading.stored_times import SAS, SPSS, STATA, Formats, clock_of
from procova.data.reading.unpacking import read_bytes
from procova.data.reading.variable_labels import with_variable_labels
from procova.errors import DataError, listed
from procova.files import PathLike, as_path

_RECORD = 80  # a transport file is made of records this long
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD")
_CUT = "It is cut short: it ends in the middle of its data. Get the whole file."


def read_stata(data: bytes, options: Options) -> pd.DataFrame:
    if data.startswith(b"<") and b"</stata_dta>" not in data[-100:]:
        raise DataError(_CUT)
    return _read("read_dta", STATA, data, options)[0]


def read_spss(data: bytes, options: Options) -> pd.DataFrame:
    return _read("read_sav", SPSS, data, options)[0]


def read_portable(data: bytes, options: Options) -> pd.DataFrame:
    if not data.rstrip(b"\r\n\0\x1a ").endswith(b"Z"):  # with which its last line is filled
        raise DataError(_CUT)
    return _read("read_por", SPSS, data, options)[0]


def read_sas(data: bytes, options: Options) -> pd.DataFrame:
    return _read("read_sas7bdat", SAS, data, options)[0]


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
    frame, meta = _read("read_xport", SAS, data, options)
    header = _OBSERVATIONS.search(data)
    if header is None:
        raise DataError(_CUT)
    used = header.start() + _RECORD + len(frame) * sum(meta.variable_storage_width.values())
    if data[used:].strip(b" \0"):
        raise DataError(_CUT)
    return frame


def _read(
    function: str, formats: Formats, data: bytes, options: Options
) -> tuple[pd.DataFrame, Any]:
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
        labels = _from_catalogue(options.labels, meta.original_variable_types, options)
    names, values = [clean(str(name)) for name in frame.columns], []
    for name, (stored, column) in zip(names, frame.items(), strict=True):
        if meta.readstat_variable_types[stored] == "string":
            value, clock = stored_text(name, column, options), None
        else:
            clock = clock_of(meta.original_variable_types[stored], formats)
            # A column of integers with gaps arrives as objects.
            value = column.to_numpy(float, na_value=np.nan) if column.dtype == object else column
        value = without_codes(value, options)
        if clock is None:
            values.append(with_value_labels(name, value, labels.get(stored, {}), options))
        else:
            values.append(clock.read(name, value, options))
    described = map(meta.column_names_to_labels.get, frame.columns)
    return with_variable_labels(assemble(names, values), described), meta


def _from_catalogue(
    path: PathLike, formats: dict[str, str | None], options: Options
) -> dict[str, dict[Any, str]]:
    """Each column's value labels, by its format."""
    import pyreadstat

    def bare(form: str | None) -> str:
        return (form or "").upper().rstrip("0123456789.")  # a format's name cannot end in a digit

    try:
        found = call_reader("read_sas7bcat", read_bytes(as_path(path)), options.encoding)[1]
    except (DataError, pyreadstat.ReadstatError, UnicodeError) as error:
        raise DataError(
            f"Its labels, {path}, cannot be read as a SAS catalogue. {error}"
        ) from error
    known = {bare(form): labels for form, labels in found.value_labels.items()}
    labels = {name: known[bare(form)] for name, form in formats.items() if bare(form) in known}
    if not labels:
        options.warn(
            f"No column has one of the catalogue's formats ({listed(known) or 'none'}), so all "
            "keep their codes. Check that the catalogue belongs to this data set."
        )
    return labels

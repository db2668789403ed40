"""R's rds and rda files, through rdata. R is not needed."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.data.reading.grid import assemble, row_names
from procova.data.reading.labels import clean, stored_numbers, stored_text, with_value_labels
from procova.data.reading.limits import MAX_CELLS, check_shape
from procova.data.reading.options import Options
from procova.data.reading.variable_labels import with_variable_labels
from procova.errors import DataError, quoted

_CLASSES = ("data.frame", "factor", "Date", "POSIXct", "haven_labelled", "labelled", "integer64")
_MICROSECONDS = {"Date": 86_400e6, "POSIXct": 1e6}


@dataclass(frozen=True)
class _Classed:
    """An object as stored. Only the data frame that is chosen gets converted."""

    value: Any
    attributes: Mapping[str, Any]

    def inherits(self, name: str) -> bool:
        return name in list(self.attributes["class"])


def read_r_data(data: bytes, options: Options) -> pd.DataFrame:
    import rdata

    def limited(expand: Any) -> Any:
        """R stores 1:1e12 in a few bytes."""

        def checked(state: Any) -> Any:
            check_shape(int(state.value[0]), 1, MAX_CELLS)
            return expand(state)

        return checked

    expanders = {
        name: limited(expand) if name.startswith(b"compact") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings(action="ignore"):  # of classes that no analysis needs
        parsed = rdata.parser.parse_file(io.BytesIO(data), altrep_constructor_dict=expanders)
        convert = rdata.conversion.SimpleConverter(
            dict.fromkeys(_CLASSES, _Classed),
            default_encoding=options.encoding or parsed.extra.encoding or "utf-8",
            force_default_encoding=bool(options.encoding),
        ).convert
        if data.startswith(b"RD"):
            content = {
                str(convert(tag)): convert(each)
                for tag, each in _saved_frames(parsed.object, convert)
            }
        else:
            content = convert(parsed)
    objects = content if isinstance(content, dict) else {options.sheet or "": content}
    frames = {
        str(name): each
        for name, each in objects.items()
        if isinstance(each, _Classed) and each.inherits("data.frame")
    }
    name = options.choose(frames, "data frame")
    frame, stored = _frame(frames[name], options), parsed.object
    if data.startswith(b"RD"):
        stored = next(v for tag, v in _saved_frames(stored, convert) if convert(tag) == name)
    elif isinstance(content, dict):
        stored = stored.value[list(content).index(name)]
    columns = zip(frames[name].value, stored.value, strict=True)
    described = {clean(str(name)): _label(column, convert) for name, column in columns}
    return with_variable_labels(frame, map(described.get, frame.columns))


def _label(column: Any, convert: Callable[[Any], Any]) -> Any:
    attribute = column.attributes
    while attribute is not None and attribute.info.type.name == "LIST":
        name, (value, attribute) = convert(attribute.tag), attribute.value
        if name == "label" and value.info.type.name == "STR" and value.value:
            return convert(value.value[0])
    return None


def _saved_frames(pairs: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
    """A workspace also holds functions and fitted models, which rdata may fail to convert."""
    while pairs.info.type.name == "LIST":
        tag, (stored, pairs) = pairs.tag, pairs.value
        attribute = stored.attributes if stored.info.type.name == "VEC" else None
        while attribute is not None and attribute.info.type.name == "LIST":
            name, (value, attribute) = convert(attribute.tag), attribute.value
            if name == "class" and "data.frame" in convert(value):
                yield tag, stored


def _frame(stored: _Classed, options: Options) -> pd.DataFrame:
    labels = stored.attributes["row.names"]
    # R writes the names 1 to n as (NA, -n).
    is_compact = len(labels) == 2 and np.ma.is_masked(labels)
    rows = abs(int(labels[1])) if is_compact else len(labels)
    check_shape(rows, len(stored.value))
    if len(stored.attributes.get("names", ())) != len(stored.value):
        raise DataError("Its data frame repeats a column name. Rename the columns in R.")
    names, values = [], []
    for name, column in dict(stored.value).items():
        value = _column(clean(str(name)), column, rows, options)
        if value is None:
            options.warn(f"Column {quoted(str(name))} is a list or a matrix, and was left out.")
        else:
            names.append(clean(str(name)))
            values.append(value)
    frame = assemble(names, values)
    if rows and names and not is_compact:
        frame.index = row_names(labels.tolist())
    return frame


def _column(name: str, column: Any, rows: int, options: Options) -> Any:
    classed = column if isinstance(column, _Classed) else _Classed(column, {"class": ()})
    values = classed.value.values if hasattr(classed.value, "coords") else classed.value
    if not isinstance(values, np.ndarray) or values.size != rows or values.dtype.kind == "c":
        return None
    values = values.ravel()  # scale() gives a matrix of one column
    if classed.inherits("integer64"):
        whole = values.view(values.dtype.str.replace("f", "i"))
        values = np.ma.masked_equal(whole, np.iinfo(np.int64).min)
    if values.dtype.kind in "UOS":
        texts = values.tolist()
        if any(isinstance(text, bytes) for text in texts):
            raise DataError('Its text is not UTF-8. Name the encoding, as in encoding="cp1252".')
        values = stored_text(name, texts, options)
    elif np.ma.is_masked(values):
        is_logical = values.dtype.kind == "b"
        values = np.ma.filled(values.astype(float), np.nan)
        values = pd.array(values, dtype="boolean") if is_logical else values
    else:
        plain = {"f": np.float64, "i": np.int64, "b": np.bool_}[values.dtype.kind]
        values = np.asarray(values).astype(plain)
    return _as_class(name, values, classed, options)


def _as_class(name: str, values: Any, column: _Classed, options: Options) -> Any:
    attributes = column.attributes
    if column.inherits("factor"):
        # Levels that differ only in spaces become one, and a blank one is missing.
        levels = [clean(level or "") for level in attributes["levels"].tolist()]
        kept = pd.Index([n for n in dict.fromkeys(levels) if n and n not in (options.na or ())])
        positions = np.append(-1, kept.get_indexer(pd.Index(levels)))
        codes = positions[np.nan_to_num(values).astype(np.intp)]
        return pd.Categorical.from_codes(codes, kept, ordered=column.inherits("ordered"))
    for kind, unit in _MICROSECONDS.items():
        if column.inherits(kind):
            with np.errstate(invalid="ignore"):
                return np.round(np.where(np.isfinite(values), values, np.nan) * unit).astype(
                    "M8[us]"
                )
    if "na_values" in attributes or "na_range" in attributes:  # SPSS's declared missing values
        series = pd.Series(values)
        declared = series.isin(list(attributes.get("na_values", ())))
        if "na_range" in attributes:
            declared |= series.between(*attributes["na_range"])
        values = series.mask(declared)
    values = stored_numbers(values, options)
    labels: Any = attributes.get("labels")
    if hasattr(labels, "coords"):  # rdata gives a named vector as a DataArray
        by_code = dict(zip(labels.values.tolist(), labels["dim_0"].values.tolist(), strict=True))
        return with_value_labels(name, values, by_code, options)
    return values

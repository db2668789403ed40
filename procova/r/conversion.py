"""Frames to R and back, with missing values, level order, dates and text intact."""

import datetime
import decimal
import numbers
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import DataError, quoted
from procova.formula.frames import open_frame
from procova.formula.table import Frame
from procova.r.runtime import call, interface, strings

_NA_INTEGER = -(2**31)
# R has no time without a zone. This spelling of UTC marks one, so that it comes back as it went.
_NO_ZONE = "GMT"

_DATA_FRAME = """function(columns, names, rows, size) structure(
  columns, names = names, class = "data.frame",
  row.names = if (is.null(rows)) .set_row_names(size) else rows
)"""
# haven keeps SPSS's declared missing values as codes. is.na() knows them only if it is loaded.
_GAPS = """function(x) {
  if (!is.object(x) || !is.atomic(x) || is.factor(x)) return(logical(length(x)))
  values <- as.vector(unclass(x))
  limits <- attr(x, "na_range", exact = TRUE)
  within <- if (is.null(limits)) FALSE else values >= limits[1] & values <= limits[2]
  is.na(x) | values %in% attr(x, "na_values", exact = TRUE) | within
}"""
_KIND = """function(x) {
  if (is.data.frame(x)) "frame"
  else if (NCOL(x) > 1) "matrix"
  else if (inherits(x, "integer64")) "integer64"
  else if (isS4(x)) class(x)[1]
  else if (is.ordered(x)) "ordered"
  else if (is.factor(x)) "factor"
  else if (inherits(x, "Date")) "date"
  else if (inherits(x, "POSIXt")) "time"
  else if (inherits(x, "difftime")) "duration"
  else typeof(x)
}"""


def to_r(frame: Frame) -> Any:
    """A frame as an R data.frame.

    Args:
        frame: A pandas, Polars or Arrow table, or a dict of columns.

    Returns:
        An `rpy2.robjects.DataFrame`. A pandas index of distinct numbers or text, other than the
        default, becomes its row names.

    Examples:
        >>> from procova.rbridge import to_r
        >>> to_r({"dose": [0, 10], "arm": ["placebo", "drug"]}).nrow
        2

    References:
        The R Language Definition, on vectors, factors and data frames; and the manual of rpy2.
    """
    r = interface()
    names, index, column = open_frame(frame, "given")
    if len(set(names)) < len(names):
        raise DataError("The frame repeats a column name. Rename one of them.")
    columns = r.ListSexpVector([_to_vector(column(name), name) for name in names])
    rows = r.NULL
    is_default = index.equals(pd.RangeIndex(len(index)))
    if not is_default and index.inferred_type in ("integer", "string") and index.is_unique:
        rows = _to_vector(pd.Series(index), "index")
        rows = rows if isinstance(rows, r.IntSexpVector) else _text(index.map(str), "index")
    result = call(_DATA_FRAME, columns, _text(names, "names"), rows, len(index))

    from rpy2.robjects import DataFrame

    return DataFrame(result)


def _to_vector(series: "pd.Series[Any]", name: str) -> Any:
    if isinstance(series.dtype, pd.CategoricalDtype):
        # R spells numbers and truth values itself, so that its levels match its own constants.
        levels = pd.Series(series.cat.categories)
        return call(
            "function(x, labels, ordered) factor(x, seq_along(labels), labels, ordered = ordered)",
            _integers(series.cat.codes.to_numpy().astype(int) + 1),
            _to_vector(levels, name) if _kind(levels) in ("b", "i", "f") else _text(levels, name),
            bool(series.cat.ordered),
        )
    missing, kind = series.isna().to_numpy(), _kind(series)
    if kind in ("b", "i", "u"):
        present = np.array(
            series[~missing].tolist() if series.dtype == object else series[~missing]
        )
        largest = max(-int(present.min(initial=0)), int(present.max(initial=0)))
        if largest > 2**53:
            raise DataError(
                f"Column {quoted(name)} has integers too large for R to hold exactly. "
                "Convert it to text."
            )
        if largest < 2**31:
            values = np.full(len(series), _NA_INTEGER)
            values[~missing] = present
            return call("as.logical" if kind == "b" else "identity", _integers(values))
    if kind in ("f", "i", "u"):
        return to_doubles(series.to_numpy(dtype=float, na_value=np.nan))
    if kind == "m":
        seconds = to_doubles(_seconds(pd.to_timedelta(series)))
        return call('function(x) as.difftime(x, units = "secs")', seconds)
    if kind == "M":
        return _moments(series)
    if kind == "text":
        codes, labels = pd.factorize(series)
        positions = _integers(np.where(codes < 0, _NA_INTEGER, codes + 1))
        return call("function(labels, at) labels[at]", _text(labels, name), positions)
    raise DataError(
        f"Column {quoted(name)} is of a type, or a mix of types, that R has no vector for. "
        "Convert it to numbers, text, truth values or dates."
    )


def _kind(series: "pd.Series[Any]") -> str:
    if series.dtype.kind in "biufmM":
        return series.dtype.kind
    types = set(map(type, series.dropna()))
    classes: dict[str, Any] = {
        "text": str,
        "b": (bool, np.bool_),
        "i": numbers.Integral,
        "f": (numbers.Real, decimal.Decimal),
        "M": (datetime.date, np.datetime64),
        "m": datetime.timedelta,
    }
    return next((k for k, known in classes.items() if all(issubclass(t, known) for t in types)), "")


def _moments(series: "pd.Series[Any]") -> Any:
    zones = {str(getattr(moment, "tzinfo", None)) for moment in series.dropna().head(1)}
    zone = str(getattr(series.dtype, "tz", None) or next(iter(zones), None))
    if series.dtype.kind == "O" and all(type(day) is datetime.date for day in series.dropna()):
        # pandas 2 would parse them as nanoseconds, which end in 2262.
        series = pd.Series(np.array(series.where(series.notna(), None), dtype="datetime64[s]"))
    seconds = _seconds(pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC").as_unit("s"))
    if zone == "None" and not np.nan_to_num(seconds % 86400).any():
        return call(".Date", to_doubles(seconds / 86400))
    return call(
        'function(x, zone) .POSIXct(x, if (zone %in% OlsonNames()) zone else "UTC")',
        to_doubles(seconds),
        _NO_ZONE if zone == "None" else zone,
    )


def _seconds(durations: Any) -> Any:
    return (durations / pd.Timedelta(seconds=1).as_unit("s")).to_numpy(dtype=float, na_value=np.nan)


def _integers(values: Any) -> Any:
    vector = interface().IntSexpVector
    return vector.from_memoryview(values.astype(np.int32).data) if len(values) else vector([])


def to_doubles(values: Any) -> Any:
    vector = interface().FloatSexpVector
    raw = vector.from_memoryview(np.array(values).data) if len(values) else vector([])
    return call("function(x) replace(x, is.nan(x), NA)", raw)


def _text(values: Any, name: str) -> Any:
    texts = [str(value) for value in values]
    check_text(texts, name)
    return strings(texts)


def check_text(texts: list[str], name: str) -> None:
    for text in texts:
        if "\0" in text or text.encode(errors="ignore").decode() != text:
            raise DataError(
                f"{quoted(name)} has {quoted(text)}, but text in R cannot hold a NUL or half a "
                "character. Clean that value."
            )


def from_r(obj: Any) -> Any:
    """An R data.frame as a pandas DataFrame, or an R vector as a Series.

    Integers and logicals with missing values become pandas' nullable types, and factors become
    Categoricals with their levels in order.

    Args:
        obj: An rpy2 object.

    Examples:
        >>> from procova.rbridge import from_r, to_r
        >>> from_r(to_r({"dose": [0, 10]}))["dose"].tolist()
        [0, 10]

    References:
        The R Language Definition, on vectors, factors and data frames; and the manual of rpy2.
    """
    if not isinstance(obj, interface().Sexp):
        raise DataError(f"from_r needs an R object from rpy2, not {type(obj).__name__}.")
    if call(_KIND, obj)[0] != "frame":
        series = _from_vector(obj, "the vector")
        names = call("function(x) as.character(if (!is.list(x)) names(x))", obj)
        return series.set_axis(_from_vector(names, "names")) if len(names) else series
    names = _from_vector(call("function(x) as.character(names(x))", obj), "names").tolist()
    columns = call("function(x) unname(as.list(x))", obj)
    frame = pd.DataFrame(
        dict(enumerate(map(_from_vector, columns, (f"column {quoted(name)}" for name in names)))),
        index=pd.RangeIndex(call("nrow", obj)[0]),
    ).set_axis(names, axis=1)
    rows = call('function(x) if (.row_names_info(x) > 0) attr(x, "row.names") else integer()', obj)
    return frame.set_axis(pd.Index(_from_vector(rows, "row names"))) if len(rows) else frame


def _from_vector(vector: Any, subject: str) -> "pd.Series[Any]":
    kind = call(_KIND, vector)[0]
    if kind in ("double", "integer", "logical", "character"):
        blanked = "function(x, gaps) replace(as.vector(unclass(x)), gaps, NA)"
        vector = call(blanked, vector, call(_GAPS, vector))
    if kind == "double":
        return pd.Series(numbers_of(vector))
    if kind in ("integer", "logical"):
        values = pd.Series(numbers_of(vector))
        plain, nullable = ("int64", "Int64") if kind == "integer" else ("bool", "boolean")
        return values.astype(pd.api.types.pandas_dtype(nullable if values.hasnans else plain))
    if kind in ("character", "factor", "ordered"):
        labels, codes = call(
            """function(x) {
              labels <- if (is.factor(x)) levels(x) else unique(as.character(x))
              labels <- labels[!is.na(labels)]
              list(enc2utf8(labels), match(as.character(x), labels, nomatch = 0) - 1)
            }""",
            vector,
        )
        positions, levels = numbers_of(codes).astype(int), pd.Index(list(labels))
        if kind == "character":
            return pd.Series(np.array([*labels, None], dtype=object)[positions]).infer_objects()
        return pd.Series(pd.Categorical.from_codes(positions, levels, ordered=kind == "ordered"))
    if kind == "duration":
        seconds = numbers_of(call('function(x) as.numeric(x, units = "secs")', vector))
        return pd.Series(_microseconds(seconds, subject).view("timedelta64[us]"))
    if kind in ("date", "time"):
        seconds = numbers_of(call("as.POSIXct", vector))
        moments = pd.Series(_microseconds(seconds, subject).view("datetime64[us]"))
        zone = call('function(x) c(intersect(attr(x, "tzone")[1], OlsonNames()), "UTC")', vector)[0]
        if kind == "date" or zone == _NO_ZONE:
            return moments
        return moments.dt.tz_localize("UTC").dt.tz_convert(zone)
    raise DataError(
        f"from_r reads data frames and vectors of numbers, text, logicals, factors and dates, but "
        f"{subject} is of type {kind}. Convert it in R first."
    )


def numbers_of(vector: Any) -> Any:
    """Through doubles, because rpy2 would give an integer NA as −2147483648."""
    doubles = call("function(x) { x <- as.double(unclass(x)); replace(x, is.na(x), NaN) }", vector)
    return np.array(doubles.memoryview()) if len(doubles) else np.zeros(0)


def _microseconds(seconds: Any, subject: str) -> Any:
    missing = np.isnan(seconds)
    if (np.abs(seconds[~missing]) > 9e12).any():
        raise DataError(f"{subject} has an infinite or impossibly distant time. Make it NA in R.")
    whole = np.floor(np.where(missing, 0, seconds))
    counts = whole.astype(np.int64) * 10**6 + np.round(np.nan_to_num(seconds - whole) * 1e6).astype(
        np.int64
    )
    return np.where(missing, np.iinfo(np.int64).min, counts)

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from procova import DataError
from procova.r.runtime import call
from procova.rbridge import from_r, to_r

pytestmark = pytest.mark.usefixtures("r")

MOMENTS = pd.to_datetime(["1960-02-29 23:59:59.25", None, "2024-07-01 12:00:00.00"]).as_unit("us")
FRAME = pd.DataFrame(
    {
        "double": [1.5, np.nan, -np.inf],
        "integer": pd.array([-(2**31) + 1, None, 3], dtype="Int64"),
        "complete": [1, 2, 3],
        "logical": pd.array([True, None, False], dtype="boolean"),
        "flag": [True, False, True],
        "text": ["NA", None, "Tromsø 東京 😀"],
        "factor": pd.Categorical(["é", None, "NA"], categories=["é", "unused", "NA"]),
        "ordered": pd.Categorical(["low", "high", None], ["low", "high"], ordered=True),
        "date": MOMENTS.normalize(),
        "naive": MOMENTS,
        "zoned": MOMENTS.tz_localize("Europe/Oslo"),
        "duration": pd.to_timedelta([90, None, 0.5], unit="s").as_unit("us"),
        'âge `"\n': [0.1, 0.2, 0.3],
    }
)
IN_R = r"""function() setNames(data.frame(
  c(1.5, NA, -Inf), c(-2147483647L, NA, 3L), 1:3, c(TRUE, NA, FALSE), c(TRUE, FALSE, TRUE),
  c("NA", NA, "Troms\u00f8 \u6771\u4eac \U{1f600}"),
  factor(c("\u00e9", NA, "NA"), c("\u00e9", "unused", "NA")),
  ordered(c("low", "high", NA), c("low", "high")),
  as.Date(c("1960-02-29", NA, "2024-07-01")),
  as.POSIXct(c("1960-02-29 23:59:59.25", NA, "2024-07-01 12:00:00"), "GMT"),
  as.POSIXct(c("1960-02-29 23:59:59.25", NA, "2024-07-01 12:00:00"), "Europe/Oslo"),
  as.difftime(c(90, NA, 0.5), units = "secs"), c(0.1, 0.2, 0.3)
), c("double", "integer", "complete", "logical", "flag", "text", "factor", "ordered", "date",
     "naive", "zoned", "duration", "\u00e2ge `\"\n"))"""


def identical(first, second):
    return call("identical", first, second)[0]


def test_to_r_gives_what_r_would_write():
    assert identical(to_r(FRAME), call(IN_R))
    assert to_r(FRAME).nrow == 3


def test_from_r_gives_what_pandas_would_write():
    pd.testing.assert_frame_equal(from_r(call(IN_R)), FRAME)


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.astype(object),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda f: {name: f[name] for name in f},
    ],
)
def test_other_containers(convert):
    plain = FRAME.drop(columns=["factor", "ordered", "double"])
    assert identical(to_r(convert(plain)), to_r(plain))


def test_level_order_from_polars():
    frame = pl.DataFrame({"dose": pl.Series(["low", None], dtype=pl.Enum(["none", "low"]))})
    assert list(from_r(to_r(frame))["dose"].cat.categories) == ["none", "low"]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.head(0)[["double", "factor"]],
        FRAME.head(1),
        FRAME.iloc[[2, 0]],
        FRAME.set_axis([*"abc"]),
    ],
)
def test_sizes_and_row_names(frame):
    pd.testing.assert_frame_equal(
        from_r(to_r(frame)), frame, check_dtype=False, check_index_type=False
    )


def test_values_at_the_edges():
    frame = {
        "big": [-(2**31), 2**40],
        "exact": [Decimal("1.5"), None],
        "day": [datetime.date(1, 1, 1), datetime.date(9999, 12, 31)],
        "nothing": [None, None],
    }
    back = from_r(to_r(frame))
    assert back["big"].tolist() == frame["big"]
    assert back["exact"][0] == 1.5
    assert back["day"].dt.date.tolist() == frame["day"]
    assert back["nothing"].isna().all()


def test_vectors_from_r():
    assert from_r(call("function() c(a = 1L, b = NA)")).to_dict() == {"a": 1, "b": None}
    assert from_r(call('function() iconv("\\u00e9", "UTF-8", "latin1")'))[0] == "é"
    assert from_r(call('function() addNA(factor(c("a", NA)))')).isna().tolist() == [False, True]
    assert from_r(call('function() as.POSIXlt("2020-01-02 03:00", "UTC")'))[0] == pd.Timestamp(
        "2020-01-02 03:00Z"
    )
    assert from_r(call('function() as.difftime(2, units = "weeks")'))[0] == pd.Timedelta(days=14)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([2**60, 1], "too large"),
        ([1, "a"], "mix of types"),
        ([1j, 2], "no vector"),
        (["a\0b", ""], "NUL"),
    ],
)
def test_what_r_cannot_hold(values, message):
    with pytest.raises(DataError, match=f"'bad'.*{message}"):
        to_r({"bad": values})


@pytest.mark.parametrize(
    "source", ["list(1)", "diag(2)", "data.frame(a = I(list(1, 2)))", "mean", "NULL"]
)
def test_what_pandas_is_not_given(source):
    with pytest.raises(DataError, match="Convert it in R first"):
        from_r(call(f"function() {source}"))

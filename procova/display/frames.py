"""The one shape of every table of estimates, and of every column of predictions."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from procova.estimation.arrays import Array, Mask
from procova.estimation.inference import Inference


def estimate_frame(
    table: Inference, labels: Iterable[object], name: str | None = None
) -> pd.DataFrame:
    index = pd.Index(list(labels), name=name)
    return pd.DataFrame(np.column_stack(table), index=index, columns=list(Inference._fields))


def with_gaps(
    values: Array, kept: Mask, index: "pd.Index[Any]", name: str | None = None
) -> "pd.Series[float]":
    """Values of the kept rows, spread over all the rows, with NaN in the others."""
    spread = np.full(len(index), np.nan)
    spread[kept] = values
    return pd.Series(spread, index=index.copy(), name=name)

"""The one shape of every table of estimates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from procova.estimation.arrays import Array
from procova.estimation.inference import Inference


def estimate_frame(
    table: Inference,
    labels: Iterable[object],
    name: str | None = None,
    df: Array | float | None = None,
) -> pd.DataFrame:
    """Degrees of freedom that are given row by row make a last column."""
    index = pd.Index(list(labels), name=name)
    frame = pd.DataFrame(np.column_stack(table), index=index, columns=list(Inference._fields))
    return frame.assign(df=df) if isinstance(df, np.ndarray) and df.ndim else frame

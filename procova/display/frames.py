"""The one shape of every table of estimates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from procova.estimation.inference import Inference


def estimate_frame(
    table: Inference, labels: Iterable[object], name: str | None = None
) -> pd.DataFrame:
    index = pd.Index(list(labels), name=name)
    return pd.DataFrame(np.column_stack(table), index=index, columns=list(Inference._fields))

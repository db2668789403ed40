"""The descriptions that SAS, Stata, SPSS and R keep beside a column's name."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from procova.data.reading.labels import clean

KEY = "variable_labels"


class ByColumn(dict[str, str]):
    """pandas deep-copies `attrs` in every operation, which is slow for a long plain dict."""

    def __deepcopy__(self, memo: object) -> "ByColumn":
        return ByColumn(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a pickled frame opens without procova


def with_variable_labels(frame: pd.DataFrame, labels: Iterable[object]) -> pd.DataFrame:
    """`labels` has one for each column. What is not text, or is blank, is no label."""
    texts = (clean(label) if isinstance(label, str) else "" for label in labels)
    if found := ByColumn((name, t) for name, t in zip(frame.columns, texts, strict=True) if t):
        frame.attrs[KEY] = found
    return frame

"""An order of rows that depends on neither the order given, the units nor the labels."""

import numpy as np

from procova.estimation.arrays import Array, Codes


def order_by_targets(features: Array, *targets: Array) -> Codes:
    """Rows in order of the `targets`, which may have gaps, and ties in order of a linear score.

    The score weighs each standardized column by its correlation with the targets, so it is the
    same however the columns are arranged, scaled or reversed.
    """
    columns = _standardized(features)
    signal = _standardized(np.column_stack(targets)).sum(axis=1)
    score = columns @ (signal @ columns) / len(signal)
    return np.lexsort((*columns.round(9).T, score.round(9), *targets[::-1]))


def _standardized(columns: Array) -> Array:
    low = np.nanmin(columns, axis=0)
    spans = np.nanmax(columns, axis=0) - low
    unit = (columns - low) / np.where(spans > 0, spans, 1)
    unit -= np.nanmean(unit, axis=0)
    unit /= np.where(spans > 0, np.nanstd(unit, axis=0), 1)
    return np.asarray(np.nan_to_num(unit, copy=False))

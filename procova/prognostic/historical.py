"""Checks that the historical data is what the theory needs: other people, all untreated."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from procova.errors import DataError, listed, quoted, warn
from procova.estimation.arrays import Array, Mask
from procova.formula.arms import Arms
from procova.formula.table import Table
from procova.formula.values import Factor, as_factor, as_numbers, match_level


def check_untreated(historical: Table, arms: Arms) -> None:
    if arms.column not in historical:
        return
    factor = as_factor(historical.column(arms.column))
    control = arms.levels[0]
    others = [
        level
        for level in factor.used_levels
        if str(level).strip() and match_level(level, [control]) is None
    ]
    if others:
        raise DataError(
            f"The historical data must hold controls only, but {quoted(arms.column)} is "
            f"{listed(others)}, not the control {quoted(control)}, in "
            f"{historical.describe(factor.codes_in(others) >= 0)}. Remove the treated rows, or "
            "drop the column if all are controls. If the arms are misread, pass treatment= or "
            "control=."
        )


def warn_if_repeated(controls: Table, historical: Table, columns: Sequence[str]) -> None:
    """Warn if most of the trial's controls reappear, more often than chance would have it."""
    found = np.ones(len(controls), dtype=bool)
    for name in columns:
        own, past = _comparable(controls, historical, name)
        # Hashing the trial's few values, not the historical many, keeps this one cheap pass.
        found &= pd.Index(own).isin(past[pd.Index(past).isin(own)])
        if found.mean() <= 0.5:
            return
    own_rows, past_rows = (np.zeros(len(t), dtype=np.uint64) for t in (controls, historical))
    for name in columns:
        own, past = _comparable(controls, historical, name)
        own_rows, past_rows = _mixed(own_rows, own), _mixed(past_rows, past)
    repeats = int(pd.Index(own_rows).isin(past_rows).sum())
    # With few distinct values, strangers match too: as often as historical rows match each other.
    twinned: Mask = pd.Index(past_rows).duplicated(keep=False)
    chance = (twinned.sum() + 1) / (len(twinned) + 1)
    if repeats > len(controls) / 2 and special.bdtrc(repeats - 1, len(controls), chance) < 1e-6:
        warn(
            f"{repeats:,} of the trial's {len(controls):,} control rows are repeated in the "
            "historical data. The standard errors need the two to be independent: remove the "
            "trial's participants from the historical data."
        )


def _comparable(controls: Table, historical: Table, name: str) -> tuple[Array, Array]:
    own, past = controls.column(name), historical.column(name)
    if isinstance(own, Factor) or isinstance(past, Factor):
        levels = as_factor(past)
        return as_factor(own).codes_in(levels.levels) * 1.0, levels.codes * 1.0
    return as_numbers(own), as_numbers(past)


def _mixed(hashes: NDArray[np.uint64], values: Array) -> NDArray[np.uint64]:
    canonical = np.where(np.isnan(values), np.nan, values + 0.0)  # one NaN, and no −0
    return np.asarray(pd.util.hash_array(hashes + canonical.view(np.uint64)))

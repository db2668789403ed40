"""Whether rows that should be new to a score are among those that it was learned on."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from procova.errors import DataError, listed, quoted, warn
from procova.estimation.arrays import BLOCK_ROWS, Array, Mask
from procova.formula.arms import MAX_ARMS, NAMED_LIKE_ARMS
from procova.formula.table import Table
from procova.formula.values import Factor, as_factor, as_numbers
from procova.prognostic.score.first_stage import FirstStage


def check_new_controls(stage: FirstStage, table: Table) -> None:
    """Rows that validate a score must be untreated, and new to it."""
    for name in filter(NAMED_LIKE_ARMS.fullmatch, table.names):
        levels = None if name in stage.design.kinds else table.few_levels(name, MAX_ARMS)
        if levels and len(levels) > 1:
            warn(
                f"{quoted(name)} has {listed(levels)} in the validation data. The score predicts "
                "the outcome under control, so keep only the controls."
            )
    if stage.source is None:
        return
    historical = stage.source.table
    found, alone, twinned = _matches(table, historical)
    if _beyond(1 / math.e, alone) or _beyond((twinned.sum() + 1) / (len(twinned) + 1), found):
        warn(
            f"{found.sum():,} of these {len(table):,} rows are among those that the score was "
            "learned on, so its accuracy is overstated. To cross-validate, call validate() with "
            "no data."
        )


def check_trial_is_new(trial: Table, is_control: Mask, historical: Table) -> None:
    """Look for the trial's own rows. With few distinct values, strangers match too."""
    found, n_controls = np.ones(len(trial), dtype=bool), np.count_nonzero(is_control)
    for name in historical.names:
        own, past = _comparable(trial, historical, name)
        found &= _is_among(own, past)
        among_controls = np.count_nonzero(found & is_control)
        among_others = np.count_nonzero(found) - among_controls
        if 2 * among_controls <= n_controls and 2 * among_others <= len(trial) - n_controls:
            return
    found, alone, twinned = _matches(trial, historical)
    if _beyond(1 / math.e, treated := alone[~is_control]):
        raise DataError(
            f"{treated.sum():,} of the trial's treated rows are repeated in the historical data, "
            "which must hold controls only. Learn the score on other people."
        )
    # Strangers match about as often as historical rows match each other, or treated rows do.
    chance = max(
        (matches.sum() + 1) / (len(matches) + 1) for matches in (twinned, found[~is_control])
    )
    if _beyond(chance, controls := found[is_control]):
        warn(
            f"{controls.sum():,} of the trial's {len(controls):,} control rows are repeated in the "
            "historical data. The standard errors need the two to be independent: remove the "
            "trial's participants from the historical data."
        )


def _is_among(own: Array, past: Array) -> Mask:
    """A missing value matches another."""
    if len(past) > BLOCK_ROWS:
        # Hashing the trial's few values, not the historical many, keeps this one cheap pass.
        return pd.Index(own).isin(past[pd.Index(past).isin(own)])
    ordered = np.sort(past)  # NaN last, where searchsorted looks for it too
    nearest = ordered.take(ordered.searchsorted(own), mode="clip")
    return np.asarray((nearest == own) | (np.isnan(own) & np.isnan(nearest)))


def _matches(table: Table, historical: Table) -> tuple[Mask, Mask, Mask]:
    """The rows that are in the historical data; those that are in each just once; and the
    historical rows that have a twin.

    However crowded the data, at most 1/e of strangers have exactly one match.
    """
    own_rows, past_rows = (np.zeros(len(t), dtype=np.uint64) for t in (table, historical))
    for name in historical.names:
        own, past = _comparable(table, historical, name)
        own_rows, past_rows = _mixed(own_rows, own), _mixed(past_rows, past)
    rows, twinned = pd.Index(own_rows), pd.Index(past_rows).duplicated(keep=False)
    alone = rows.isin(past_rows[~twinned]) & ~rows.duplicated(keep=False)
    return rows.isin(past_rows), alone, twinned


def _beyond(chance: float, matches: Mask) -> bool:
    tail = special.bdtrc(matches.sum() - 1, len(matches), chance)
    return bool(matches.mean() > 0.5 and tail < 1e-6)


def _comparable(rows: Table, historical: Table, name: str) -> tuple[Array, Array]:
    own, past = rows.column(name), historical.column(name)
    if isinstance(own, Factor) or isinstance(past, Factor):
        levels = as_factor(past)
        return as_factor(own).codes_in(levels.levels) * 1.0, levels.codes * 1.0
    return as_numbers(own), as_numbers(past)


def _mixed(hashes: NDArray[np.uint64], values: Array) -> NDArray[np.uint64]:
    canonical = np.where(np.isnan(values), np.nan, values + 0.0)  # one NaN, and no −0
    return np.asarray(pd.util.hash_array(hashes + canonical.view(np.uint64)))

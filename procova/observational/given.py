"""Check predictions that were made elsewhere, and line them up with the rows and the arms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import DataError, OptionError, counted, listed, quoted, warn
from procova.estimation.arrays import Array
from procova.formula.table import Table
from procova.formula.values import Factor, Level, as_numbers, match_level
from procova.observational.cohort import Cohort
from procova.observational.nuisance import Predictions

KINDS = ("outcome", "propensity")
# Loose enough for probabilities that were rounded, or clipped, before they came here.
SUM_TOLERANCE = 0.05
# A correlation this many standard errors below 0 is no accident.
REVERSED = -5


def read_predictions(given: Any, cohort: Cohort) -> Predictions:
    if not (isinstance(given, Mapping) and set(given) == set(KINDS)):
        found = f"has {listed(given) or 'nothing'}" if isinstance(given, Mapping) else "is not"
        raise OptionError(
            'predictions must be a dict, {"outcome": frame, "propensity": frame}, each with a '
            f"row for each unit and a column for each arm. This one {found}."
        )
    outcome, propensity = (_read(given[kind], kind, cohort) for kind in KINDS)
    _check_probabilities(propensity, "propensity", "", cohort)
    if cohort.units.binary:
        _check_probabilities(outcome, "outcome", " of a 0/1 outcome", cohort)
    _check_sums(propensity, cohort)
    _check_direction(propensity, cohort)
    _check_accuracy(outcome, cohort)
    return Predictions(outcome, propensity)


def _read(frame: Any, kind: str, cohort: Cohort) -> Array:
    name, levels = f'predictions["{kind}"]', cohort.arms.levels
    wanted = (
        f"{name} must have {counted(len(cohort.index), 'row')}, one for each row of the data, and "
        f"a column for each arm, named {listed(levels)}"
    )
    if isinstance(frame, np.ndarray | pd.Series | list | tuple):
        frame = _named_columns(frame, levels, wanted)
    table = Table(frame, f"{kind} prediction")
    columns = {_arm_named(column, levels): column for column in table.names}
    if len(table) != len(cohort.index):
        raise DataError(f"{wanted}, but it has {counted(len(table), 'row')}.")
    if len(table.names) != len(levels) or set(columns) != set(levels):
        raise DataError(f"{wanted}, but its columns are {listed(table.names)}.")
    if isinstance(frame, pd.DataFrame) or any(
        isinstance(each, pd.Series) for each in (frame.values() if isinstance(frame, dict) else ())
    ):
        _check_index(table.index, cohort.index, name)
    rows = table.where(cohort.sample.kept)
    values = np.empty((len(levels), len(rows)))
    for arm, level in enumerate(levels):
        column = rows.column(columns[level])
        if isinstance(column, Factor):
            raise DataError(f"Column {quoted(columns[level])} of {name} must hold numbers.")
        values[arm] = as_numbers(column)
        if (wrong := ~np.isfinite(values[arm])).any():
            raise DataError(
                f"{name} is missing or infinite for arm {quoted(level)} in "
                f"{cohort.rows.describe(wrong)}. Every row needs a prediction under every arm."
            )
    return values


def _named_columns(values: Any, levels: tuple[Level, ...], wanted: str) -> dict[str, Any]:
    """An array has no names, so it serves only where sorted order puts the control first."""
    shape = getattr(values, "shape", None)
    if shape is None or len(shape) != 2 or shape[1] != len(levels):
        found = f"is a {type(values).__name__}" if shape is None else f"has shape {shape}"
        raise DataError(f"{wanted}, but it {found}.")
    if list(levels) != sorted(levels):
        raise DataError(
            f"{wanted}. An array does not say which column is which arm: pass "
            "pandas.DataFrame(array, columns=[...])."
        )
    return dict(zip(map(str, levels), np.asarray(values).T, strict=True))


def _arm_named(column: str, levels: tuple[Level, ...]) -> Level | None:
    if (level := match_level(column, levels)) is not None:
        return level
    try:
        return match_level(float(column), levels)  # "1.0" for the arm 1
    except (ValueError, OverflowError):
        return None


def _check_index(theirs: "pd.Index[Any]", ours: "pd.Index[Any]", name: str) -> None:
    """Rows are matched by position, so an index that says otherwise is a mistake."""
    if theirs.equals(ours):
        return
    is_default = theirs.equals(pd.RangeIndex(len(theirs)))
    if not is_default or (ours.is_unique and ours.isin(theirs).all()):
        raise DataError(
            f"The index of {name} is not the data's, so their rows may not line up. Reorder it "
            "with .loc[data.index], or use .set_axis(data.index) if it is already in order."
        )


def _check_probabilities(values: Array, kind: str, reason: str, cohort: Cohort) -> None:
    if (wrong := (values.min(axis=0) < 0) | (values.max(axis=0) > 1)).any():
        raise DataError(
            f'predictions["{kind}"]{reason} must be probabilities, in [0, 1], but they run from '
            f"{values.min():.4g} to {values.max():.4g}, and are outside in "
            f"{cohort.rows.describe(wrong)}. Convert logits or percentages, or clip them."
        )


def _check_sums(propensity: Array, cohort: Cohort) -> None:
    if not (wrong := np.abs(propensity.sum(axis=0) - 1) > SUM_TOLERANCE).any():
        return
    message = (
        'predictions["propensity"] does not add up to 1 over the arms in '
        f"{cohort.rows.describe(wrong)}. Give each arm its own probability; if they come from "
        "separate models, divide each row by its sum."
    )
    if wrong.mean() > 0.5:
        raise DataError(message)
    warn(message)


def _check_accuracy(predicted: Array, cohort: Cohort) -> None:
    outcome, arms = cohort.units.outcome, cohort.units.arms
    with np.errstate(all="ignore"):
        own = (outcome - predicted[arms, np.arange(len(arms))]) ** 2
        excess = own - (outcome - cohort.units.observed_means[arms]) ** 2
        is_worse = excess.mean() * np.sqrt(len(excess)) > -REVERSED * excess.std()
    if is_worse:
        warn(
            'predictions["outcome"] is clearly further from the outcome than each arm\'s mean '
            "is. Check that its rows are in the data's order, that its columns are not swapped, "
            "and that it is in the outcome's unit."
        )


def _check_direction(propensity: Array, cohort: Cohort) -> None:
    for arm, values in enumerate(propensity):
        members, spread = cohort.units.arms == arm, values.std()
        gap = values[members].mean() - values[~members].mean()
        if spread > 1e-9 and gap / spread * np.sqrt(len(values) * members.var()) < REVERSED:
            warn(
                f"The rows in arm {quoted(cohort.arms.levels[arm])} have a lower propensity for "
                'it than the other rows do. Check that the columns of predictions["propensity"] '
                "are not swapped."
            )
            return

"""Long data: which rows are from before treatment, and whose they are."""

import re

import numpy as np

from procova.errors import DataError, listed, quoted
from procova.estimation.arrays import Array, Codes
from procova.formula.table import Table
from procova.formula.values import Level, as_factor

_BEFORE = re.compile(r"\s*(pre|before|baseline|0)([\s_-]*treatment)?\s*", re.IGNORECASE)
_AFTER = re.compile(r"\s*(post|after|follow[\s_-]?up)([\s_-]*treatment)?\s*", re.IGNORECASE)
_FLAGS_BEFORE = re.compile(
    r"^(is[_.]?)?(pre|before|baseline)([_.]?(treatment|period|flag))?$", re.I
)


def read_periods(table: Table, column: str) -> tuple[Level, Level]:
    """The level for before treatment, and the level for after."""
    factor = as_factor(table.column(column))
    levels = factor.used_levels
    if len(levels) != 2:
        found = f"only {listed(levels)}" if len(levels) < 2 else listed(levels)
        raise DataError(
            f"Period {quoted(column)} has {found if levels else 'no values'} in the observational "
            "data. It needs exactly two values: one for the outcome before treatment, and one for "
            "the outcome after."
        )
    if not factor.is_text:
        first, second = sorted(levels)
        if second == 1 and _FLAGS_BEFORE.search(column):
            raise DataError(
                f"By its name, {quoted(column)} is 1 or true before treatment, but a period's "
                "smaller value is taken as before. Give a column that is 0 before and 1 after."
            )
        return first, second
    readings = [
        (first, second)
        for first, second in (levels, levels[::-1])
        if _BEFORE.fullmatch(str(first)) or _AFTER.fullmatch(str(second))
    ]
    # An alphabetical order is nobody's choice.
    is_chosen = factor.ordered and list(levels) != sorted(levels)
    if len(readings) == 1 and is_chosen and readings[0] != levels:
        raise DataError(
            f"Column {quoted(column)} has the order {listed(levels)}, but its labels read the "
            'other way round. Code it 0 and 1, or "before" and "after".'
        )
    if len(readings) == 1:
        return readings[0]
    if factor.ordered:
        return levels[0], levels[1]
    raise DataError(
        f"Which period is before treatment? Column {quoted(column)} has {listed(levels)}. Code it "
        '0 and 1, or "before" and "after", or make it an ordered Categorical.'
    )


def check_trial_is_after(trial: Table, column: str, periods: tuple[Level, Level]) -> None:
    if column in trial:
        before = as_factor(trial.column(column)).codes_in(periods) == 0
        if before.any():
            raise DataError(
                f"Period {quoted(column)} is before treatment in {trial.describe(before)}. The "
                "trial needs one row a person, with the outcome after treatment: remove these rows."
            )


def read_units(table: Table, column: str, after: Codes, treated: Codes, features: Array) -> Codes:
    """Each row's person, counted from 0."""
    codes = as_factor(table.column(column)).codes
    if (codes < 0).any():
        raise DataError(f"Unit {quoted(column)} is infinite in {table.describe(codes < 0)}.")
    _, firsts, person = np.unique(codes, return_index=True, return_inverse=True)
    slots = 2 * person + after
    if (repeated := np.bincount(slots)[slots] > 1).any():
        raise DataError(
            f"Unit {quoted(column)} repeats within a period, in {table.describe(repeated)}. Keep "
            "one row for each person and period."
        )
    if (changed := treated != treated[firsts[person]]).any():
        raise DataError(
            f"A person's arm differs between the periods, in {table.describe(changed)}. In both "
            "rows give the treatment that the person went on to have."
        )
    if (changed := (features != features[firsts[person]]).any(axis=1)).any():
        raise DataError(
            f"A person's covariates differ between the periods, in {table.describe(changed)}. In "
            "both rows give their values before treatment."
        )
    return np.asarray(person)

"""People within randomized clusters, and the signs that a frame has clusters unannounced."""

import numpy as np

from procova.errors import DataError, counted, joined, quoted, warn
from procova.estimation.arrays import Codes
from procova.formula.table import Table
from procova.formula.values import as_factor, is_missing
from procova.panel.roster import Roster, differs_from_first

# A column is said to determine the start if shuffled starts would match it with a smaller chance.
_COINCIDENCE = 1e-6
# A column with one value for each start may only rename it, so it takes this many units a start.
MANY_UNITS = 10


def read_people(table: Table, unit: str, roster: Roster) -> Codes:
    """Each row's person. The same label in two clusters is two people."""
    if (missing := table.missing(unit)).any():
        raise DataError(
            f"The unit {quoted(unit)} is missing in {table.describe(missing)}. Fill it in, or "
            "pass unit=None."
        )
    codes = as_factor(table.column(unit)).codes
    people = np.unique(roster.unit_of_row * (codes.max() + 1) + codes, return_inverse=True)[1]
    visits = people * (roster.period_of_row.max() + 1) + roster.period_of_row
    if (repeated := differs_from_first(np.arange(len(visits), dtype=float), visits)).any():
        raise DataError(
            f"There are duplicate rows for one {quoted(unit)} in one cluster and period: "
            f"{table.describe(repeated)}. Remove them, or pass unit=None if that column does not "
            "identify a person."
        )
    return people


def check_personal(table: Table, name: str, roster: Roster, people: Codes | None) -> None:
    """A covariate that varies within a cluster must describe its people, and not its periods."""
    value = table.column(name)
    if people is not None and (changed := differs_from_first(value, people)).any():
        raise DataError(
            f"The covariate {quoted(name)} changes within a person, as in "
            f"{table.describe(changed)}. Treatment could have changed it, so use its value from "
            "before randomization, or remove it. If the unit's column does not identify a person, "
            "pass unit=None."
        )
    if not differs_from_first(value, roster.cell_of_row).any():
        raise DataError(
            f"The covariate {quoted(name)} varies within {roster.name(roster.varying(value))}, and "
            "only between periods. Treatment could have changed it, so use its value from before "
            "randomization in every row of a cluster, or remove it."
        )


def warn_of_unnamed_clusters(roster: Roster, cohorts: Codes) -> None:
    """Units that share a column's value and never differ in start were randomized together."""
    shares, found = np.bincount(cohorts) / len(cohorts), {}
    fewest = len(shares) + (roster.clustered or len(cohorts) < MANY_UNITS * len(shares))
    for name in roster.baseline.names:
        value = roster.baseline.column(name)
        known = ~is_missing(value)
        groups, own = as_factor(value).codes[known], cohorts[known]
        count = len(np.unique(groups))
        if count < fewest or 2 * count > len(groups):
            continue
        is_surprising = (len(groups) - count) * np.log(shares @ shares) < np.log(_COINCIDENCE)
        if is_surprising and not differs_from_first(own.astype(float), groups).any():
            found[name] = count
    if found:
        names = sorted(found, key=lambda name: -found[name])
        described = joined([f"{quoted(n)} ({counted(found[n], 'value')})" for n in names], "or", 3)
        warn(
            f"All {roster.noun}s with one value of {described} have the same start. If whole "
            f'groups were randomized, pass cluster="{names[0]}": shuffling {len(cohorts):,} '
            f"{roster.noun}s singly gives p-values that are far too small. If the column only "
            "restates the start, remove it from the data."
        )

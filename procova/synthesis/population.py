"""The observational people who meet a condition, for the average effect among them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from procova.errors import (
    DataError,
    MissingDataWarning,
    OptionError,
    ProcovaError,
    counted,
    listed,
    quoted,
    silenced_warnings,
    suggestion,
    warn,
)
from procova.estimation.arrays import Codes
from procova.formula.conditions import read_condition, select_rows
from procova.formula.nodes import Name, Node
from procova.formula.scope import Scope
from procova.formula.syntax import parse_formula
from procova.formula.table import Table
from procova.synthesis.data import Data

PARTS = ("all", "inside", "outside")


def copy_columns(table: Table) -> pd.DataFrame:
    """The frame as it was at the fit, since a condition may name any of its columns."""
    columns = {}
    for name in table.names:
        # The error is for a repeated name, or a type that no condition could use.
        with suppress(ProcovaError), silenced_warnings():
            columns[name] = table.series(name).reset_index(drop=True)
    return pd.DataFrame(columns).set_axis(table.index)


def people_meeting(text: str, frame: pd.DataFrame, data: Data, scope: Scope) -> Codes:
    condition, table = read_condition(text, "population"), Table(frame, "observational")
    if text.isidentifier() and text not in table and text not in scope.variables:
        raise OptionError(
            f'population must be {listed(PARTS)}, or a condition such as "age > 60", not '
            f"{quoted(text)}.{suggestion(text, PARTS)}"
        )
    names = _columns(condition.parts, table)
    outcome = _columns([parse_formula(data.formula).left], table) - set(data.observational.columns)
    if after := sorted(names & outcome):
        raise DataError(
            f"population cannot use the outcome, {listed(after)}, which treatment may have "
            "changed. Choose people by what was known before treatment."
        )
    selected, own = select_rows(condition, table, scope), data.observational
    person, rows = own.people.of_row, table.where(own.sample.kept)
    kept, undecided = selected.kept[own.sample.kept], selected.undecided[own.sample.kept]
    chosen = np.bincount(person, kept) > 0
    if (refused := chosen[person] & ~kept & ~undecided).any():
        raise DataError(
            f"population holds in one of a person's two periods and not in the other: see "
            f"{rows.describe(refused)}. Choose people by what was known before treatment."
        )
    if not chosen.any():
        raise DataError(
            f"Every row in which {quoted(text)} holds was dropped for a missing value. Choose a "
            'wider population, or refit with missing="impute".'
        )
    if unknown := len(np.unique(person[undecided & ~chosen[person]])):
        warn(
            f"Left {counted(unknown, 'observational participant')} out of the population, since "
            f"{quoted(text)} is missing for them.",
            MissingDataWarning,
        )
    if others := sorted(names - {*own.columns, data.arms.column}):
        warn(
            f"population uses {listed(others)}, which the formula does not. The average is right "
            "only if the effect does not depend on that, given the covariates. If it may, add it "
            "after '|'."
        )
    return np.flatnonzero(chosen)


def _columns(nodes: Sequence[Node], table: Table) -> set[str]:
    names = {part.name for node in nodes for part in node.walk() if isinstance(part, Name)}
    return names.intersection(table.names)

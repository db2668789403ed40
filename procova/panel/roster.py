"""The units of a long frame: their rows, their baseline columns, and ways to choose some."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import (
    DataError,
    FormulaError,
    OptionError,
    counted,
    joined,
    listed,
    quoted,
    shorten,
)
from procova.estimation.arrays import Array, Codes, Mask
from procova.formula.evaluation import evaluate_finite
from procova.formula.nodes import Name
from procova.formula.outcome import read_numbers
from procova.formula.scope import Scope
from procova.formula.syntax import parse_formula
from procova.formula.table import Table
from procova.formula.values import Factor, Logical, Value, as_level, as_numbers, is_missing
from procova.formula.variables import Variable, resolve
from procova.panel.periods import Periods


def differs_from_first(value: Value, groups: Codes) -> Mask:
    """The rows whose value is not that of their group's first row. Missing counts as a value."""
    cells = value.codes if isinstance(value, Factor) else as_numbers(value)
    missing, rows = is_missing(value), np.arange(len(groups))
    first = np.full(groups.max(initial=0) + 1, len(groups))
    np.minimum.at(first, groups, rows)
    rows = first[groups]
    return np.asarray((cells != cells[rows]) & ~(missing & missing[rows]))


def name_cells(cells: Codes, roster: "Roster", periods: Periods) -> str:
    """Such as "unit 7 in period 2", for positions in the table of units by periods."""
    phrases = [""] * len(cells)
    for position, cell in enumerate(cells[:5]):
        unit, period = divmod(int(cell), len(periods))
        phrases[position] = (
            f"{roster.noun} {quoted(roster.labels[unit])} in period {quoted(periods.name(period))}"
        )
    return joined(phrases, most=5)


def _is_one_column(values: object) -> bool:
    return len(getattr(values, "shape", [0])) == 1 and not isinstance(values, bytes | dict)


@dataclass(frozen=True)
class Roster:
    """A unit is what was randomized. If it is a cluster, it has many rows in a period."""

    labels: "pd.Index[Any]"  # sorted
    unit_of_row: Codes
    period_of_row: Codes
    clustered: bool
    index: "pd.Index[Any]"  # the frame's
    baseline: Table  # a row for each unit, with the columns that are constant within units
    others: tuple[str, ...]  # the frame's other columns, the start among them

    @property
    def noun(self) -> str:
        return "cluster" if self.clustered else "unit"

    @property
    def cell_of_row(self) -> Codes:
        """Each row's position in the table of units by periods."""
        return np.asarray(self.unit_of_row * (self.period_of_row.max() + 1) + self.period_of_row)

    @property
    def first_rows(self) -> Codes:
        """One row of the frame for each unit."""
        return np.unique(self.unit_of_row, return_index=True)[1]

    def name(self, chosen: Mask) -> str:
        """Such as "2 units (7 and 12)"."""
        shown = listed(self.labels[chosen].tolist(), most=5)
        return f"{counted(int(chosen.sum()), self.noun)} ({shown})"

    def having(self, rows: Mask | Codes) -> Mask:
        """The units that have any of the `rows`."""
        return np.bincount(self.unit_of_row[rows], minlength=len(self.labels)) > 0

    def varying(self, value: Value) -> Mask:
        """The units whose rows do not all have one value."""
        return self.having(differs_from_first(value, self.unit_of_row))

    def choose(self, chosen: object, option: str, scope: Scope) -> Mask:
        """Units from a condition, from truth values by unit or by row, or from their labels."""
        if isinstance(chosen, str):
            mask = self._from_condition(chosen, option, scope)
        elif isinstance(chosen, Iterable) and _is_one_column(chosen):
            values = chosen if isinstance(chosen, pd.Series) else pd.Series(list(chosen))
            if len(values) and pd.api.types.infer_dtype(values) == "boolean":
                mask = self._from_truths(values, isinstance(chosen, pd.Series), option)
            else:
                mask = self._from_labels(values, option)
        else:
            raise OptionError(
                f'{option} must be a condition such as "age > 60", a list of units, or truth '
                f"values for the units or the rows, not {type(chosen).__name__}."
            )
        if not mask.any():
            raise OptionError(f"{option} selects no unit.")
        return mask

    def numbers(self, text: object, option: str, scope: Scope) -> tuple[str, Array]:
        """A covariate as a formula would write it, and its value for each unit."""
        if not isinstance(text, str):
            raise OptionError(f"{option} must be a column's name, not {type(text).__name__}.")
        variable = self._variable(text, option, scope)
        values = evaluate_finite(variable, self.baseline, {})
        if isinstance(values, Factor):
            raise DataError(
                f"{option} must be a number, but {quoted(text)} holds labels. Test each with "
                f'subgroup="{variable.expression.text} == {quoted(values.used_levels[0])}".'
            )
        return variable.expression.text, read_numbers(variable, self.baseline, "covariate")

    def _variable(self, text: str, option: str, scope: Scope) -> Variable:
        if text in self.baseline or text in self.others:
            text = text if text.isidentifier() else f"`{text}`"
        try:
            node = parse_formula(f"{text} ~ 1").left
        except FormulaError:
            raise FormulaError(
                f"{option} cannot be read: {quoted(text)}. Write it as in a formula, with & and | "
                "for 'and' and 'or', and `backticks` around a name with spaces."
            ) from None
        names = [part.name for part in node.walk() if isinstance(part, Name)]
        if barred := [name for name in names if name in self.others]:
            raise DataError(
                f"{option} cannot use {listed(barred)}. It may use only what was fixed before "
                f"randomization: columns with one value for each {self.noun}, other than the start."
            )
        return resolve(node, [self.baseline], scope)

    def _from_condition(self, text: str, option: str, scope: Scope) -> Mask:
        value = evaluate_finite(self._variable(text, option, scope), self.baseline, {})
        values = value.values if isinstance(value, Logical) else value
        if isinstance(values, Factor) or values.ndim > 1 or not np.isin(values, (0, 1)).all():
            raise OptionError(
                f"{option} must be true or false for each unit, and {shorten(text)} is not. "
                'Write a condition, such as "age > 60" or "site == \'Lund\'".'
            )
        return np.asarray(values == 1)

    def _from_truths(self, values: "pd.Series[Any]", labelled: bool, option: str) -> Mask:
        if values.isna().any():
            raise DataError(f"{option} is missing in {counted(values.isna().sum(), 'place')}.")
        truths, index = values.to_numpy(dtype=bool), values.index
        if len(truths) == len(self.index):
            if labelled and not index.equals(self.index):
                if not (index.is_unique and (place := index.get_indexer(self.index)).min() >= 0):
                    raise DataError(f"{option} is a Series whose index is not the frame's.")
                truths = truths[place]
            if (varying := self.varying(truths.astype(float))).any():
                raise DataError(
                    f"{option} varies within {self.name(varying)}. It must take "
                    f"or leave each {self.noun} whole."
                )
            return np.asarray(truths[self.first_rows])
        if len(truths) != len(self.labels):
            raise OptionError(
                f"{option} has {counted(len(truths), 'truth value')}, but there are "
                f"{counted(len(self.labels), 'unit')} and {counted(len(self.index), 'row')}."
            )
        if not labelled:
            return truths
        if not (index.is_unique and (place := index.get_indexer(self.labels)).min() >= 0):
            raise DataError(
                f"{option} is a Series with a value for each unit, but its index is not the "
                f"units' labels. Index it by {quoted(self.labels.name)}."
            )
        return np.asarray(truths[place])

    def _from_labels(self, values: "pd.Series[Any]", option: str) -> Mask:
        wanted = [str(as_level(value)) for value in values]
        if len(wanted) in (len(self.labels), len(self.index)) and set(wanted) <= {"0", "1"}:
            raise OptionError(
                f"{option} holds 0 and 1, which would be read as units' labels. Write it as "
                "truth values, with == 1."
            )
        place = pd.Index([str(label) for label in self.labels]).get_indexer(pd.Index(wanted))
        if (place < 0).any():
            raise DataError(
                f"{option} names {listed(values[place < 0].tolist())}, but "
                f"{quoted(self.labels.name)} has no such unit."
            )
        return np.isin(np.arange(len(self.labels)), place)

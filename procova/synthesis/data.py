"""From a formula and two frames to checked arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import DataError, FormulaError, OptionError, counted, listed, quoted, warn
from procova.estimation.arrays import Array, Codes
from procova.formula.arms import Arms, read_arms
from procova.formula.conditioned import Conditioned, read_conditioned
from procova.formula.missing import Sample, fill, learn_fills, settle_missing
from procova.formula.outcome import read_numbers
from procova.formula.scope import Scope
from procova.formula.screening.screen import screen_values
from procova.formula.table import Table
from procova.formula.text_checks import check_blanks, check_same_kind
from procova.formula.values import Level, Value, as_factor
from procova.formula.variables import column_variable
from procova.synthesis.covariates import Covariates, learn_covariates
from procova.synthesis.people import People, from_long, from_wide, pair_by_covariates
from procova.synthesis.periods import check_trial_is_after, read_periods, read_units

FEWEST_ROWS = 5  # in a cell, or in an arm of the trial
WHEN = ("before", "after")


@dataclass(frozen=True)
class Layout:
    """The columns that say where the outcome before treatment is."""

    pre: str | None
    period: str | None
    unit: str | None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.pre, self.period, self.unit) if name is not None]


@dataclass(frozen=True)
class DataSet:
    people: People
    columns: Mapping[str, Value]  # the covariates' own columns, for each person
    sample: Sample
    index: "pd.Index[Any]"  # of the frame, dropped rows included


@dataclass(frozen=True)
class Data:
    formula: str
    outcome: str
    arms: Arms
    layout: Layout
    covariates: Covariates
    observational: DataSet
    trial: DataSet | None
    periods: tuple[Level, Level] | None  # before and after, in long data


def read_data(
    formula: str,
    observational: Table,
    trial: Table | None,
    scope: Scope,
    layout: Layout,
    control: object,
    missing: str,
    *,
    every_level: bool,
) -> Data:
    tables = [observational] if trial is None else [observational, trial]
    for name in layout.columns:
        is_swapped = trial is not None and name in trial
        observational.require(
            name, " The trial has it, and goes first: are the two swapped?" * is_swapped
        )
    model = read_conditioned(formula, tables, scope, layout.columns)
    _check_roles(model, layout)
    if trial is not None:
        for name in (model.treatment, *model.outcome.columns, *model.covariates.columns):
            check_same_kind(name, trial, observational)
    arms = _two_arms(tables, model.treatment, control)
    if layout.pre is not None and observational.missing(layout.pre).all():
        raise DataError(
            f"There is no outcome before treatment: column {quoted(layout.pre)} is missing in "
            "every observational row. Fill it in, or name another with pre=."
        )

    essential = [column_variable(model.treatment), *model.outcome.variables]
    extra = [[column_variable(name) for name in layout.columns], []]
    variables = model.covariates.variables
    samples = [
        settle_missing(table, essential + own, variables, missing)
        for table, own in zip(tables, extra, strict=False)
    ]
    before = [] if layout.pre is None else [column_variable(layout.pre)]
    for table, sample, own in zip(tables, samples, (before, []), strict=False):
        is_wide = table is trial or layout.period is None
        screen_values(
            table, sample, model.outcome, [*variables, *own], arm=arms.column, one_row_each=is_wide
        )
    # Each data set is filled from its own values: the population's mean may be ineligible.
    fills = [learn_fills(table, variables) if missing == "impute" else {} for table in tables]
    used = [
        fill(table.where(sample.kept), sample.imputed, own)
        for table, sample, own in zip(tables, samples, fills, strict=True)
    ]
    covariates, features = learn_covariates(
        model.covariates, used, fills[0], missing, every_level=every_level
    )
    people = [_observed(model, arms, layout, tables, used[0], features[0])]
    if trial is not None:
        people.append(_randomized(model, arms, used[1], features[1]))
    sets = []
    for table, sample, rows, each in zip(tables, samples, used, people, strict=True):
        own_rows = rows.take(each.rows)
        columns = {name: own_rows.column(name) for name in model.covariates.columns}
        sets.append(DataSet(each, columns, sample, table.index))
    randomized = None if trial is None else sets[1]
    periods = None if layout.period is None else read_periods(observational, layout.period)
    _check_before(people[0].outcomes)
    label = model.outcome.label
    return Data(model.text, label, arms, layout, covariates, sets[0], randomized, periods)


def _check_before(outcomes: Array) -> None:
    before, both = outcomes[~np.isnan(outcomes[:, 0]), 0], outcomes[~np.isnan(outcomes).any(axis=1)]
    if not np.ptp(before):
        found = f"it is {before[0]:g} for everyone"
    elif len(both) and (both[:, 0] == both[:, 1]).all():
        found = "it is a copy of the outcome after"
    else:
        return
    raise DataError(
        f"There is no outcome before treatment: {found}. The method needs it to see the "
        "confounding. Check the column, or use ate() on the observational data."
    )


def _check_roles(model: Conditioned, layout: Layout) -> None:
    if not model.covariates.terms:
        raise FormulaError(
            "There are no covariates after '|'. Name those that the effect, or entry to the "
            "trial, depends on. Both data sets must have them."
        )
    taken = {
        model.treatment: "the treatment",
        **dict.fromkeys(model.outcome.columns, "the outcome"),
    }
    for option, name in vars(layout).items():
        if name in taken:
            raise OptionError(
                f"{option}={quoted(name)} is already part of {taken[name]}. Name another column. "
                "The formula's left side is the outcome itself, not its change from baseline."
            )
        if name in model.covariates.columns and option != "pre":
            raise FormulaError(f"{quoted(name)} is the {option}, so it cannot be after '|'.")
        if name is not None:
            taken[name] = f"{option}="
    if layout.pre is not None and len(model.outcome.columns) > 1:
        raise FormulaError(
            f"The outcome uses {listed(model.outcome.columns)}, and pre= can stand for only one "
            "column. Compute the outcome before and after treatment as two columns."
        )
    if layout.pre in model.covariates.columns:
        warn(
            f"{quoted(layout.pre)} is both the outcome before treatment and a covariate. The two "
            "regressions before treatment then only repeat it, and show nothing of the confounding."
        )


def _two_arms(tables: list[Table], column: str, control: object) -> Arms:
    found = []
    for table in tables:
        check_blanks(table, column, essential=True)
        found.append(levels := as_factor(table.column(column)).used_levels)
        if len(levels) > 2:
            raise DataError(
                f"Treatment {quoted(column)} has {len(levels):,} arms in the {table.role} data "
                f"({listed(levels)}), and this method compares exactly two. Keep the rows of two "
                "arms, or merge arms."
            )
        if len(levels) < 2:
            only = f"only one arm, {listed(levels)}," if levels else "no values"
            raise DataError(
                f"Treatment {quoted(column)} has {only} in the {table.role} data, so the other "
                "arm's cells are empty. Both data sets need treated people and controls."
            )
    if set(found[0]) != set(found[-1]):
        raise DataError(
            f"Treatment {quoted(column)} has {listed(found[1])} in the trial, but "
            f"{listed(found[0])} in the observational data. Code the arms alike in both."
        )
    return read_arms(tables[-1], column, control)


def _outcome(model: Conditioned, table: Table) -> Array:
    values = model.outcome.response(table, "gaussian")
    model.outcome.check_row_by_row(table, "its scale would differ between periods and data sets")
    return values


def _observed(
    model: Conditioned,
    arms: Arms,
    layout: Layout,
    tables: list[Table],
    rows: Table,
    features: Array,
) -> People:
    treated, outcome = arms.codes(rows), _outcome(model, rows)
    if layout.period is None:
        assert layout.pre is not None
        _check_cells(arms, np.tile(treated, 2), np.repeat([0, 1], len(rows)))
        before = _before(model, rows, layout.pre)
        return from_wide(features, treated, np.column_stack([before, outcome]))
    periods = read_periods(tables[0], layout.period)
    for trial in tables[1:]:
        check_trial_is_after(trial, layout.period, periods)
    after = as_factor(rows.column(layout.period)).codes_in(periods)
    if (after < 0).any():
        raise DataError(
            f"Period {quoted(layout.period)} is infinite in {rows.describe(after < 0)}."
        )
    _check_cells(arms, treated, after)
    model.outcome.response(rows.where(after == 1), "gaussian")  # refuses a constant
    if layout.unit is None:
        person = pair_by_covariates(features, treated, outcome, after)
    else:
        person = read_units(rows, layout.unit, after, treated, features)
    return from_long(features, treated, outcome, after, person)


def _before(model: Conditioned, rows: Table, pre: str) -> Array:
    """The outcome before treatment, through whatever function the formula applies after."""
    (variable,), (column,) = model.outcome.variables, model.outcome.columns
    if rows.kind(pre) != rows.kind(column):
        raise DataError(
            f"Column {quoted(pre)} holds {rows.kind(pre)}, but {quoted(column)} holds "
            f"{rows.kind(column)}. They must be one measurement, before and after treatment."
        )
    if variable.label == column:
        return read_numbers(column_variable(pre), rows, "outcome before treatment")
    try:
        return read_numbers(variable, rows.replacing({column: rows.column(pre)}), "outcome")
    except DataError as error:
        raise DataError(f"With {quoted(pre)} in place of {quoted(column)}: {error}") from None


def _check_cells(arms: Arms, treated: Codes, after: Codes) -> None:
    sizes = np.bincount(2 * after + treated, minlength=4)
    if sizes.min() < FEWEST_ROWS:
        period, arm = divmod(int(sizes.argmin()), 2)
        found = counted(int(sizes.min()), "usable row") if sizes.min() else "no usable rows"
        advice = "Add rows, or check the filter that made the data."
        if not sizes[1] and sizes[3]:
            advice = "In the rows before treatment too, give the arm that the person went on to."
        raise DataError(
            f"The observational data has {found} for arm {quoted(arms.levels[arm])} "
            f"{WHEN[period]} treatment. Each of the four period-by-arm cells needs at least "
            f"{FEWEST_ROWS}. {advice}"
        )


def _randomized(model: Conditioned, arms: Arms, rows: Table, features: Array) -> People:
    treated = arms.codes(rows)
    sizes = np.bincount(treated, minlength=2)
    if sizes.min() < FEWEST_ROWS:
        raise DataError(
            f"Arm {quoted(arms.levels[int(sizes.argmin())])} of the trial has "
            f"{counted(int(sizes.min()), 'usable row')}, and each arm needs at least "
            f'{FEWEST_ROWS}. With no trial to speak of, pass None for it and method="cdd".'
        )
    return from_wide(features, treated, _outcome(model, rows)[:, None])

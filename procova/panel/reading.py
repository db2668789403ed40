"""From a formula and a laid-out panel to the outcomes, covariates and strata."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from procova.errors import (
    DataError,
    FormulaError,
    counted,
    joined,
    listed,
    quoted,
    silenced_warnings,
    warn,
)
from procova.estimation.arrays import Array, Codes, Mask, group_means, own_group_mean
from procova.estimation.scaling import varying_columns
from procova.formula.design import Terms, learn_design
from procova.formula.missing import settle_missing
from procova.formula.nodes import Node
from procova.formula.outcome import Outcome, resolve_outcome
from procova.formula.scope import Scope
from procova.formula.screening.screen import screen_values
from procova.formula.sides import read_right_side
from procova.formula.table import Table
from procova.formula.text_checks import check_blanks
from procova.formula.values import as_factor
from procova.formula.variables import Variable
from procova.panel.clusters import check_personal
from procova.panel.experiment import as_features
from procova.panel.gaps import PanelMissing
from procova.panel.roster import Roster

# A covariate that differs between the cohorts with a chance below this gets a warning.
_IMBALANCE = 1e-5
# One that has one value in each cohort, with a chance below this, was made from the start.
_COINCIDENCE = 1e-3


def read_outcome(
    left: Node, table: Table, roster: Roster, start: str, scope: Scope, missing: PanelMissing
) -> tuple[Outcome, Array, Mask]:
    """The outcome; its mean by unit and period, NaN in a gap; and the rows that have one."""
    outcome = resolve_outcome(left, [table], scope)
    if outcome.is_survival:
        raise FormulaError("A Surv outcome is for procova() only. Use a number or a 0/1 outcome.")
    if start in outcome.columns:
        raise FormulaError(f"The start {quoted(start)} cannot be in the outcome.")
    if missing == "raise":
        advice = 'If treatment played no part in which are missing, pass missing="ignore".'
        _check_complete(table, outcome.variables, roster, roster.unit_of_row, advice)
    measured = settle_missing(table, [], outcome.variables, "drop").kept
    table, cells = table.where(measured), roster.cell_of_row[measured]
    outcome.check_row_by_row(table, "one unit's start could change another's, and no test is exact")
    screen_values(table, None, outcome, (), one_row_each=False)
    values, size = outcome.response(table, "gaussian"), roster.period_of_row.max() + 1
    counts = np.bincount(cells, minlength=len(roster.labels) * size)
    means = np.where(counts, np.bincount(cells, values / counts[cells], len(counts)), np.nan)
    return outcome, means.reshape(-1, size), measured


def read_covariates(
    right: Node,
    table: Table,
    roster: Roster,
    barred: dict[str, str],
    scope: Scope,
    measured: Mask,
    people: Codes | None,
) -> tuple[Array, list[str]]:
    """φ and its columns' names. `barred` says what each column that may not be used is.

    A covariate that differs between a cluster's people is averaged over its `measured` rows.
    """
    dot = [name for name in table.names if name not in barred]
    side = read_right_side(right, [table], scope, dot)
    if side.offsets:
        raise FormulaError("offset(...) does not apply here. Subtract it, as in I(Y - x) ~ ...")
    if not side.terms.intercept:
        raise FormulaError("The model needs an intercept. Remove the formula's '- 1' or '0 +'.")
    rows, units = roster.baseline, np.arange(len(roster.labels))
    if roster.clustered and set(side.terms.columns) & set(roster.others):
        rows, units = table.where(measured), roster.unit_of_row[measured]
    for name in side.terms.columns:
        if name in barred:
            raise FormulaError(
                f"{quoted(name)} is {barred[name]}, so it cannot be a covariate. After the ~ "
                "list only what was known of a unit before randomization, or write 1."
            )
        if roster.clustered and name in roster.others:
            check_personal(table, name, roster, people)
        elif (varying := roster.varying(table.column(name))).any():
            raise DataError(
                f"The covariate {quoted(name)} varies within {roster.name(varying)}. "
                "Treatment could have changed it, so use its value from before randomization in "
                "every row of a unit, or remove it."
            )
        check_blanks(rows, name, essential=False)
    advice = "Fill in a covariate without regard to start or outcome, or remove it."
    _check_complete(rows, side.terms.variables, roster, units, advice)
    screen_values(rows, None, None, side.terms.variables, one_row_each=False)
    return _features(side.terms, rows, units, roster)


def _features(terms: Terms, rows: Table, units: Codes, roster: Roster) -> tuple[Array, list[str]]:
    # With a column for every level, the penalties treat all levels alike.
    design, values = learn_design(terms, rows, every_level=True)
    matrix = design.matrix(rows, values)[:, 1:]
    if rows is not roster.baseline:
        matrix = group_means(matrix, units, len(roster.labels))
    varying = varying_columns(matrix)
    names = np.array(design.names[1:], dtype=object)
    if not varying.all():
        warn(f"Dropped {listed(names[~varying])} from the model: the same for every {roster.noun}.")
    if varying.sum() + 2 > len(matrix):
        raise DataError(
            f"The formula makes {counted(int(varying.sum()) + 1, 'column')}, but there are only "
            f"{counted(len(matrix), roster.noun)}.{design.widest() or ' Use fewer terms.'}"
        )
    return as_features(matrix[:, varying]), list(names[varying])


def _check_complete(
    table: Table, variables: Sequence[Variable], roster: Roster, units: Codes, advice: str
) -> None:
    """`units` has the unit of each row of `table`."""
    with silenced_warnings():
        dropped = settle_missing(table, [], variables, "drop").dropped
    found = [
        f"{quoted(name)} for {roster.name(np.isin(np.arange(len(roster.labels)), units[gaps]))}"
        for name, gaps in dropped.items()
    ]
    if found:
        raise DataError(f"Values are missing: {joined(found, most=3)}. {advice}")


def read_strata(names: Sequence[str], table: Table, roster: Roster, cohorts: Codes) -> Codes:
    codes = np.zeros(len(cohorts), dtype=np.intp)
    for name in names:
        check_blanks(table, name, essential=True)
        if (varying := roster.varying(table.column(name))).any():
            raise DataError(
                f"The stratum {quoted(name)} varies within {roster.name(varying)}. "
                "Use the stratum in which each unit was randomized."
            )
        own = as_factor(table.column(name)).codes[roster.first_rows]
        if (own < 0).any():
            raise DataError(
                f"The stratum {quoted(name)} is missing for {roster.name(own < 0)}. Fill it in."
            )
        codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1]
    fixed = own_group_mean((cohorts != _first_in_group(cohorts, codes))[:, None], codes)[:, 0] == 0
    if fixed.all():
        raise DataError(
            f"Within each stratum of {listed(names)} all units have the same start, so the design "
            "cannot identify an effect. If whole clusters were randomized, name them with "
            "cluster= and not strata=."
        )
    if fixed.any():
        warn(
            f"{roster.name(fixed)} cannot be shuffled: their strata have one start. "
            "They add nothing to a test."
        )
    return codes


def _first_in_group(values: Codes, groups: Codes) -> Codes:
    return values[np.unique(groups, return_index=True)[1]][groups]


def check_randomized(features: Array, names: list[str], cohorts: Codes, strata: Codes) -> None:
    """Covariates cannot show that the start was randomized, but they can show that it was not."""
    columns = features[:, 1:] - own_group_mean(features[:, 1:], strata)
    totals = (columns**2).sum(axis=0)
    count = int(cohorts.max()) + 1
    between = np.bincount(cohorts) @ group_means(columns, cohorts, count) ** 2
    explained = between / np.maximum(totals, 1e-9)
    by_start = np.abs(features - own_group_mean(features, cohorts)).max(axis=0)[1:] < 1e-9
    for position in np.flatnonzero(by_start & (totals > 1e-9)):
        sizes = np.unique(features[:, position + 1].round(9), return_counts=True)[1]
        # The chance that shuffling the starts leaves each cohort with one value, at most.
        arrangements = special.gammaln(len(cohorts) + 1) - special.gammaln(sizes + 1).sum()
        if count * np.log(len(sizes)) - arrangements < np.log(_COINCIDENCE):
            raise DataError(
                f"The covariate {quoted(names[position])} is determined by the start, so the "
                "model would see what the tests shuffle. Remove it from the formula."
            )
    chances = special.chdtrc(count - 1, (len(cohorts) - strata.max() - 1) * explained)
    if suspects := [names[i] for i in np.flatnonzero(chances * len(names) < _IMBALANCE)]:
        warn(
            f"The cohorts differ in {listed(suspects)} far more than chance allows. The tests "
            "hold only if the start was randomized. If that was done within strata, pass strata=."
        )

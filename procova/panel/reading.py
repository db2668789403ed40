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
from procova.estimation.arrays import Array, Codes, group_means, own_group_mean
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
from procova.panel.experiment import as_features
from procova.panel.roster import Roster, name_units, varying_units

# A covariate that differs between the cohorts with a chance below this gets a warning.
_IMBALANCE = 1e-5
# One that has one value in each cohort, with a chance below this, was made from the start.
_COINCIDENCE = 1e-3


def read_outcome(
    left: Node, table: Table, roster: Roster, start: str, scope: Scope
) -> tuple[Outcome, Array]:
    """The outcome, and its values as units by periods."""
    outcome = resolve_outcome(left, [table], scope)
    if outcome.is_survival:
        raise FormulaError("A Surv outcome is for procova() only. Use a number or a 0/1 outcome.")
    if start in outcome.columns:
        raise FormulaError(f"The start {quoted(start)} cannot be in the outcome.")
    _check_complete(table, outcome.variables, roster, roster.rows)
    outcome.check_row_by_row(table, "one unit's start could change another's, and no test is exact")
    screen_values(table, None, outcome, (), one_row_each=False)
    return outcome, outcome.response(table, "gaussian")[roster.rows]


def read_covariates(
    right: Node, table: Table, roster: Roster, barred: dict[str, str], scope: Scope
) -> tuple[Array, list[str]]:
    """φ and its columns' names. `barred` says what each column that may not be used is."""
    dot = [name for name in table.names if name not in barred]
    side = read_right_side(right, [table], scope, dot)
    if side.offsets:
        raise FormulaError("offset(...) does not apply here. Subtract it, as in I(Y - x) ~ ...")
    if not side.terms.intercept:
        raise FormulaError("The model needs an intercept. Remove the formula's '- 1' or '0 +'.")
    for name in side.terms.columns:
        if name in barred:
            raise FormulaError(
                f"{quoted(name)} is {barred[name]}, so it cannot be a covariate. After the ~ "
                "list only what was known of a unit before randomization, or write 1."
            )
        if (varying := varying_units(table.column(name), roster.rows)).any():
            raise DataError(
                f"The covariate {quoted(name)} varies within {name_units(roster.labels, varying)}. "
                "Treatment could have changed it, so use its value from before randomization in "
                "every row of a unit, or remove it."
            )
        check_blanks(roster.baseline, name, essential=False)
    each_unit = np.arange(len(roster.labels))[:, None]
    _check_complete(roster.baseline, side.terms.variables, roster, each_unit)
    screen_values(roster.baseline, None, None, side.terms.variables, one_row_each=False)
    return _features(side.terms, roster.baseline)


def _features(terms: Terms, baseline: Table) -> tuple[Array, list[str]]:
    # With a column for every level, the penalties treat all levels alike.
    design, values = learn_design(terms, baseline, every_level=True)
    matrix = design.matrix(baseline, values)[:, 1:]
    varying = varying_columns(matrix)
    names = np.array(design.names[1:], dtype=object)
    if not varying.all():
        warn(f"Dropped {listed(names[~varying])} from the model: the same for every unit.")
    if varying.sum() + 2 > len(baseline):
        raise DataError(
            f"The formula makes {counted(int(varying.sum()) + 1, 'column')}, but there are only "
            f"{counted(len(baseline), 'unit')}.{design.widest() or ' Use fewer terms.'}"
        )
    return as_features(matrix[:, varying]), list(names[varying])


def _check_complete(
    table: Table, variables: Sequence[Variable], roster: Roster, rows: Codes
) -> None:
    with silenced_warnings():
        dropped = settle_missing(table, [], variables, "drop").dropped
    found = [
        f"{quoted(name)} for {name_units(roster.labels, np.isin(rows, gaps).sum(axis=1) > 0)}"
        for name, gaps in dropped.items()
    ]
    if found:
        raise DataError(
            f"Values are missing: {joined(found, most=3)}. Fill in a covariate without regard to "
            "start or outcome. Removing a unit for a missing outcome keeps the tests valid only "
            "if treatment played no part in the loss."
        )


def read_strata(names: Sequence[str], table: Table, roster: Roster, cohorts: Codes) -> Codes:
    codes = np.zeros(len(cohorts), dtype=np.intp)
    for name in names:
        check_blanks(table, name, essential=True)
        if (varying := varying_units(table.column(name), roster.rows)).any():
            raise DataError(
                f"The stratum {quoted(name)} varies within {name_units(roster.labels, varying)}. "
                "Use the stratum in which each unit was randomized."
            )
        own = as_factor(table.column(name)).codes[roster.rows[:, 0]]
        if (own < 0).any():
            raise DataError(
                f"The stratum {quoted(name)} is missing for {name_units(roster.labels, own < 0)}. "
                "Fill it in."
            )
        codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1]
    fixed = own_group_mean((cohorts != _first_in_group(cohorts, codes))[:, None], codes)[:, 0] == 0
    if fixed.all():
        raise DataError(
            f"Within each stratum of {listed(names)} all units have the same start, so the design "
            "cannot identify an effect. If whole clusters were randomized, they are the units: "
            "average each cluster in each period."
        )
    if fixed.any():
        warn(
            f"{name_units(roster.labels, fixed)} cannot be shuffled: their strata have one start. "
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

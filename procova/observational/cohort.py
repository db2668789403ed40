"""From a formula and a frame to the rows that are analysed, as checked arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from procova.errors import DataError, counted, quoted
from procova.estimation.arrays import Codes
from procova.formula.arms import MAX_ARMS, Arms, read_arms
from procova.formula.conditioned import read_conditioned
from procova.formula.design import learn_design
from procova.formula.missing import Sample, fill, learn_fills, settle_missing
from procova.formula.named_columns import NamedColumns
from procova.formula.outcome import Outcome
from procova.formula.scope import Scope
from procova.formula.screening.screen import screen_values
from procova.formula.table import Table
from procova.formula.variables import column_variable
from procova.observational.clusters import check_cluster_counts, check_role, read_clusters
from procova.observational.nuisance import Units

# The outcome's spread must lie between this and its inverse, or its variance would be lost.
_SMALLEST_SPREAD = 1e-100


@dataclass(frozen=True)
class Cohort:
    formula: str
    outcome: Outcome
    arms: Arms
    assigned: Codes  # this and the index are for every row of the frame; -1 is a missing arm
    index: "pd.Index[Any]"
    sample: Sample
    rows: Table  # this and the rest are for the analysed rows; it has no columns, only their labels
    units: Units
    columns: NamedColumns  # of the features
    cluster: str | None  # its column

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.columns.names


def read_cohort(
    formula: str,
    table: Table,
    scope: Scope,
    control: object,
    missing: str,
    cluster: str | None = None,
) -> Cohort:
    parsed = read_conditioned(formula, [table], scope, [] if cluster is None else [cluster])
    terms = parsed.covariates
    _check_discrete(table, parsed.treatment)
    arms = read_arms(table, parsed.treatment, control)
    essential = [column_variable(arms.column), *parsed.outcome.variables]
    if cluster is not None:
        table.require(cluster, " Name the column with cluster=.")
        check_role(cluster, parsed)
        essential.append(column_variable(cluster))
    sample = settle_missing(table, essential, terms.variables, missing)
    screen_values(
        table,
        sample,
        parsed.outcome,
        terms.variables,
        arm=arms.column,
        one_row_each=cluster is None,
    )
    rows = table.where(sample.kept)
    if sample.imputed:
        rows = fill(rows, sample.imputed, learn_fills(table, terms.variables))
    outcome = parsed.outcome.response(rows, "gaussian")
    if not _SMALLEST_SPREAD < outcome.max() / 2 - outcome.min() / 2 < 1 / _SMALLEST_SPREAD:
        raise DataError(
            f"The outcome {quoted(parsed.outcome.label)} is too large or too small for its "
            "variance to be computed. Rescale it."
        )
    assigned = arms.codes(table)
    check_arm_sizes(arms, assigned[sample.kept], 2, "an arm needs 2, and one for each of the folds")
    # Every level has a column, so that no learner depends on which level is the reference.
    design, values = learn_design(terms, rows, every_level=True)
    if terms.intercept:
        design = design.without(np.arange(design.size) == 0)
    units = Units.of(design.matrix(rows, values), outcome, assigned[sample.kept], arms.levels)
    if cluster is not None:
        units = replace(units, clusters=read_clusters(rows, cluster, units))
        check_cluster_counts(arms, units, cluster, 2, "a standard error needs 2")
    return Cohort(
        parsed.text,
        parsed.outcome,
        arms,
        assigned,
        table.index,
        sample,
        rows.snapshot(()),
        units,
        design.named_columns,
        cluster,
    )


def _check_discrete(table: Table, column: str) -> None:
    table.column(column)  # a type that cannot be read has a message of its own
    levels = table.few_levels(column, MAX_ARMS)
    if levels is None:
        raise DataError(
            f"Treatment {quoted(column)} has more than {MAX_ARMS} different values, so it looks "
            "continuous. ate() compares discrete arms: group the values into a few, in a new "
            "column."
        )
    if len(levels) < 2:
        found = f"only one arm, {quoted(levels[0])}" if levels else "no values"
        raise DataError(
            f"Treatment {quoted(column)} has {found}, and a comparison needs two arms. Check the "
            "filter that made the data, and the column before '|'."
        )


def check_arm_sizes(arms: Arms, codes: Codes, least: int, rule: str) -> None:
    sizes = np.bincount(codes, minlength=len(arms.levels))
    if sizes.min() >= least:
        return
    fewer = "Use fewer folds, merge" if sizes.min() >= 2 else "Merge"
    continuous = ""
    if len(sizes) > 2 and np.median(sizes) < least:
        continuous = " If the treatment is continuous, group its values into a few arms."
    raise DataError(
        f"Arm {quoted(arms.levels[int(sizes.argmin())])} of {quoted(arms.column)} has "
        f"{counted(int(sizes.min()), 'usable row')}, and {rule}. {fewer} it with another arm, or "
        f"remove its rows.{continuous}"
    )

"""One coding of the covariates, for the observational data, the trial and any new rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from procova.errors import DataError, FormulaError, listed, quoted, shorten, warn
from procova.estimation.arrays import Array
from procova.estimation.scaling import varies
from procova.formula.coding import FactorCoding
from procova.formula.design import Design, Terms, learn_design, pooled_error
from procova.formula.evaluation import evaluate_finite
from procova.formula.missing import fill
from procova.formula.new_rows import NewRows, read_new_rows
from procova.formula.table import Frame, Table
from procova.formula.values import Level, as_factor
from procova.formula.variables import Variable

MOST_COLUMNS = 500


@dataclass(frozen=True)
class Covariates:
    variables: tuple[Variable, ...]
    design: Design
    low: Array  # of each column, over both data sets
    high: Array
    fills: Mapping[str, Level]
    missing: str

    def scaled(self, features: Array) -> Array:
        return (features - self.low) / (self.high - self.low)

    def of_new_rows(self, frame: Frame) -> tuple[Array, NewRows]:
        """The features of the rows that can be used, and which rows those are."""
        new = read_new_rows(frame, [self.design], covariates=self.variables, missing=self.missing)
        rows = fill(new.kept, new.sample.imputed, self.fills)
        features = self.design.matrix(rows)
        beyond = (features < self.low) | (features > self.high)
        if beyond.any():
            names = [self.design.names[column] for column in np.flatnonzero(beyond.any(axis=0))]
            warn(
                f"In {rows.describe(np.asarray(beyond.any(axis=1)))}, {listed(names, 'or')} is "
                "outside the range of the data that was fitted. The effect there is an "
                "extrapolation of the regressions, which no data supports."
            )
        return features, new


def learn_covariates(
    terms: Terms,
    tables: Sequence[Table],
    fills: Mapping[str, Level],
    missing: str,
    *,
    every_level: bool,
) -> tuple[Covariates, list[Array]]:
    """Also returns each table's features. The observational data comes first."""
    observational, *others = tables
    terms = Terms(True, terms.variables, terms.terms)
    design, values = learn_design(terms, observational, every_level=every_level)
    for variable in design.pooled:
        raise pooled_error(variable)
    design = design.without(np.arange(design.size) == 0)
    if design.size > MOST_COLUMNS:
        raise FormulaError(
            f"The covariates would take {design.size:,} columns, and the limit is "
            f"{MOST_COLUMNS}.{design.widest() or ' Use fewer terms.'}"
        )
    for trial in others:
        _check_levels(design, trial)
    matrices = [design.matrix(observational, values), *map(design.matrix, others)]
    low = np.min([each.min(axis=0) for each in matrices], axis=0)
    high = np.max([each.max(axis=0) for each in matrices], axis=0)
    constant = ~varies(high, high - low)
    if constant.all():
        raise DataError(
            "No covariate varies, so there is nothing to generalize along. After '|' name those "
            "that the effect, or entry to the trial, depends on."
        )
    if constant.any():
        names = [design.names[column] for column in np.flatnonzero(constant)]
        warn(f"Dropped {listed(names)} from the covariates, for being the same in every row.")
    covariates = Covariates(
        terms.variables, design.without(constant), low[~constant], high[~constant], fills, missing
    )
    return covariates, [each[:, ~constant] for each in matrices]


def _check_levels(design: Design, trial: Table) -> None:
    for variable, coding in design.codings.items():
        if not isinstance(coding, FactorCoding):
            continue
        label = shorten(variable.label)
        found = as_factor(evaluate_finite(variable, trial, design.states)).used_levels
        if extra := [level for level in found if level not in coding.levels]:
            raise DataError(
                f"Covariate {quoted(label)} has {listed(extra)} in the trial, but the "
                f"observational rows that can be used have only {listed(coding.levels)}. Recode "
                f"or remove these trial rows, or remove {label} from the formula."
            )
        if absent := [level for level in coding.levels if level not in found]:
            value = f'"{absent[0]}"' if isinstance(absent[0], str) else str(absent[0]).upper()
            number = label if isinstance(absent[0], bool) else f"{label} == {value}"
            raise DataError(
                f"Covariate {quoted(label)} has {listed(absent)} in the observational data, but "
                f"the trial rows that can be used have only {listed(found)}. If the two are coded "
                "differently, recode them. If the trial excluded these patients and you mean to "
                f"extrapolate to them, give the covariate as numbers, as in as.numeric({number})."
            )

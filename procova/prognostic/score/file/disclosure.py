"""What a model file's figures would give away in combination. docs/model-file.md has the reasons.

Nearly every figure is a total over the analysed rows, so the danger is a combination of totals
that only one or two rows contribute to.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from procova.errors import NotAvailableError, counted, listed, quoted, silenced_warnings
from procova.estimation.arrays import Array, Codes
from procova.estimation.decomposition import column_centres, redundant_columns
from procova.estimation.isolation import (
    orthonormal_basis,
    smallest_set_apart,
    sole_exception,
    widened,
)
from procova.formula.coding import FactorCoding
from procova.formula.missing import used_as_codes
from procova.formula.table import Table
from procova.formula.values import Level, as_factor
from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.first_stage import FirstStage
from procova.prognostic.score.profile import SMALLEST_COUNT

# A mean and a variance give both values of a pair.
RECOVERABLE = 2
_WAY_OUT = "Merge rare levels, simplify the formula, or remove"


@dataclass(frozen=True)
class Disclosure:
    stage: FirstStage
    rule: Content  # the part of the file that scores a row

    @cached_property
    def rows(self) -> Table:
        assert self.stage.source is not None
        return self.stage.source.rows()

    @cached_property
    def matrix(self) -> Array:
        with silenced_warnings():
            return self.stage.design.matrix(self.rows)

    @cached_property
    def basis(self) -> Array:
        """Of the columns whose totals the file holds."""
        matrix, constant = self.matrix, self.stage.design.constant_columns
        if not self.stage.scorer.is_regression:
            # A learner's design has no intercept, and may be wide enough to span anything.
            is_wide = 2 * matrix.shape[1] > len(matrix)
            matrix = np.column_stack([np.ones(len(matrix)), matrix[:, :0] if is_wide else matrix])
            matrix, constant = matrix[:, ~redundant_columns(matrix, 1)], 1
        return orthonormal_basis(matrix, column_centres(matrix, constant))

    def check(self) -> list[str]:
        """Refuse a file that would give away a row. Returns cautions about what comes close."""
        for name in self.stage.design.kinds:
            if (observed := int(np.count_nonzero(~self.rows.missing(name)))) < SMALLEST_COUNT:
                raise NotAvailableError(
                    f"Column {quoted(name)} is observed in only {counted(observed, 'row')}, whose "
                    "values a model file would give away. Remove it, or use more historical data."
                )
        if "stack" in self.rule:
            return [*self._rows_in_a_learner(self.rule["stack"]["parts"]), *self._exceptions()]
        return [*self._rows_set_apart(), *self._exceptions(), *self._too_many_figures()]

    def _describe(self, positions: Codes) -> str:
        return self.rows.describe(np.isin(np.arange(len(self.rows)), positions))

    def _rows_set_apart(self) -> list[str]:
        few = smallest_set_apart(self.basis, SMALLEST_COUNT - 1)
        if few is None:
            return []
        if len(few) == 1:  # its residual is 0, so it is the null vector of the covariance
            raise NotAvailableError(
                f"The model fits {self._describe(few)} exactly (the only one with its level, say), "
                f"so a model file would give away its covariates and outcome. {_WAY_OUT} the row."
            )
        apart = f"The model sets {self._describe(few)} apart from the rest, as a rare level would"
        if len(few) <= RECOVERABLE:
            raise NotAvailableError(
                f"{apart}. A model file would give away their mean and variance, and so both "
                f"outcomes. {_WAY_OUT} the rows."
            )
        # In a small sample any few rows are set apart, by the number of coefficients alone.
        if len(self.rows) - self.basis.shape[1] < SMALLEST_COUNT:
            return []
        return [f"{apart}, so its file says much about them. {_WAY_OUT} the rows."]

    def _rows_in_a_learner(self, parts: list[Content]) -> list[str]:
        """A learner's file has no covariance, so a rare level shows only in its slope and mean."""
        leaves = [part["smallest_leaf"] for part in parts if "trees" in part]
        if leaves and min(leaves) < SMALLEST_COUNT:
            raise NotAvailableError(
                f"A tree has a leaf of only {counted(min(leaves), 'historical row')}, whose "
                f"outcomes a model file would give away. A leaf needs {SMALLEST_COUNT}: use 50 "
                'historical rows or more, or learner="forest" or "ridge".'
            )
        matrix, has_slopes = self.matrix, len(leaves) < len(parts)
        indicators = ((matrix == 0) | (matrix == 1)).all(axis=0)
        unusual = matrix != np.median(matrix, axis=0)
        counts = unusual.sum(axis=0)
        rare = (counts > 0) & (counts <= RECOVERABLE) & (has_slopes | ~indicators)
        if not rare.any():
            return []
        first = int(np.where(rare, counts, np.inf).argmin())
        apart = (
            f"The column {quoted(self.stage.design.names[first])} sets "
            f"{self.rows.describe(unusual[:, first])} apart from the rest"
        )
        if counts[first] == 1 and indicators.all():  # no measurement hides its outcome
            raise NotAvailableError(
                f"{apart}, so a model file would give away its outcome. {_WAY_OUT} the row."
            )
        return [f"{apart}, so the model's file says much about that. {_WAY_OUT} such rows."]

    def _exceptions(self) -> list[str]:
        """A column's total less the design's gives one row's value, if they differ only there."""
        stage, rows = self.stage, self.rows
        with silenced_warnings():
            outcome = stage.target.values(stage.outcome, rows)
        usual = np.median(outcome)
        if 0 < np.count_nonzero(outcome != usual) <= RECOVERABLE < len(rows) - RECOVERABLE:
            raise NotAvailableError(
                f"The outcome is {usual:g} in all but {rows.describe(outcome != usual)}, whose "
                "covariates a model file would give away. Use more historical data."
            )
        shown: dict[int, list[str]] = {}
        for name in stage.design.kinds:
            column = rows.column(name)
            if isinstance(column, np.ndarray) and (known := np.isfinite(column)).any():
                for row in np.flatnonzero(sole_exception(self.basis, np.where(known, column, 0))):
                    shown.setdefault(int(row), []).append(name)
        cautions = []
        for position, names in shown.items():
            found = (
                f"The formula treats {listed(names)} differently in "
                f"{self._describe(np.array([position]))} alone, so the means in a model file give "
                f"away what that row has there. Change the term, or remove the row."
            )
            if len(names) > 1:
                raise NotAvailableError(found)
            cautions.append(found)
        return cautions

    def _too_many_figures(self) -> list[str]:
        """With as many equations as unknowns, the rows may be the only solution."""
        design = self.stage.design
        # A factor's part of the covariance repeats itself, so it is not counted.
        measured = np.ones(design.size, dtype=bool)
        for variable, coding in design.codings.items():
            if isinstance(coding, FactorCoding):
                measured &= ~design.columns_with(variable)
        size = int(measured.sum())
        figures = size * (size + 1) // 2 + 2 * size + 2 * len(design.kinds)
        if figures < (values := len(self.rows) * (len(design.kinds) + 1)):
            return []
        return [
            f"The model file holds {figures:,} figures or more about {values:,} values, which may "
            "be enough to solve for them. Use fewer terms, or more historical data."
        ]

    def fill(self, name: str) -> Level | None:
        """None for a most common value that is rare, and that the file does not name anyway."""
        stage, value = self.stage, self.stage.fills.get(name)
        column = self.rows.column(name)
        if isinstance(column, np.ndarray) and name not in used_as_codes(self.rows, stage.variables):
            return value
        is_named = any(
            variable.columns == (name,)
            and isinstance(coding, FactorCoding)
            and value in coding.levels
            for variable, coding in stage.design.codings.items()
        )
        observed = as_factor(self.rows.where(~self.rows.missing(name)).column(name))
        return value if is_named or observed.counts.max() > RECOVERABLE else None

    def safe_groups(self, groups: list[Codes]) -> list[Codes]:
        """Merge neighbouring calibration groups that differ from a level by a row or two."""
        basis, merged = self.basis, [groups[0]]
        below = np.zeros(len(basis))
        for previous, group in pairwise(groups):
            below[previous] = 1
            wider = widened(basis, below)
            if smallest_set_apart(wider, RECOVERABLE) is None:
                basis = wider
                merged.append(group)
            else:
                merged[-1] = np.concatenate([merged[-1], group])
        return merged

"""The fitted first stage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.numbers import like
from procova.errors import OptionError, check_choice, joined
from procova.estimation.arrays import Array, Codes, Mask, gram
from procova.estimation.families import FAMILIES
from procova.estimation.regression import LinearRule
from procova.estimation.second_stage import Estimates
from procova.formula.design import Design
from procova.formula.missing import Source, fill, settle_missing
from procova.formula.outcome import Outcome
from procova.formula.sides import RightSide, total_offset
from procova.formula.table import Frame, Table
from procova.formula.values import Level
from procova.formula.variables import Variable
from procova.learners.scores import LearnedScore
from procova.prognostic.coefficients import Coefficients
from procova.prognostic.sections import coefficient_grid, family_words

if TYPE_CHECKING:
    from procova.display.summary import Summary


@dataclass(frozen=True)
class LinearScore:
    rule: LinearRule
    root: Array  # L, with LL' the covariance of the centred coefficients

    @property
    def estimates(self) -> Estimates:
        return Estimates(self.rule.coefficients, gram(self.rule.uncentre(self.root).T))

    def predict(self, matrix: Array) -> Array:
        return self.rule.predict(matrix)


Scorer = LinearScore | LearnedScore


@dataclass(frozen=True, eq=False)
class PrognosticModel(Coefficients):
    """A prognostic score learned on historical controls. Made by `prognostic_model()`.

    A linear model has coefficients, whose covariance is always the HC0 sandwich.

    Attributes:
        formula: The outcome and its predictors.
        family: `"gaussian"`, `"binomial"`, `"poisson"` or `"survival"`.
        learner: The learner's name.
        nobs: The number of historical rows used.
    """

    formula: str
    family: str
    learner: str
    nobs: int
    _design: Design = field(repr=False)
    _scorer: Scorer = field(repr=False)
    _outcome: Outcome = field(repr=False)
    _side: RightSide = field(repr=False)
    _source: Source = field(repr=False)
    _missing: str = field(repr=False)
    _spread: float = field(repr=False)  # the size against which a score counts as constant
    _warnings: tuple[str, ...] = field(repr=False)
    # The values of each unused column that could be an arm, which only the trial will tell.
    _other_levels: Mapping[str, tuple[Level, ...]] = field(repr=False, default_factory=dict)

    @property
    def _estimates(self) -> Estimates:
        if not isinstance(self._scorer, LinearScore):
            raise _NoCoefficients(
                f'Learner {self.learner!r} has no coefficients. Use predict(), or learner="linear".'
            )
        return self._scorer.estimates

    @property
    def _names(self) -> list[str]:
        return self._design.names

    @property
    def _df(self) -> float | None:
        return self.nobs - self._design.size if self.family == "gaussian" else None

    @property
    def _variables(self) -> list[Variable]:
        return list(self._design.codings)

    @property
    def _offsets(self) -> tuple[Variable, ...]:
        return self._side.offsets

    @property
    def _fills(self) -> Mapping[str, Level]:
        return self._source.fills

    def _covariance(self, estimates: Estimates, cov_type: str | None) -> Array:
        if self.family == "survival":
            raise _NoCoefficients(
                "A survival score's coefficients have no standard errors: it is fitted to "
                "martingale residuals, which are estimates themselves. Use params or predict()."
            )
        return super()._covariance(estimates, cov_type)

    def predict(self, frame: Frame, *, scale: str = "response") -> "pd.Series[float]":
        """Each row's expected outcome under control.

        Args:
            frame: Rows with the model's covariates, and its offset if it has one.
            scale: `"response"`, or `"link"` for the linear predictor. Without an offset, that
                is the score.

        Returns:
            One value for each row. Missing covariates are handled as in the fit; where a row
            would be dropped, its value is NaN.
        """
        check_choice("scale", scale, ("response", "link"))
        table = Table(frame, "new")
        self._design.check_kinds(table)
        sample = settle_missing(table, self._offsets, self._variables, self._missing)
        rows = table.where(sample.kept)
        values = self._scorer.predict(self._matrix(rows, sample.imputed))
        if (offset := total_offset(self._offsets, rows)) is not None:
            values = values + offset
        if scale == "response" and self.family in FAMILIES:
            values = FAMILIES[self.family].mean(values)
        return with_gaps(values, sample.kept, table)

    def _matrix(self, table: Table, imputed: Mapping[str, object]) -> Array:
        """Imputed values come from the historical data, so no one's score depends on another's."""
        own = [name for name in imputed if name in self._design.kinds]
        return self._design.matrix(fill(table, own, self._fills))

    def _facts(self) -> list[tuple[str, str]]:
        rows = f"{self.nobs:,} controls"
        sample = self._source.sample
        if sample.dropped:
            rows += f"; {len(sample.kept) - self.nobs:,} more dropped for missing values"
            rows += f" ({_tally(sample.dropped)})"
        if sample.imputed:
            rows += f"; values imputed ({_tally(sample.imputed)})"
        labels = joined([variable.label for variable in self._variables], most=500)
        kind = "linear model" if self.learner == "linear" else f"{self.learner} learner"
        return [("Score", f"{kind} on {labels}"), ("Historical", rows)]

    def summary(self) -> "Summary":
        """The sample, and the coefficients or how the learner was tuned."""
        from procova.display.summary import Summary

        facts = [("Formula", self.formula), ("Outcome", family_words(self.family)), *self._facts()]
        blocks: list[Block] = [Facts(facts)]
        if isinstance(self._scorer, LearnedScore):
            blocks += _members_grid(self._scorer)
        elif self.family == "survival":
            rows = [[str(name), like(value, value)] for name, value in self.params.items()]
            blocks.append(Grid("Coefficients, for martingale residuals", ["", "Estimate"], rows))
        else:
            blocks.append(coefficient_grid(self, footnote="Standard errors are HC0."))
        return Summary("Prognostic model", [*blocks, Notes(self._warnings)])


class _NoCoefficients(OptionError, AttributeError):
    """Also an AttributeError, so that hasattr() and editors' completion work."""


def _tally(rows: Mapping[str, Codes]) -> str:
    return ", ".join(f"{name}: {len(positions):,}" for name, positions in rows.items())


def _members_grid(scorer: LearnedScore) -> list[Grid]:
    rows = [[m.name, f"{m.weight:.3f}", f"{m.r_squared:.3f}"] for m in scorer.members]
    footnote = "R-squared is from the five folds that also tuned each learner."
    return [Grid("Learners", ["", "Weight", "R-squared"], rows, footnote)] if rows else []


def with_gaps(values: Array, kept: Mask, table: Table) -> "pd.Series[float]":
    """Values of the kept rows, spread over all the rows of `table`."""
    spread = np.full(len(table), np.nan)
    spread[kept] = values
    return pd.Series(spread, index=table.index)

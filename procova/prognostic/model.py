"""The fitted first stage."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from procova.display.frames import with_gaps
from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.numbers import like
from procova.errors import (
    FitError,
    NotAvailableError,
    check_choice,
    joined,
    silenced_warnings,
)
from procova.estimation.arrays import Array, gram
from procova.estimation.families import FAMILIES
from procova.estimation.regression import LinearRule
from procova.estimation.second_stage import Estimates
from procova.files import Origin, PathLike, check_not_an_input
from procova.formula.design import Design
from procova.formula.missing import Source, fill, settle_missing, used_as_codes
from procova.formula.outcome import Outcome
from procova.formula.sides import RightSide, total_offset
from procova.formula.table import Frame, Table
from procova.formula.values import Level
from procova.formula.variables import Variable
from procova.learners.scores import LearnedScore
from procova.prognostic.coefficients import Coefficients
from procova.prognostic.history import Record, Rows
from procova.prognostic.locking.envelope import Content, fingerprint, write
from procova.prognostic.profile import Profile, Spread, profile_columns
from procova.prognostic.sections import coefficient_grid, family_words
from procova.prognostic.validation import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

    A linear model has coefficients, whose covariance is always the HC0 sandwich. In memory, and
    so in a pickle, a fitted model keeps the columns that it was fitted to. `save()` does not.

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
    _history: Rows | Record = field(repr=False)
    _missing: str = field(repr=False)
    _fills: Mapping[str, Level] = field(repr=False)
    _dropped: Mapping[str, int] = field(repr=False)
    _imputed: Mapping[str, int] = field(repr=False)
    _spread: float = field(repr=False)  # the size against which a score counts as constant
    _warnings: tuple[str, ...] = field(repr=False)

    @property
    def _estimates(self) -> Estimates:
        if not isinstance(self._scorer, LinearScore):
            raise NotAvailableError(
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
    def _source(self) -> Source | None:
        """The historical rows, unless the model came from a file."""
        return self._history.source if isinstance(self._history, Rows) else None

    @property
    def _origins(self) -> list[Origin]:
        origin = self._source.table.origin if self._source else None
        return [origin] if origin else []

    def _covariance(self, estimates: Estimates, cov_type: str | None) -> Array:
        if self.family == "survival":
            raise NotAvailableError(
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
        return with_gaps(values, sample.kept, table.index)

    def validate(self, frame: Frame | None = None) -> Validation:
        """How well the score predicts rows that it was not learned on.

        Args:
            frame: New controls, with their outcomes. By default the historical data is
                cross-validated: in ten folds, or five for a machine learner. A model read from a
                file gives the cross-validation that it was saved with.
        """
        from procova.prognostic.out_of_sample import on_new_rows

        return self._cross_validation if frame is None else on_new_rows(self, frame)

    def plot(self) -> "Figure":
        """The calibration plot of `validate()`."""
        return self.validate().plot()

    def save(self, path: PathLike) -> None:
        """Write a linear model as JSON that holds no patient's row, for `load_model` to read.

        The file is replaced in one step: a failure leaves what was there before.
        """
        check_not_an_input(path, [origin.path for origin in self._origins])
        write(self._content, path)

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of the content that `save` writes, to quote in an analysis plan."""
        return fingerprint(self._content)

    @cached_property
    def _content(self) -> Content:
        from procova.prognostic.locking.reading import model_from
        from procova.prognostic.locking.writing import content_of

        if isinstance(self._history, Record):
            return self._history.content
        content = content_of(self)
        with silenced_warnings():
            model_from(content)  # never write what could not be read
        return content

    @cached_property
    def _cross_validation(self) -> Validation:
        from procova.prognostic.out_of_sample import cross_validate

        return cross_validate(self)

    @cached_property
    def _profile(self) -> Profile:
        if isinstance(self._history, Record):
            return self._history.profile
        rows = self._history.source.rows()
        with silenced_warnings():
            scores = self._scorer.predict(self._design.matrix(rows))
        columns = profile_columns(rows, self._design.kinds, used_as_codes(rows, self._variables))
        return Profile(Spread.of(scores), columns)

    def _matrix(self, table: Table, imputed: Mapping[str, object]) -> Array:
        """Imputed values come from the historical data, so no one's score depends on another's."""
        own = [name for name in imputed if name in self._design.kinds]
        return self._design.matrix(fill(table, own, self._fills))

    def _facts(self, *, locked: bool) -> list[tuple[str, str]]:
        rows = f"{self.nobs:,} controls"
        if self._dropped:
            rows += f"; {sum(self._dropped.values()):,} more dropped for missing values"
            rows += f" ({_tally(self._dropped)})"
        if self._imputed:
            rows += f"; values imputed ({_tally(self._imputed)})"
        labels = joined([variable.label for variable in self._variables], most=500)
        kind = {"binomial": "logistic model", "poisson": "Poisson model"}.get(
            self.family, "linear model"
        )
        kind = kind if self.learner == "linear" else f"{self.learner} learner"
        facts = [("Score", f"{kind} on {labels}"), ("Historical", rows)]
        if locked and hasattr(self, "fingerprint"):
            facts.append(("Fingerprint", self.fingerprint))
        return facts

    def summary(self) -> "Summary":
        """The sample, the coefficients and their cross-validation, or how the learner was tuned."""
        from procova.display.summary import Summary

        facts = [
            ("Formula", self.formula),
            ("Outcome", family_words(self.family)),
            *self._facts(locked=True),
        ]
        blocks: list[Block] = [Facts(facts)]
        if isinstance(self._scorer, LearnedScore):
            blocks += _members_grid(self._scorer)
        elif self.family == "survival":
            rows = [[str(name), like(value, value)] for name, value in self.params.items()]
            blocks.append(Grid("Coefficients, for martingale residuals", ["", "Estimate"], rows))
        else:
            blocks.append(coefficient_grid(self, footnote="Standard errors are HC0."))
        if self.learner == "linear":
            with suppress(FitError):
                blocks.append(self.validate()._grid())
        return Summary("Prognostic model", [*blocks, Notes(self._warnings)])


def _tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items())


def _members_grid(scorer: LearnedScore) -> list[Grid]:
    rows = [[m.name, f"{m.weight:.3f}", f"{m.r_squared:.3f}"] for m in scorer.members]
    footnote = "R-squared is from the five folds that also tuned each learner."
    return [Grid("Learners", ["", "Weight", "R-squared"], rows, footnote)] if rows else []

"""How well a score predicts rows that it was not learned on."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.layout import Facts, Grid
from procova.display.notebook import ShownAsSummary
from procova.display.numbers import like
from procova.errors import FitError, counted
from procova.estimation import accuracy
from procova.estimation.arrays import Array, ordered_groups
from procova.estimation.families import FAMILIES, GAUSSIAN
from procova.estimation.inference import Inference

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary

FIGURES = ("correlation", "rmse", "calibration_slope", "calibration_intercept")
FEWEST_ROWS = 10
# The plot's groups go into a model file, so each must be too large to show any one person.
MOST_GROUPS, SMALLEST_GROUP = 10, 10


@dataclass(frozen=True, eq=False)
class Validation(ShownAsSummary):
    """A score's out-of-sample accuracy. Made by `PrognosticModel.validate()`.

    Attributes:
        family: The model's family. For `"survival"`, the outcome is the martingale residual.
        nobs: The number of rows.
        folds: The number of cross-validation folds, or 0 for new data.
        outcome_mean: The outcome's mean in those rows.
        outcome_sd: Its standard deviation.
        offset_correlation: The part of `correlation` that an offset gives with no score, or 0.
    """

    family: str
    nobs: int
    folds: int
    outcome_mean: float
    outcome_sd: float
    offset_correlation: float
    _table: Array = field(repr=False)  # a row of Inference for each of FIGURES
    _groups: Array = field(repr=False)  # rows of size, predicted, observed and its standard error

    @property
    def correlation(self) -> float:
        """Between the outcome and its predicted mean."""
        return float(self._table[0, 0])

    @property
    def rmse(self) -> float:
        """The root mean squared error of prediction."""
        return float(self._table[1, 0])

    @property
    def calibration_slope(self) -> float:
        """The outcome's slope on the score, on the link scale. Below 1 means overfitting."""
        return float(self._table[2, 0])

    @property
    def calibration_intercept(self) -> float:
        """What must be added to the score, on the link scale, for it to be right on average."""
        return float(self._table[3, 0])

    def tidy(self) -> pd.DataFrame:
        """The four figures, with 95% intervals.

        The correlation is tested for being positive, and the others against the error of a
        constant, a slope of 1 and an intercept of 0.
        """
        return estimate_frame(Inference(*self._table.T), FIGURES, "figure")

    @property
    def _basis(self) -> str:
        return f"{self.folds}-fold cross-validation" if self.folds else "new data"

    def _grid(self) -> Grid:
        names = [
            "Correlation",
            "Root mean squared error",
            "Calibration slope",
            "Calibration intercept",
        ]
        rows = [
            [
                name,
                like(estimate, 10 * error),
                f"[{like(low, 10 * error)}, {like(high, 10 * error)}]",
            ]
            for name, (estimate, error, _, _, low, high) in zip(names, self._table, strict=True)
        ]
        footnote = "A well calibrated score has slope 1, and intercept 0 with the slope held at 1."
        if self.folds:
            footnote += (
                " Cross-validation's intervals are somewhat too short, and it makes a useless "
                "score's correlation and slope negative."
            )
        if self.offset_correlation:
            footnote += f" The offset alone has correlation {self.offset_correlation:.3f}."
        return Grid(f"Accuracy, by {self._basis}", ["", "Estimate", "95% CI"], rows, footnote)

    def summary(self) -> "Summary":
        """The figures, with their intervals."""
        from procova.display.summary import Summary

        subject = "Residuals" if self.family == "survival" else "Outcome"
        mean, sd = (like(value, self.outcome_sd) for value in (self.outcome_mean, self.outcome_sd))
        facts = [("Rows", f"{self.nobs:,}"), (subject, f"mean {mean}, standard deviation {sd}")]
        return Summary("Validation of a prognostic score", [Facts(facts), self._grid()])

    def plot(self) -> "Figure":
        """Observed against predicted means, in groups of similar prediction."""
        from procova.display import plots

        size, predicted, observed, error = self._groups.T
        low, high = accuracy.limits_of_means(observed, error, size, self.family)
        figure, (axes,) = plots.new_figure(1)
        plots.calibration(axes, predicted, (observed, low, high))
        title = f"Calibration, by {self._basis}"
        plots.label(
            axes, title, "Mean prediction, in groups of similar rows", "Mean outcome, with 95% CI"
        )
        return figure


def assess(
    score: Array, outcome: Array, offset: Array | None, family: str, folds: int
) -> Validation:
    """`score` is on the link scale, and was learned without the row that it scores."""
    link = FAMILIES.get(family, GAUSSIAN)
    known = np.zeros(len(outcome)) if offset is None else offset
    with np.errstate(all="ignore"):
        predicted = link.mean(score + known)
        if not (np.isfinite(predicted.std()) and np.ptp(score) > 0):
            raise FitError(
                "The out-of-sample predictions are constant or overflow, so they cannot be "
                "validated. Use rows in which the covariates vary, or fewer covariates."
            )
        tables = [
            accuracy.correlation(predicted, outcome),
            accuracy.prediction_error(predicted, outcome),
            *accuracy.calibration(score, outcome, link, known),
        ]
    size = max(SMALLEST_GROUP, len(outcome) // MOST_GROUPS)
    groups = [
        [len(y), mean.mean(), y.mean(), y.std(ddof=1) / np.sqrt(len(y))]
        for rows in ordered_groups(predicted, size, SMALLEST_GROUP)
        for mean, y in [(predicted[rows], outcome[rows])]
    ]
    table = np.clip(np.array([np.concatenate(each) for each in tables]), -1e300, 1e300)
    by_offset = 0.0
    if np.ptp(known):
        by_offset = accuracy.correlation(link.mean(known + score.mean()), outcome).estimate.item()
    mean, sd = float(outcome.mean()), float(outcome.std(ddof=1))
    return Validation(family, len(outcome), folds, mean, sd, by_offset, table, np.array(groups))


def check_enough_to_validate(rows: int) -> None:
    if rows < FEWEST_ROWS:
        raise FitError(f"Validation needs {FEWEST_ROWS} rows or more, not {counted(rows, 'row')}.")

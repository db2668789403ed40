"""How well a score predicts rows that it was not learned on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from procova.display.frames import estimate_frame
from procova.display.layout import Grid
from procova.display.numbers import format_estimate
from procova.errors import FitError, counted
from procova.estimation import accuracy
from procova.estimation.arrays import Array, Codes, ordered_groups
from procova.estimation.inference import Inference
from procova.formula.values import Level
from procova.prognostic.score.targets import Target

FIGURES = ("correlation", "rmse", "calibration_slope", "calibration_intercept")
FEWEST_ROWS = 10
# The plot's groups go into a model file, so each must be too large to show any one person.
MOST_GROUPS, SMALLEST_GROUP = 10, 10


@dataclass(frozen=True)
class Accuracy:
    target: Target
    nobs: int
    folds: int
    outcome_mean: float
    outcome_sd: float
    offset_correlation: float
    table: Array  # a row of Inference for each of FIGURES
    groups: Array  # rows of size, predicted, observed and its standard error

    def frame(self) -> pd.DataFrame:
        return estimate_frame(Inference(*self.table.T), FIGURES, "figure")

    @property
    def basis(self) -> str:
        return f"{self.folds}-fold cross-validation" if self.folds else "new data"

    def grid(self) -> Grid:
        names = [
            "Correlation",
            "Root mean squared error",
            "Calibration slope",
            "Calibration intercept",
        ]
        rows = [
            [
                name,
                format_estimate(estimate, 10 * error),
                f"[{format_estimate(low, 10 * error)}, {format_estimate(high, 10 * error)}]",
            ]
            for name, (estimate, error, _, _, low, high) in zip(names, self.table, strict=True)
        ]
        footnote = "A well calibrated score has slope 1, and intercept 0 with the slope held at 1."
        if self.folds:
            footnote += (
                " Cross-validation's intervals are somewhat too short, and it makes a useless "
                "score's correlation and slope negative."
            )
        if self.offset_correlation:
            footnote += f" The offset alone has correlation {self.offset_correlation:.3f}."
        return Grid(f"Accuracy, by {self.basis}", ["", "Estimate", "95% CI"], rows, footnote)


def visits_grid(by_visit: Mapping[Level, Accuracy]) -> Grid:
    rows = []
    for visit, own in by_visit.items():
        figures = [format_estimate(estimate, 10 * error) for estimate, error, *_ in own.table]
        rows.append([str(visit), f"{own.nobs:,}", *figures])
    header = ["", "Controls", "Correlation", "RMSE", "Calibration slope", "Intercept"]
    footnote = "Each visit is judged on the controls who were seen there."
    return Grid(f"Accuracy at each visit, by {own.basis}", header, rows, footnote)


def assess(
    score: Array,
    outcome: Array,
    offset: Array | None,
    target: Target,
    folds: int,
    regroup: Callable[[list[Codes]], list[Codes]] = list,
) -> Accuracy:
    """`score` is on the link scale, and was learned without the row that it scores.

    `regroup` may merge the groups of the calibration plot.
    """
    link = target.family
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
        for rows in regroup(ordered_groups(predicted, size, SMALLEST_GROUP))
        for mean, y in [(predicted[rows], outcome[rows])]
    ]
    table = np.clip(np.array([np.concatenate(each) for each in tables]), -1e300, 1e300)
    by_offset = 0.0
    if np.ptp(known):
        by_offset = accuracy.correlation(link.mean(known + score.mean()), outcome).estimate.item()
    mean, sd = float(outcome.mean()), float(outcome.std(ddof=1))
    return Accuracy(target, len(outcome), folds, mean, sd, by_offset, table, np.array(groups))


def check_enough_to_validate(rows: int) -> None:
    if rows < FEWEST_ROWS:
        raise FitError(f"Validation needs {FEWEST_ROWS} rows or more, not {counted(rows, 'row')}.")

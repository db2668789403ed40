"""The result of PrognosticModel.validate()."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from procova.display.layout import Facts
from procova.display.notebook import ShownAsSummary
from procova.display.numbers import format_estimate
from procova.estimation import accuracy
from procova.formula.values import Level
from procova.prognostic.score.accuracy import Accuracy, visits_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False)
class Validation(ShownAsSummary):
    """A score's out-of-sample accuracy. Made by `PrognosticModel.validate()`.

    For a model by visit, `tidy()` and `summary()` have every visit, and the rest is the last's.

    Attributes:
        family: The model's family. For `"survival"`, the outcome is the martingale residual,
            and for `"ordinal"` its rank.
        nobs: The number of rows.
        folds: The number of cross-validation folds, or 0 for new data.
        outcome_mean: The outcome's mean in those rows.
        outcome_sd: Its standard deviation.
        offset_correlation: The part of `correlation` that an offset gives with no score, or 0.

    Examples:
        >>> import procova
        >>> trial, historical = procova.datasets.simulated_trial()
        >>> model = procova.prognostic_model("Y ~ baseline + age", historical)
        >>> round(model.validate().correlation, 2)
        0.57

    References:
        Højbjerre-Frandsen et al. (2025), on power with a prognostic score. arXiv:2503.22284.
    """

    _accuracy: Accuracy = field(repr=False)
    _by_visit: Mapping[Level, Accuracy] = field(default_factory=dict, repr=False)
    family: str = field(init=False)
    nobs: int = field(init=False)
    folds: int = field(init=False)
    outcome_mean: float = field(init=False)
    outcome_sd: float = field(init=False)
    offset_correlation: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", self._accuracy.target.name)
        for name in ("nobs", "folds", "outcome_mean", "outcome_sd", "offset_correlation"):
            object.__setattr__(self, name, getattr(self._accuracy, name))

    @property
    def correlation(self) -> float:
        """Between the outcome and its predicted mean."""
        return float(self._accuracy.table[0, 0])

    @property
    def rmse(self) -> float:
        """The root mean squared error of prediction."""
        return float(self._accuracy.table[1, 0])

    @property
    def calibration_slope(self) -> float:
        """The outcome's slope on the score, on the link scale. Below 1 means overfitting."""
        return float(self._accuracy.table[2, 0])

    @property
    def calibration_intercept(self) -> float:
        """What must be added to the score, on the link scale, for it to be right on average."""
        return float(self._accuracy.table[3, 0])

    def tidy(self) -> pd.DataFrame:
        """The four figures, with 95% intervals.

        The correlation is tested for being positive, and the others against the error of a
        constant, a slope of 1 and an intercept of 0.
        """
        if not self._by_visit:
            return self._accuracy.frame()
        return pd.concat({v: own.frame() for v, own in self._by_visit.items()}, names=["visit"])

    def summary(self) -> "Summary":
        """The figures, with their intervals."""
        from procova.display.summary import Summary

        if self._by_visit:
            return Summary("Validation of a prognostic score", [visits_grid(self._by_visit)])
        subject = (self._accuracy.target.stand_in or "outcome").split()[-1].capitalize()
        mean, sd = (
            format_estimate(value, self.outcome_sd)
            for value in (self.outcome_mean, self.outcome_sd)
        )
        facts = [("Rows", f"{self.nobs:,}"), (subject, f"mean {mean}, standard deviation {sd}")]
        return Summary("Validation of a prognostic score", [Facts(facts), self._accuracy.grid()])

    def plot(self) -> "Figure":
        """Observed against predicted means, in groups of similar prediction."""
        from procova.display import plots

        size, predicted, observed, error = self._accuracy.groups.T
        low, high = accuracy.limits_of_means(observed, error, size, self.family)
        figure, (axes,) = plots.new_figure(1)
        plots.calibration(axes, predicted, (observed, low, high))
        title = f"Calibration, by {self._accuracy.basis}"
        plots.label(
            axes, title, "Mean prediction, in groups of similar rows", "Mean outcome, with 95% CI"
        )
        return figure

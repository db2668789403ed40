"""The result of a fitted trial's diagnostics()."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from procova.display.notebook import ShownAsSummary
from procova.prognostic.trial.diagnostics import Checks
from procova.prognostic.views.diagnostics import check_blocks, draw, effects_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(ShownAsSummary):
    """Checks on a fitted trial. Made by its `diagnostics()`.

    Examples:
        >>> import procova
        >>> trial, historical = procova.datasets.simulated_trial()
        >>> fit = procova.procova("Y ~ A + prog(baseline + age)", trial, historical)
        >>> fit.diagnostics().covariates.index.tolist()
        ['prog', 'baseline', 'age']

    References:
        Seya and Taguri (2026). On the uncertainty from the first-stage estimation of prognostic
        covariate adjustment in randomized controlled trials. arXiv:2604.01911.
    """

    _checks: Checks

    @property
    def covariates(self) -> pd.DataFrame:
        """The score (`prog`) and its covariates, in the trial and in the historical data.

        `std_difference` is the difference in means over the pooled standard deviation, and
        `outside` counts the participants beyond the historical range. A level's mean is its share.
        """
        return self._checks.covariates.copy()

    @property
    def extrapolated(self) -> "pd.Series[bool]":
        """For each participant: is the score, or any covariate, beyond the historical range?"""
        return pd.Series(self._checks.outside, index=self._checks.influence.index.copy(), copy=True)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation of the outcome with the score's prediction of it, in each arm.

        An arm is left out if it has fewer than four participants, or either does not vary in it.
        """
        return self._checks.correlations()

    @property
    def influence(self) -> pd.DataFrame:
        """For each participant and comparison, the effect with them less the effect without.

        It is in standard errors; exact for an additive linear model, and otherwise approximate.
        """
        return self._checks.influence.copy()

    @property
    def effects(self) -> pd.DataFrame:
        """The unadjusted and the adjusted effect, indexed by analysis and comparison."""
        return pd.concat(self._checks.effects, names=["analysis"])

    def tidy(self) -> pd.DataFrame:
        """The same as `covariates`."""
        return self.covariates

    def summary(self) -> "Summary":
        """All the checks, with a note on each that needs attention."""
        from procova.display.summary import Summary

        return Summary("Diagnostics", [effects_grid(self._checks), *check_blocks(self._checks)])

    def plot(self) -> "Figure":
        """The effect, the influence of each row, the outcome against the score, and the shifts."""
        return draw(self._checks)

    def __repr__(self) -> str:
        return str(self.summary())

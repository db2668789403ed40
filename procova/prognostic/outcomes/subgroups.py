"""The result of a fitted trial's subgroups()."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from procova.display.notebook import ShownAsSummary
from procova.prognostic.trial.subgroups import SubgroupFit
from procova.prognostic.views.subgroups import draw_subgroups, subgroup_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(ShownAsSummary):
    """The treatment effect within subgroups. Made by a fitted trial's `subgroups()`.

    Examples:
        >>> import procova
        >>> trial, historical = procova.datasets.simulated_trial()
        >>> fit = procova.procova("Y ~ A + prog(baseline + age)", trial, historical)
        >>> fit.subgroups("sex").tidy().index.tolist()
        [('sex', 'female', '1 vs 0'), ('sex', 'male', '1 vs 0')]

    References:
        Wang, Lagakos, Ware, Hunter and Drazen (2007). Statistics in medicine: reporting of subgroup
        analyses in clinical trials. New England Journal of Medicine 357, 2189-2194.
    """

    _found: SubgroupFit
    _measure: str

    def tidy(self) -> pd.DataFrame:
        """A table of estimates, indexed by variable, level and comparison.

        A level that cannot be fitted, such as one that lacks an arm, has NaN.
        """
        return self._found.table()

    @property
    def interaction(self) -> pd.DataFrame:
        """For each variable, Wald's χ² test that the effects are the same in all its levels.

        The columns are `statistic`, `df` and `p_value`. Ratios are compared on the log scale.
        """
        return self._found.interaction.copy()

    def summary(self) -> "Summary":
        """A table for each variable, with its test."""
        from procova.display.summary import Summary

        return Summary("Subgroups", subgroup_blocks(self._found, self._measure))

    def plot(self) -> "Figure":
        """A forest plot."""
        return draw_subgroups(self._found, self._measure)

    def __repr__(self) -> str:
        return str(self.summary())

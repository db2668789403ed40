"""The result of one randomization test, whichever method made it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from procova.display.layout import Block
from procova.display.notebook import ShownAsSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


class Tested(Protocol):
    def table(self) -> pd.DataFrame: ...

    def blocks(self) -> list[Block]: ...

    def draw(self) -> "Figure": ...


@dataclass(frozen=True, eq=False)
class RandomizationTest(ShownAsSummary):
    """A randomization test. Made by a trial's `randomization_test()`, or `PanelResult.test()`.

    Attributes:
        hypothesis: The null hypothesis, in words.
        pvalue: The p-value.
        statistic: The observed statistic; for a panel's test that combines several
            comparisons, the largest chain's Fisher sum; for several arms, the most extreme t.
        exact: Whether, under the null hypothesis, the chance of a p-value of at most alpha is at
            most alpha, for any number of units and however wrong the model is.
        draws: The number of assignments drawn or listed, for each comparison.

    Examples:
        >>> from procova import datasets, fit_panel
        >>> fit = fit_panel("Y ~ age + marker", datasets.simulated_panel())
        >>> test = fit.test(lag=1, draws=999)
        >>> test.hypothesis
        'No effect on any unit, at lag 1'
        >>> round(test.pvalue, 2), test.exact
        (0.04, True)

    References:
        Fit CATE Once: Model-Assisted Randomization Tests Without Sample Splitting.
        arXiv:2605.09116.
    """

    hypothesis: str
    pvalue: float
    statistic: float
    exact: bool
    draws: int
    _fit: Tested = field(repr=False)

    def tidy(self) -> pd.DataFrame:
        """A row for each comparison of arms, or of a start and a lag; or one row, of "all"."""
        return self._fit.table()

    def summary(self) -> "Summary":
        """The hypothesis, the p-value and the comparisons behind it."""
        from procova.display.summary import Summary

        return Summary("Randomization test", self._fit.blocks())

    def plot(self) -> "Figure":
        """The statistic under the drawn assignments, with its observed value marked.

        A combined test has a panel for each comparison, or for the six with the smallest p-values.
        """
        return self._fit.draw()

"""The result of one randomization test."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from procova.display.notebook import ShownAsSummary
from procova.panel.figure import draw_test
from procova.panel.hypotheses import RandomizationFit
from procova.panel.summary import summarize_test

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False)
class RandomizationTest(ShownAsSummary):
    """A randomization test. Made by `PanelResult.test()`.

    Attributes:
        hypothesis: The null hypothesis, in words.
        pvalue: The p-value.
        statistic: The observed statistic; for a test that combines several comparisons, the
            largest chain's Fisher sum.
        exact: Whether, under the null hypothesis, the chance of a p-value of at most alpha is at
            most alpha, for any number of units and however wrong the model is.
        draws: The number of assignments drawn, for each comparison.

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
    _fit: RandomizationFit = field(repr=False)

    def tidy(self) -> pd.DataFrame:
        """A row for each comparison of a start and a lag. A global test has one row, of "all"."""
        return self._fit.table()

    def summary(self) -> "Summary":
        """The hypothesis, the p-value and the comparisons behind it."""
        return summarize_test(self._fit)

    def plot(self) -> "Figure":
        """The statistic under the drawn assignments, with its observed value marked.

        A combined test has a panel for each comparison, or for the six with the smallest p-values.
        """
        return draw_test(self._fit)


def public_test(fit: RandomizationFit) -> RandomizationTest:
    return RandomizationTest(fit.hypothesis, fit.pvalue, fit.statistic, fit.exact, fit.draws, fit)

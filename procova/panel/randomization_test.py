"""The result of one randomization test."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from procova.display import numbers
from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.notebook import ShownAsSummary
from procova.panel.procedures import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary

NOT_EXACT = (
    "With refit=False a lag test is not exact: the effects were learned from outcomes that show "
    "who started when, if any other lag has an effect. It can reject a true null far too often."
)
MOST_PANELS = 6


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
    """

    hypothesis: str
    pvalue: float
    statistic: float
    exact: bool
    draws: int
    _method: str = field(repr=False)
    _parts: tuple[Part, ...] = field(repr=False)
    _starts: tuple[object, ...] = field(repr=False)  # of each part; None for all at once
    _combined: bool = field(repr=False)

    def tidy(self) -> pd.DataFrame:
        """A row for each comparison of a start and a lag. A global test has one row, of "all"."""
        rows = [
            ("all", "all") if part.comparison is None else (start, part.comparison.lag)
            for part, start in zip(self._parts, self._starts, strict=True)
        ]
        columns = {
            "units": [part.units for part in self._parts],
            "statistic": [part.reference.statistic for part in self._parts],
            "p_value": [part.reference.p_value for part in self._parts],
            "exact": self.exact,
        }
        return pd.DataFrame(columns, index=pd.MultiIndex.from_tuples(rows, names=["start", "lag"]))

    def summary(self) -> "Summary":
        """The hypothesis, the p-value and the comparisons behind it."""
        from procova.display.summary import Summary

        kind = "exact" if self.exact else "NOT exact"
        facts = [
            ("Null", self.hypothesis),
            ("Statistic", self._method),
            ("p-value", f"{numbers.p_value(self.pvalue)} ({kind}; {self.draws:,} draws)"),
        ]
        rows = [
            [label, f"{units:,}", f"{reference.statistic:z.4g}", numbers.p_value(reference.p_value)]
            for label, (_, units, reference) in zip(self._labels, self._parts, strict=True)
        ]
        footnote = (
            "Nested comparisons are combined by Fisher's method, and the chains by Bonferroni's."
        )
        header = ["", "Units shuffled", "Statistic", "p-value"]
        blocks: list[Block] = [
            Facts(facts),
            Grid("Comparisons", header, rows, footnote * self._combined),
            Notes([] if self.exact else [NOT_EXACT]),
        ]
        return Summary("Randomization test", blocks)

    def plot(self) -> "Figure":
        """The statistic under the drawn assignments, with its observed value marked.

        A combined test has a panel for each comparison, or for the six with the smallest p-values.
        """
        from procova.display import panel_plots, plots

        smallest = np.argsort([part.reference.p_value for part in self._parts], kind="stable")
        shown = sorted(smallest[:MOST_PANELS])
        figure, panels = plots.new_figure(len(shown))
        for axes, position in zip(panels, shown, strict=True):
            title = self._labels[position] + ("" if self.exact else " (not exact)")
            panel_plots.permutation_distribution(axes, title, self._parts[position].reference)
        return figure

    @property
    def _labels(self) -> list[str]:
        return [
            "All starts and lags" if each is None else f"Start {start}, lag {each.lag}"
            for (each, _, _), start in zip(self._parts, self._starts, strict=True)
        ]

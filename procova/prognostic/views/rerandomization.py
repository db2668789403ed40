"""A trial's randomization test, as a table, a summary and a plot."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.numbers import p_value, statistic
from procova.display.randomization_test import RandomizationTest
from procova.errors import OptionError, check_choice, quoted
from procova.estimation.arrays import Seed
from procova.estimation.inference import Alternative
from procova.estimation.randomization import Reference
from procova.prognostic.randomization.allocation import Allocation
from procova.prognostic.trial.fit import TrialFit
from procova.prognostic.trial.rerandomization import RerandomizationFit, rerandomization

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Randomization test"
_ON_AVERAGE = (
    "For the weaker hypothesis of no effect on average, the test is valid only in large trials."
)
_SEVERAL = "Each t is set against the most extreme t of a draw, which allows for multiplicity."


@dataclass(frozen=True)
class ShownTest:
    test: RerandomizationFit

    @staticmethod
    def of(
        fit: TrialFit,
        draws: int = 9999,
        seed: Seed = 0,
        alternative: Alternative = "two-sided",
        **allocation: Any,
    ) -> "ShownTest":
        return ShownTest(rerandomization(fit, Allocation(**allocation), alternative, draws, seed))

    def public(self) -> RandomizationTest:
        test, found = self.test, self.test.found
        return RandomizationTest(
            test.hypothesis, test.pvalue, found.statistic, test.exact, len(found.drawn), self
        )

    def table(self) -> pd.DataFrame:
        test, found = self.test, self.test.found
        columns = {"units": test.units, "statistic": found.observed, "p_value": found.p_values}
        index = pd.Index(test.comparisons, name="comparison")
        return pd.DataFrame(columns | {"exact": test.exact}, index=index)

    def blocks(self) -> list[Block]:
        test, found = self.test, self.test.found
        count = f"{len(found.drawn):,}"
        drawn = f"{count} draws" if found.chances is None else f"all {count} assignments"
        kind = "exact" if test.exact else "NOT exact"
        facts = [
            ("Null", test.hypothesis),
            ("Statistic", test.statistic),
            ("Redrawn", test.scheme),
            ("p-value", f"{p_value(test.pvalue)} ({test.alternative}; {kind}; {drawn})"),
        ]
        rows = [
            [label, f"{test.units:,}", statistic(t), p_value(p)]
            for label, t, p in zip(test.comparisons, found.observed, found.p_values, strict=True)
        ]
        grid = Grid(TITLE, ["", "Units", "t", "p-value"], rows, _SEVERAL * (len(rows) > 1))
        return [Facts(facts), grid, Notes([*test.doubts, *test.notes, _ON_AVERAGE])]

    def draw(self) -> "Figure":
        from procova.display import panel_plots, plots

        found = self.test.found
        figure, (axes,) = plots.new_figure(1)
        # Assignments that are listed may differ in probability.
        weights = None if found.chances is None else found.chances * len(found.drawn)
        reference = Reference(found.statistic, found.drawn, self.test.pvalue)
        title = TITLE + " (not exact)" * (not self.test.exact)
        panel_plots.permutation_distribution(axes, title, reference, "Arms", weights)
        return figure


def read_arguments(given: object) -> Mapping[str, Any] | None:
    """Of the test that a report was asked for, if any."""
    if isinstance(given, bool):
        return {} if given else None
    if not isinstance(given, Mapping):
        raise OptionError(
            f"randomization_test must be True, or a dict of its arguments, not {quoted(given)}."
        )
    known = ["draws", "seed", "alternative", *(each.name for each in fields(Allocation))]
    for name in given:
        check_choice("An option of the randomization test", name, known)
    return given

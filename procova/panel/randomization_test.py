"""A panel's test, as the public `RandomizationTest`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from procova.display.layout import Block
from procova.display.randomization_test import RandomizationTest
from procova.panel.figure import draw_test
from procova.panel.hypotheses import RandomizationFit
from procova.panel.summary import blocks_of_test

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ShownTest:
    fit: RandomizationFit

    def table(self) -> pd.DataFrame:
        return self.fit.table()

    def blocks(self) -> list[Block]:
        return blocks_of_test(self.fit)

    def draw(self) -> "Figure":
        return draw_test(self.fit)


def public_test(fit: RandomizationFit) -> RandomizationTest:
    shown = ShownTest(fit)
    return RandomizationTest(fit.hypothesis, fit.pvalue, fit.statistic, fit.exact, fit.draws, shown)

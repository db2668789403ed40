"""The plots of a staggered experiment, and of one test."""

from typing import TYPE_CHECKING

import numpy as np

from procova.estimation.arrays import Seed
from procova.panel.fit import PanelFit
from procova.panel.hypotheses import Procedure, RandomizationFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 6


def draw(fit: PanelFit, alpha: float, draws: int, seed: Seed) -> "Figure":
    from procova.display import panel_plots, plots

    lags, table = list(fit.averages.by_lag), fit.averages.lag_table(alpha)
    part = fit.tester(Procedure.checked("likelihood", "two-sided", draws, seed), None, 0).overall()
    figure, (left, right) = plots.new_figure(2)
    averages = (table.estimate, table.conf_low, table.conf_high)
    panel_plots.effects_by_lag(left, lags, averages, alpha, fit.cate, fit.outcome)
    panel_plots.permutation_distribution(right, "Test of no effect", part.reference)
    return figure


def draw_test(test: RandomizationFit) -> "Figure":
    from procova.display import panel_plots, plots

    smallest = np.argsort([part.reference.p_value for part in test.parts], kind="stable")
    shown = sorted(smallest[:MOST_PANELS])
    figure, panels = plots.new_figure(len(shown))
    for axes, position in zip(panels, shown, strict=True):
        title = test.labels[position] + ("" if test.exact else " (not exact)")
        panel_plots.permutation_distribution(axes, title, test.parts[position].reference)
    return figure

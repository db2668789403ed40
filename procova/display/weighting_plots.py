"""Plots of overlap, weights and balance. Import this module only when one is needed."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from procova.display.plots import GUIDE, label_rows, legend, series_colour
from procova.estimation.arrays import Array

BINS, CURVE_POINTS = 25, 500


def distributions(axes: Axes, groups: Mapping[object, Array]) -> None:
    """The share of each group's probabilities that falls in each bin."""
    edges, handles = np.linspace(0, 1, BINS + 1), []
    for position, values in enumerate(groups.values()):
        shares = np.histogram(values, edges)[0] / len(values)
        colour = series_colour(position, len(groups))
        axes.stairs(shares, edges, color=colour, fill=True, alpha=0.2)
        handles.append(axes.stairs(shares, edges, color=colour, linewidth=1.5))
    axes.set_xlim(0, 1)
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])  # room for the legend
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend(axes, handles, groups)


def concentration(axes: Axes, groups: Mapping[object, Array]) -> None:
    """The share of each group's total that its largest values hold. Equal ones give a diagonal."""
    handles = []
    for position, values in enumerate(groups.values()):
        held = np.append(0, np.sort(np.abs(values))[::-1].cumsum())
        counts = np.unique(np.append(0, np.geomspace(1, len(values), CURVE_POINTS).round()))
        shares = held[counts.astype(int)] / held[-1]
        colour = series_colour(position, len(groups))
        handles += axes.plot(counts / len(values), shares, color=colour)
    axes.plot([0, 1], [0, 1], **GUIDE)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    legend(axes, handles, groups)


def paired_dots(
    axes: Axes, labels: Sequence[object], series: Mapping[str, Array], bound: float
) -> None:
    """A row for each label, with a line from its first value to its last."""
    rows, values = np.arange(len(labels)), list(series.values())
    axes.hlines(rows, values[0], values[-1], color="#DDDDDD", zorder=1)
    handles = []
    for position, x in enumerate(values):
        handles += axes.plot(x, rows, "o", color=series_colour(position, len(values)))
    axes.axvline(bound, **GUIDE)
    axes.set_xlim(left=-0.02 * axes.get_xlim()[1])
    label_rows(axes, labels)
    legend(axes, handles, series)

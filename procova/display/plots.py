"""Plots from plain values. Import this module only when one is needed: matplotlib loads slowly."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from procova.display.layout import one_line
from procova.errors import shorten
from procova.estimation.arrays import Array, ordered_groups

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#666666", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GUIDE: dict[str, Any] = {"color": "#999999", "linewidth": 0.8, "linestyle": "--", "zorder": 0}
MOST_POINTS = 5000

Intervals = tuple[Array, Array, Array]  # estimate, low, high


def new_figure(panels: int) -> tuple[Figure, list[Axes]]:
    columns = min(panels, 2)
    rows = -(-panels // columns)
    figure = plt.figure(figsize=(1 + 5 * columns, 4 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(label: object, width: int = 40) -> str:
    """matplotlib would read $...$ as mathematics."""
    return shorten(one_line(str(label)), width).replace("$", r"\$")


def label(axes: Axes, title: str, x: str = "", y: str = "") -> None:
    axes.set_title(plain(title, 60), loc="left", fontsize=11, fontweight="bold")
    axes.set(xlabel=plain(x, 70), ylabel=plain(y, 50))


def series_colour(position: int, count: int) -> str:
    """Grey is for the reference, so a lone series is blue."""
    return COLOURS[(position + (count == 1)) % len(COLOURS)]


def legend(axes: Axes, handles: Sequence[object], names: Iterable[object]) -> None:
    if len(handles) > 1:
        # A leading underscore would hide an entry.
        texts = [f" {plain(name, 70)}" for name in names]
        axes.legend(handles, texts, frameon=False, fontsize=9)  # type: ignore[arg-type]


def label_rows(axes: Axes, labels: Sequence[object], width: int = 32) -> None:
    """A long label takes up to three lines, since two may differ only at their ends."""
    lines = [textwrap.wrap(one_line(str(each)), width, max_lines=3) for each in labels]
    axes.set_yticks(range(len(labels)), ["\n".join(plain(x, width) for x in own) for own in lines])
    axes.set_ylim(len(labels) - 0.3, -0.9)


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round numbers for a log axis, with 1 among them."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    if high / low < 4:
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        ticks = np.outer(powers, [1, 2, 5] if high / low < 300 else [1]).ravel()
        ticks = ticks[:: 1 + len(ticks) // 13]
    return sorted({1.0, *(float(f"{x:.12g}") for x in ticks if low <= x <= high)})


def intervals(
    axes: Axes,
    labels: Sequence[object],
    series: Mapping[str, Intervals],
    null: float,
    log: bool = False,
    label_width: int = 32,
) -> None:
    """A forest plot: one row for each label, and in it one interval for each series."""
    handles = []
    for position, (estimate, low, high) in enumerate(series.values()):
        y = np.arange(len(labels)) + 0.2 * (position - (len(series) - 1) / 2)
        colour = series_colour(position, len(series))
        # The open end of a one-sided interval stops at the estimate.
        ends = [np.where(np.isinf(end) | (log & (end == 0)), estimate, end) for end in (low, high)]
        axes.hlines(y, ends[0], ends[1], color=colour)
        handles += axes.plot(estimate, y, "o", color=colour)
    axes.axvline(null, **GUIDE)
    if log:
        axes.set_xscale("log")
        left, right = np.clip(axes.get_xlim(), 1e-100, 1e100)
        axes.set_xlim(min(left, 0.97), max(right, 1.03))
        axes.set_xticks(ratio_ticks(*axes.get_xlim()))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    label_rows(axes, labels, label_width)
    legend(axes, handles, series)


def dots(axes: Axes, labels: Sequence[object], values: Array, guides: Sequence[float]) -> None:
    axes.plot(values, np.arange(len(labels)), "o", color=COLOURS[1])
    for guide in guides:
        axes.axvline(guide, **GUIDE)
    label_rows(axes, labels)


def scatter(
    axes: Axes, groups: Mapping[object, tuple[Array, Array]], *, binned: bool = False
) -> None:
    """Points and a straight line for each group; or, if `binned`, means in up to five bins of x."""
    handles = []
    for position, (x, y) in enumerate(groups.values()):
        colour = series_colour(position, len(groups))
        if binned:
            bins = ordered_groups(x, max(1, len(x) // 5), smallest=1)
            means = np.array([(x[rows].mean(), y[rows].mean()) for rows in bins])
            handles += axes.plot(*means.T, "o-", color=colour)
            continue
        step = -(-len(x) // MOST_POINTS)
        axes.plot(x[::step], y[::step], ".", color=colour, alpha=0.45)
        ends = np.array([x.min(), x.max()]) - x.mean()
        slope = (x - x.mean()) @ (y - y.mean()) / ((x - x.mean()) @ (x - x.mean()) or 1)
        handles += axes.plot(ends + x.mean(), y.mean() + slope * ends, color=colour)
    legend(axes, handles, groups)


def calibration(axes: Axes, predicted: Array, observed: Intervals) -> None:
    axes.axline((predicted[0], predicted[0]), slope=1, **GUIDE)
    axes.vlines(predicted, observed[1], observed[2], color=COLOURS[1])
    axes.plot(predicted, observed[0], "o", color=COLOURS[1])


def power_curves(
    axes: Axes, sizes: Array, curves: Mapping[str, Array], marks: Sequence[float], power: float
) -> None:
    """`marks` has, for each curve, the size at which it reaches `power`."""
    handles = []
    for position, (values, mark) in enumerate(zip(curves.values(), marks, strict=True)):
        colour = series_colour(position, len(curves))
        handles += axes.plot(sizes, values, color=colour)
        axes.plot(mark, power, "o", color=colour)
        # The smallest is labelled above its curve, and the others at different depths below.
        depth = 12 * (1 + position)
        is_below = mark > min(marks) or not position
        offset, side = ((6, -depth), "left") if is_below else ((-6, 6), "right")
        axes.annotate(
            f"{mark:,.0f}", (mark, power), offset, textcoords="offset points", ha=side, color=colour
        )
    axes.axhline(power, **GUIDE)
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, handles, curves)

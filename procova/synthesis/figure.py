"""The effect along a covariate. Import this module only when needed: matplotlib loads slowly."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from procova.display import plots
from procova.display.numbers import confidence
from procova.errors import check_choice
from procova.formula.values import as_factor, as_numbers
from procova.synthesis.fit import SddFit

_SHADE = "#F0E4C8"


def draw(fit: SddFit, covariate: str | None, alpha: float) -> Figure:
    support, data = fit.support, fit.model.data
    if covariate is None:
        excluded = {name: (gaps > 0).sum() for name, gaps in support.excluded_by.items()}
        covariate = max(support.bins, key=lambda name: excluded.get(name, 0))
    check_choice("covariate", covariate, support.bins)
    effects = fit.effect(alpha=alpha)
    scale = f"Effect on {data.outcome}, {data.arms.levels[1]} vs {data.arms.levels[0]}"
    figure, (along, averages) = plots.new_figure(2)
    _along(along, fit, covariate, alpha)
    plots.label(along, f"Effect by {covariate}", covariate, scale)
    estimate, low, high = effects[["estimate", "conf_low", "conf_high"]].to_numpy().T
    labels = [f"{name} (n = {len(members):,})" for name, members in support.parts.items()]
    plots.intervals(averages, labels, {"": (estimate, low, high)}, 0)
    plots.label(averages, "Average effect", scale)
    return figure


def _along(axes: Axes, fit: SddFit, covariate: str, alpha: float) -> None:
    bins, trial, colour = fit.support.bins[covariate], fit.model.data.trial, plots.COLOURS[1]
    table = fit.averages(fit.method, bins.positions, alpha)
    spans = []
    if isinstance(bins.places, tuple):
        x = np.arange(len(bins.places))
        names = [plots.plain(level, 14) for level in bins.places]
        axes.set_xticks(x, names, rotation=90 if sum(map(len, names)) > 45 else 0)
        axes.set_xlim(-0.5, len(x) - 0.5)
        (points,) = axes.plot(x, table.estimate, "o", color=colour)
        band: Artist = axes.vlines(x, table.conf_low, table.conf_high, color=colour)
        if trial:
            levels = as_factor(trial.columns[covariate]).used_levels
            spans = [(i - 0.5, i + 0.5) for i, level in enumerate(bins.places) if level in levels]
    else:
        (points,) = axes.plot(bins.places, table.estimate, "o-", color=colour, markersize=4)
        band = axes.fill_between(
            bins.places, table.conf_low, table.conf_high, color=colour, alpha=0.2, linewidth=0
        )
        values = as_numbers(trial.columns[covariate]) if trial else np.zeros(0)
        if len(values := values[np.isfinite(values)]):
            spans = [(values.min(), values.max())]
    # The edge keeps a range of one value visible.
    shaded = [axes.axvspan(*span, color=_SHADE, linewidth=3, zorder=-1) for span in spans]
    axes.axhline(0, **plots.GUIDE)
    handles = [points, band, *shaded[:1]]
    texts = ["Average effect", f"{confidence(alpha)} interval", "The trial's range"]
    # Below the axes, where it hides no interval and its swatch stands out from the shading.
    axes.figure.legend(
        handles, texts[: len(handles)], loc="outside lower left", ncols=3, frameon=False, fontsize=9
    )

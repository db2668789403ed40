"""The plot of an observational analysis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from procova.display import plots, weighting_plots
from procova.observational.fit import AteFit
from procova.observational.overlap import BALANCED, largest_imbalances

MOST_COVARIATES = 15
# With more arms than this, only those with the most propensities near 0 get a panel of overlap.
MOST_OVERLAP_PANELS = 3


def draw(fit: AteFit) -> Figure:
    units, overlap, balance = fit.cohort.units, fit.overlap(), fit.balance()
    # With two arms, one propensity is the mirror image of the other.
    worst = np.argsort(-overlap["near_zero"].to_numpy(), kind="stable")[:MOST_OVERLAP_PANELS]
    shown = [1] if len(units.levels) == 2 else sorted(worst.tolist())
    figure, panels = plots.new_figure(2 + len(shown) + bool(len(balance)))
    axes = iter(panels)
    _effects(next(axes), fit)

    column = fit.cohort.arms.column
    members = {f"{column} = {level}": units.arms == arm for arm, level in enumerate(units.levels)}
    for arm in shown:
        propensity, panel = fit.observed.predictions.propensity[arm], next(axes)
        weighting_plots.distributions(panel, {k: propensity[rows] for k, rows in members.items()})
        probability = f"Predicted probability of {column} = {units.levels[arm]}"
        plots.label(panel, "Overlap", probability, "Share of the arm's rows")

    weights, panel = fit.balancing_weights, next(axes)
    weighting_plots.concentration(panel, {k: weights[rows] for k, rows in members.items()})
    title = "Calibrated weights" if fit.method.name == "regression" else "Weights"
    plots.label(panel, title, "Share of the arm's rows, heaviest first", "Share of its weight")

    if len(balance):
        largest, panel = largest_imbalances(balance, MOST_COVARIATES), next(axes)
        series = {name.capitalize(): largest[name].to_numpy() for name in largest.columns}
        weighting_plots.paired_dots(panel, list(largest.index), series, BALANCED)
        plots.label(panel, "Balance", "Absolute standardized difference from the control")
    return figure


def _effects(axes: Axes, fit: AteFit) -> None:
    methods = fit.shown_methods
    table, _ = fit.compare(methods, "difference", 0.05, "control")
    raw, series = fit.cohort.units.observed_means, {}
    for arm, pair in enumerate(table.index.unique("comparison"), start=1):
        own = table.xs(pair, level="comparison")[["estimate", "conf_low", "conf_high"]]
        estimate, low, high = np.vstack([[raw[arm] - raw[0], np.nan, np.nan], own.to_numpy()]).T
        series[str(pair)] = estimate, low, high
    labels = ["Unadjusted", *methods]
    if len(series) > MOST_OVERLAP_PANELS:  # too many to share a row: show the fit's own method
        row = next(n for n, each in enumerate(methods.values(), start=1) if each == fit.method)
        estimate, low, high = np.array(list(series.values()))[:, :, row].T
        labels, series = list(series), {fit.method.label: (estimate, low, high)}
    plots.intervals(axes, labels, series, null=0)
    name = "Effect" if fit.estimand == "ATE" else f"Effect ({fit.estimand})"
    title = f"{name}: {next(iter(series))}" if len(series) == 1 else "Effects"
    plots.label(axes, title, "Difference in means, with its 95% interval where there is one")

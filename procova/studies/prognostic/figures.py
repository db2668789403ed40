"""A study's plots, in the form of Figures 1 to 4 of Seya and Taguri (2026)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from procova.display import plots
from procova.errors import OptionError, check_choice, listed
from procova.studies.prognostic.grid import is_number

# For each measure its title, and its columns with their words in the legend. The last is solid.
_MEASURES = {
    "coverage": ("Coverage", {"coverage_fixed": ", fixed", "coverage_estimated": ", estimated"}),
    "variance_ratio": ("Variance ratio, estimated over fixed", {"variance_ratio": ""}),
    "power": ("Power", {"unadjusted_power": ", unadjusted", "power": ""}),
    "bias": ("Bias", {"bias": ""}),
}
MOST_TERMS = 5


def draw(
    table: pd.DataFrame,
    alpha: float,
    measure: str | None,
    scenario: str | None,
    held: Mapping[str, float | None],
    term: str | None,
) -> Figure:
    names = list(table["scenario"].unique())
    if scenario is None and len(names) > 1:
        scenario = "D-5" if "D-5" in names else names[0]
    if scenario is not None:
        check_choice("scenario", scenario, names)
    table = table[table["scenario"] == (scenario or names[0])]
    if term is not None:
        check_choice("term", term, list(table["term"].unique()))
        table = table[table["term"] == term]
    table, x, fixed = _one_line_of_cells(table, held)

    available = [
        key for key, (_, of) in _MEASURES.items() if table[list(of)].notna().any(axis=None)
    ]
    if measure is not None:
        check_choice("measure", measure, available)
    measures = [measure] if measure else available
    figure, panels = plots.new_figure(len(measures))
    guides = {"coverage": 1 - alpha, "variance_ratio": 1, "bias": 0, "power": alpha}
    for axes, each in zip(panels, measures, strict=True):
        _panel(axes, table.sort_values(x, kind="stable"), x, each)
        axes.axhline(guides[each], **plots.GUIDE)
        sizes = "Trial participants" if x == "n" else "Historical controls"
        plots.label(axes, f"{_MEASURES[each][0]}: {table['scenario'].iloc[0]}", f"{sizes}, {fixed}")
    return figure


def _one_line_of_cells(
    table: pd.DataFrame, held: Mapping[str, float | None]
) -> tuple[pd.DataFrame, str, str]:
    """The rows to draw, the size that varies among them, and in words what does not."""
    held = {name: value for name, value in held.items() if value is not None}
    if len(held) > 1 or not all(map(is_number, held.values())):
        raise OptionError(
            "A plot holds one of n=, n_historical= and historical_ratio= at one number, so that "
            "a size can vary."
        )
    ratios = table["n_historical"] / table["n"]

    def at_ratio(value: float) -> tuple[pd.DataFrame, str, str]:
        rows = table[(table["n_historical"] - value * table["n"]).abs() <= 0.5]
        return rows, "n", f"with {value:.3g} historical controls for each"

    def at_n(value: float) -> tuple[pd.DataFrame, str, str]:
        return table[table["n"] == value], "n_historical", f"for a trial of {value:,}"

    def at_history(value: float) -> tuple[pd.DataFrame, str, str]:
        return table[table["n_historical"] == value], "n", f"with {value:,} historical"

    ways = {
        "historical_ratio": (at_ratio, ratios),
        "n_historical": (at_history, table["n_historical"]),
        "n": (at_n, table["n"]),
    }
    for name, value in held.items():
        at, known = ways[name]
        if (line := at(value or 0))[0].empty:
            sizes = listed(known.round(3).unique(), "or", 12)
            raise OptionError(f"{name} must be one of the study's: {sizes}.")
        return line
    lines = [at(each) for at, known in ways.values() for each in sorted(set(known), reverse=True)]
    return max(lines, key=lambda line: len(line[0]))


def _panel(axes: Axes, table: pd.DataFrame, x: str, measure: str) -> None:
    effects = list(table["term"][table["unadjusted_power"].notna()].unique())
    of_score = [term for term in ("Intercept", "prog") if term in set(table["term"])]
    terms = list(dict.fromkeys([*effects[: MOST_TERMS - 2], *of_score, *table["term"]]))
    handles, names = [], []
    for position, term in enumerate(
        effects if measure == "power" and effects else terms[:MOST_TERMS]
    ):
        rows, columns = table[table["term"] == term], _MEASURES[measure][1]
        colour = plots.COLOURS[1 + position % (len(plots.COLOURS) - 1)]
        for column, words in columns.items():
            if rows[column].isna().all():
                continue
            style = "o-" if column == list(columns)[-1] else "^--"
            sizes, values, reach = rows[x], rows[column], 1.96 * rows[f"{column}_mcse"]
            handles += axes.plot(sizes, values, style, color=colour, markersize=4, linewidth=1.2)
            bounds = (0, 1) if measure in ("coverage", "power") else (-np.inf, np.inf)
            low, high = np.clip([values - reach, values + reach], *bounds)
            axes.vlines(sizes, low, high, color=colour, alpha=0.3)
            names.append(f"{term}{words}")
    if table[x].max() > 8 * table[x].min() > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif table[x].nunique() <= 8:
        axes.set_xticks(table[x].unique())
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    if measure == "variance_ratio" and np.nanmax(table["variance_ratio"]) > 10:
        axes.set_yscale("log")
    plots.legend(axes, handles, names)

"""The baseline table, as a study report has it."""

import numpy as np

from procova.display.layout import Grid
from procova.display.numbers import format_estimate
from procova.prognostic.trial.baseline import Baseline, Described

MOST_LEVELS_SHOWN = 30


def baseline_grid(found: Baseline) -> Grid:
    rows = [["Participants", *(f"{size:,.0f}" for size in found.sizes)]]
    for each in found.variables:
        rows.append([each.label, *[""] * len(found.sizes)])
        rows += _measurement(each)
        counts = list((each.counts or {}).items())
        for level, own in counts[:MOST_LEVELS_SHOWN]:
            cells = zip(own, found.percent(each, own), strict=True)
            rows.append([str(level), *(f"{count:,.0f} ({share:.0f}%)" for count, share in cells)])
        if rest := [own for _, own in counts[MOST_LEVELS_SHOWN:]]:
            rows.append(
                [f"{len(rest):,} more levels", *(f"{n:,.0f}" for n in np.sum(rest, axis=0))]
            )
        if each.missing.any():
            rows.append(["Missing", *(f"{count:,.0f}" for count in each.missing)])
    header = ["", *map(str, found.arms), "Total"]
    footnote = "For those analysed, before any imputation. Percentages are of known values."
    title = f"Baseline characteristics, by {found.arm_column}"
    return Grid(title, header, rows, footnote, align_points=False)


def _measurement(variable: Described) -> list[list[str]]:
    if variable.statistics is None:
        return []
    scale = 10 * variable.statistics[1, -1]

    def text(value: float, *, is_day: bool = variable.is_date) -> str:
        if np.isnan(value):
            return "-"
        return str(np.datetime64(round(value), "D")) if is_day else format_estimate(value, scale)

    columns = variable.statistics.T
    return [
        ["Mean (SD)", *(f"{text(mean)} ({text(sd, is_day=False)})" for mean, sd, *_ in columns)],
        ["Median", *(text(column[2]) for column in columns)],
        ["Range", *(f"{text(low)} to {text(high)}" for *_, low, high in columns)],
    ]

"""Tables that the summaries of several methods share."""

from collections.abc import Mapping

import pandas as pd

from procova.display.layout import Grid, grouped
from procova.display.numbers import like, p_value, statistic
from procova.estimation.arrays import Array


def effect_grid(
    title: str, tables: Mapping[str, pd.DataFrame], alpha: float, uses_t: bool, footnote: str
) -> Grid:
    """`tables` has the effects on each scale, by the scale's name."""

    def row(label: object, values: Array) -> list[str]:
        estimate, error, value, p, low, high = values
        interval = f"[{like(low, error)}, {like(high, error)}]"
        numbers = [like(estimate, error), like(error, error), interval]
        return [str(label), *numbers, statistic(value), p_value(p)]

    groups = {name: list(map(row, t.index, t.to_numpy())) for name, t in tables.items()}
    (name, first), *others = groups.items()
    if not others:
        title = f"{title}: {name.lower()}"
    elif len(first) == 1:
        title = f"{title}: {first[0][0]}"
        groups = {"": [[name, *rows[0][1:]] for name, rows in groups.items()]}
    level = f"{100 * (1 - alpha):.10g}% CI"
    header = ["", "Estimate", "Std. error", level, "t" if uses_t else "z", "p-value"]
    return Grid(title, header, grouped(groups), footnote)

"""Tables that more than one kind of summary has."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from procova.display.layout import Grid, grouped
from procova.display.numbers import like, p_value, percent, statistic
from procova.estimation.inference import standard_errors

if TYPE_CHECKING:
    from procova.prognostic.coefficients import Coefficients


def family_words(family: str) -> str:
    return {
        "gaussian": "continuous (gaussian, identity link)",
        "binomial": "binary (binomial, logit link)",
        "poisson": "count (poisson, log link)",
        "survival": "time to event",
    }[family]


def coefficient_grid(
    result: "Coefficients",
    cov_type: str | None = None,
    *,
    title: str = "Coefficients",
    footnote: str = "",
) -> Grid:
    """Both standard errors side by side, where there are two."""
    estimates, table = result._estimates, result.tidy(cov_type=cov_type)
    covariances = {"Std. error": estimates.fixed}
    if estimates.estimated is not None:
        covariances = {"SE fixed": estimates.fixed, "SE estimated": estimates.estimated}
    errors = np.column_stack([standard_errors(each) for each in covariances.values()])
    header = ["", "Estimate", *covariances, "z" if result._df is None else "t", "p-value"]
    rows = [
        [str(name), *(like(v, own[0]) for v in (estimate, *own)), statistic(value), p_value(p)]
        for name, (estimate, _, value, p, _, _), own in zip(
            table.index, table.to_numpy(), errors, strict=True
        )
    ]
    return Grid(title, header, rows, footnote)


def gain_grid(analyses: dict[str, pd.DataFrame], sizes: Sequence[int], *, title: str) -> Grid:
    """`analyses` has the unadjusted effects first. `sizes` has the participants of each arm."""
    unadjusted = next(iter(analyses.values()))
    groups: dict[str, list[list[str]]] = {}
    for position, comparison in enumerate(unadjusted.index):
        base = unadjusted["std_error"].iloc[position]
        for name, table in analyses.items():
            estimate, error = table[["estimate", "std_error"]].iloc[position]
            row = [name, like(estimate, base), like(error, base), "", ""]
            if table is not unadjusted:
                ratio = (error / base) ** 2
                extra = round((sizes[0] + sizes[position + 1]) * (1 / ratio - 1))
                row[3:] = percent(1 - ratio), f"{extra:,}"
            groups.setdefault(comparison, []).append(row)
    rows = grouped(groups)
    header = ["", "Estimate", "Std. error", "Variance saved", "Extra participants"]
    footnote = "An unadjusted analysis would need that many more participants to be as precise."
    if any(row[3].startswith("-") for row in rows):
        footnote += " A negative saving means that adjusting cost precision here."
    return Grid(title, header, rows, footnote)

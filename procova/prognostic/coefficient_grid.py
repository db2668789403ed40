"""The table of coefficients, in any summary that has one."""

import numpy as np

from procova.display.layout import Grid
from procova.display.numbers import column_format, p_value, statistic
from procova.estimation.inference import standard_errors
from procova.prognostic.coefficients import CoefficientSet


def coefficient_grid(
    coefficients: CoefficientSet,
    cov_type: str | None = None,
    *,
    title: str = "Coefficients",
    footnote: str = "",
) -> Grid:
    """Both standard errors side by side, where there are two."""
    estimates, table = coefficients.estimates, coefficients.table(cov_type=cov_type)
    covariances = {"Std. error": estimates.fixed}
    if estimates.estimated is not None:
        covariances = {"SE fixed": estimates.fixed, "SE estimated": estimates.estimated}
    errors = np.column_stack([standard_errors(each) for each in covariances.values()])
    header = ["", "Estimate", *covariances, "z" if coefficients.df is None else "t", "p-value"]
    text, rows = column_format(errors[:, 0]), []
    for name, (estimate, _, value, p, _, _), own in zip(
        table.index, table.iloc[:, :6].to_numpy(), errors, strict=True
    ):
        cells = [*map(text, (estimate, *own)), statistic(value), p_value(p)]
        if not np.isfinite(estimate):
            word = (
                "undefined" if np.isnan(estimate) else "-infinite" if estimate < 0 else "infinite"
            )
            cells = [word, *[""] * (len(cells) - 1)]
        rows.append([str(name), *cells])
    if "df" in table:
        header.insert(-1, "df")
        for row, df in zip(rows, table["df"], strict=True):
            row.insert(-1, f"{df:.1f}" if np.isfinite(df) else "")
    return Grid(title, header, rows, footnote)

"""A study's summary."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from procova.display.layout import Block, Facts, Grid, Notes, grouped
from procova.display.numbers import confidence, format_estimate
from procova.display.summary import Summary
from procova.errors import counted
from procova.formula.covariance_term import split_covariance
from procova.formula.syntax import parse_formula
from procova.studies.prognostic.tally import CELL

MOST_CELLS_SHOWN = 20


def summarize(
    table: pd.DataFrame,
    *,
    formula: str,
    options: Mapping[str, str],
    replicates: int,
    failed: int,
    alpha: float,
    warnings: Sequence[str],
) -> Summary:
    cells = table.groupby(CELL, sort=False)
    facts = [
        ("Formula", formula),
        ("Options", ", ".join(f"{name}={code}" for name, code in options.items())),
        (
            "Replicates",
            f"{replicates:,} in each of {counted(len(cells), 'cell')}; {failed:,} failed",
        ),
    ]
    blocks: list[Block] = [Facts(facts)]
    level = confidence(alpha)
    if len(cells) <= MOST_CELLS_SHOWN:
        groups = {
            "{}: n = {:,}, with {:,} historical".format(*cell): list(_rows(rows))
            for cell, rows in cells
        }
        title = next(iter(groups)) if len(groups) == 1 else "Each cell"
        header = ["", "Bias", "SD", "SE fix", "SE est", "Cov fix", "Cov est", "Ratio", "Power"]
        footnote = (
            f"SD is that of the estimates, and SE the mean standard error. Cov is the coverage of "
            f"{level} intervals; it and Power are in percent. fix takes the score as given, and "
            "est counts its estimation. Ratio is their variances', est over fix."
        )
        blocks.append(Grid(title, header, grouped(groups), footnote, align_points=False))
    else:
        blocks.append(_ranges(table, level))
    return Summary(
        "Simulation study", [*blocks, Notes([*_notes(table, formula, options, alpha), *warnings])]
    )


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{100 * share:.1f}"


def _rows(cell: pd.DataFrame) -> Iterator[list[str]]:
    row: Any
    for row in cell.itertuples():

        def number(value: float, scale: float = 10 * row.mean_se_fixed) -> str:
            return "" if np.isnan(value) else format_estimate(value, scale)

        yield [
            row.term,
            *map(number, (row.bias, row.empirical_sd, row.mean_se_fixed, row.mean_se_estimated)),
            *map(_percent, (row.coverage_fixed, row.coverage_estimated)),
            number(row.variance_ratio, 1),
            _percent(row.power) or "failed",
        ]
        if not np.isnan(row.unadjusted_power):
            sizes = (row.unadjusted_bias, row.unadjusted_empirical_sd, row.unadjusted_mean_se)
            shares = [_percent(row.unadjusted_coverage), "", "", _percent(row.unadjusted_power)]
            yield [" unadj.", *map(number, sizes), "", *shares]


def _ranges(table: pd.DataFrame, level: str) -> Grid:
    def span(values: "pd.Series[float]") -> str:
        return (
            "" if values.isna().all() else f"{_percent(values.min())} to {_percent(values.max())}"
        )

    groups: dict[str, list[list[str]]] = {}
    for (term, n), rows in table.groupby(["term", "n"], sort=False):
        shares = [span(rows[name]) for name in ("coverage_fixed", "coverage_estimated", "power")]
        groups.setdefault(str(term), []).append(
            [f"n = {n:,}", *shares, span(rows["unadjusted_power"])]
        )
    header = ["", "Cover, fixed", "Cover, estimated", "Power", "Unadjusted"]
    footnote = f"In percent, for {level} intervals. The last column is the unadjusted power."
    return Grid("Ranges over scenarios and historical sizes", header, grouped(groups), footnote)


def _notes(
    table: pd.DataFrame, formula: str, options: Mapping[str, str], alpha: float
) -> Iterator[str]:
    root = np.sqrt(max(table["n_fitted"].median(), 1))
    coverage = 100 * np.sqrt(alpha * (1 - alpha)) / root
    yield (
        f"Monte Carlo errors are about {coverage:.2g} points for a nominal coverage, up to "
        f"{50 / root:.2g} for power, and {1 / root:.2g} SD for bias. The table has each one."
    )
    effects = table[table["unadjusted_power"].notna()]
    if effects["truth"].isna().any():
        yield "Bias and coverage need the true effect. Give it with effect=."
    if split_covariance(parse_formula(formula).right)[1]:
        yield "The effect is that at the last visit."
    if "cluster" in options:
        yield "Where clusters are resampled, n and the historical size count clusters."
    if "ordinal" in options.get("family", ""):
        yield "The estimates are log win odds: logits of the probability of a higher outcome."
    elif formula.lstrip().startswith("Surv"):
        yield (
            "The estimates are log hazard ratios, marginal over the covariates and within any "
            "strata. The ratio in a generator's own hazard is usually conditional on covariates, "
            "and is then not their true value."
        )
    elif effects["term"].str.contains(" vs ").any():
        yield "A row such as 1 vs 0 is the marginal effect: the difference in standardized means."

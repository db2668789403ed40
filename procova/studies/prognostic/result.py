"""The result of simulate()."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from procova.display.notebook import ShownAsSummary
from procova.errors import FitError, counted, warn
from procova.estimation.arrays import Array
from procova.studies.moments import mean_and_error, sd_and_error
from procova.studies.prognostic.tally import CELL, FAILURE, QUANTITIES, TERM
from procova.studies.runner import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from procova.display.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult(ShownAsSummary):
    """A finished simulation study, as `simulate()` returns it.

    Its `table` holds the bias, precision, coverage and power of each term in each cell. A cell is
    one scenario at one pair of sizes.

    Attributes:
        formula: The analysis that was simulated.
        replicates: The number of trials drawn for each cell.
        alpha: The level of the tests, and one minus that of the intervals.

    Examples:
        >>> from procova import simulate
        >>> study = simulate("C-1", n=[50, 100], n_historical=200, replicates=1000)
        >>> effects = study.table.query("term == 'A'")
        >>> effects[["n", "power", "unadjusted_power"]].round(2)
             n  power  unadjusted_power
        1   50   0.41              0.35
        4  100   0.68              0.59

    References:
        Morris, White and Crowther (2019). Using simulation studies to evaluate statistical
        methods. Statistics in Medicine 38, 2074-2102. It explains the measures in the table, and
        why each needs a Monte Carlo standard error.
    """

    formula: str
    replicates: int
    alpha: float
    _options: Mapping[str, str]
    _table: pd.DataFrame
    _failures: pd.DataFrame
    _warnings: tuple[str, ...] = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scenario, pair of sizes and term, over the replicates that were fitted.

        Each measure has its Monte Carlo standard error in a column that ends in `_mcse`.
        """
        return self._table.copy()

    @property
    def failures(self) -> pd.DataFrame:
        """The replicates that could not be fitted: a `count` for each cell and `reason`."""
        return self._failures.copy()

    def tidy(self) -> pd.DataFrame:
        """The same as `table`."""
        return self.table

    def summary(self) -> "Summary":
        """Each cell's bias, spread, coverage and power; or for a large study, their ranges."""
        from procova.studies.prognostic.views import summarize

        return summarize(
            self._table,
            formula=self.formula,
            options=self._options,
            replicates=self.replicates,
            failed=int(self._failures["count"].sum()),
            alpha=self.alpha,
            warnings=self._warnings,
        )

    def plot(
        self,
        measure: str | None = None,
        *,
        scenario: str | None = None,
        n: int | None = None,
        n_historical: int | None = None,
        historical_ratio: float | None = None,
        term: str | None = None,
    ) -> "Figure":
        """Measures against the sample size, in the form of the paper's figures.

        Args:
            measure: `"coverage"`, `"variance_ratio"`, `"power"` or `"bias"`. By default each one
                that the study has gets a panel.
            scenario: The scenario to show. By default it is `"D-5"` if that was run, or else the
                first.
            n: Hold the trial's size at this, and vary the historical data's.
            n_historical: Hold the historical data's size, and vary the trial's.
            historical_ratio: Hold this ratio, and vary the trial's size. If both sizes vary and
                nothing is held, the ratio or historical size with the most cells is.
            term: Show this term alone.

        Returns:
            A matplotlib figure. The bars reach 1.96 Monte Carlo standard errors to each side.
        """
        from procova.studies.prognostic.figures import draw

        held = {"n": n, "n_historical": n_historical, "historical_ratio": historical_ratio}
        return draw(self._table, self.alpha, measure, scenario, held, term)

    def __repr__(self) -> str:
        return str(self.summary())


def collect(
    cells: Mapping[tuple[str, int, int], Results],
    formula: str,
    options: Mapping[str, str],
    replicates: int,
    alpha: float,
    warned: list[str],
) -> SimulationResult:
    failures = pd.DataFrame(
        [
            (*cell, int(count), key.removeprefix(FAILURE))
            for cell, results in cells.items()
            for key, count in results.items()
            if key.startswith(FAILURE)
        ],
        columns=[*CELL, "count", "reason"],
    )
    keys = (key for results in cells.values() for key in results if key.startswith(TERM))
    if len(failures):
        commonest = failures["reason"].iloc[int(failures["count"].argmax())]
        if next(keys, None) is None:
            raise FitError(f"No replicate could be fitted. {commonest}")
        warn(
            f"{failures['count'].sum():,} of {counted(replicates * len(cells), 'replicate')} could "
            f"not be fitted, and are left out of the table. For example: {commonest}"
        )
    labels, moments = zip(*_rows(cells), strict=True)
    table = pd.DataFrame(labels, columns=[*CELL, "term", "n_failed"])
    table = table.assign(**_measures(np.stack(moments, axis=-1)))
    return SimulationResult(formula, replicates, alpha, options, table, failures, tuple(warned))


def _rows(cells: Mapping[tuple[str, int, int], Results]) -> Iterator[tuple[Any, Array]]:
    every = dict.fromkeys(key for each in cells.values() for key in each if key.startswith(TERM))
    nothing = np.full((5, len(QUANTITIES)), np.nan)
    nothing[0] = 0
    for cell, results in cells.items():
        failed = sum(int(count) for key, count in results.items() if key.startswith(FAILURE))
        # A cell in which every replicate failed still has its rows.
        for key in [key for key in results if key.startswith(TERM)] or every:
            yield (*cell, key.removeprefix(TERM), failed), results.get(key, nothing)


def _measures(moments: Array) -> dict[str, Array]:
    by_name = dict(zip(QUANTITIES, moments.swapaxes(0, 1), strict=True))
    truth = by_name.pop("truth")[1]
    columns = {"n_fitted": moments[0, 0].astype(int), "truth": truth}
    for name, own in by_name.items():
        pairs = {name: mean_and_error(own)}
        if name.endswith("estimate"):
            (mean, error), side = pairs[name], name.removesuffix("estimate")
            if not side:
                columns["mean_estimate"] = mean
            pairs = {f"{side}bias": (mean - truth, error), f"{side}empirical_sd": sd_and_error(own)}
        for measure, (value, error) in pairs.items():
            columns |= {measure: value, f"{measure}_mcse": np.where(np.isnan(value), np.nan, error)}
    return columns

"""Minimization, which balances each factor's margins and not the strata that they make together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from procova.errors import joined, quoted, warn
from procova.estimation.arrays import Array
from procova.estimation.averaging import Averaging, CellShift
from procova.prognostic.randomization.blocks import check_cell_sizes
from procova.prognostic.randomization.scheme import Feature, Randomization
from procova.prognostic.randomization.strata import (
    Cells,
    Strata,
    counts_by_arm,
    shares_beyond_chance,
)

# With fewer participants to a cell, the cells' means use up too much of the data.
SMALLEST_MEAN_CELL = 3


@dataclass(frozen=True)
class Minimization(Randomization):
    strata: Strata
    cells: Cells
    can_shift: bool  # false for repeated measures

    name = "minimization"

    @cached_property
    def _why_no_shift(self) -> str:
        sizes = self.cells.sizes
        if not sizes.all():
            return f"some cells are empty: {self.cells.describe(np.flatnonzero(sizes == 0))}"
        if sizes.mean() < SMALLEST_MEAN_CELL:
            return f"its {sizes.size} cells average only {sizes.mean():.1f} participants"
        return ""

    @property
    def _shifts(self) -> bool:
        return self.can_shift and not self._why_no_shift

    @cached_property
    def averaging(self) -> Averaging:
        return CellShift(arms=self.arms, strata=self.strata.codes) if self._shifts else Averaging()

    def uncorrelated(self, influence: Array) -> Array:
        return influence

    def why_not(self, feature: Feature) -> str:
        return (
            'hc="classical" takes no account of minimization. Put its factors in the formula, '
            "as in lm, and leave strata= and randomization= out."
        ) * (feature == "classical")

    def check(self) -> None:
        self._check_margins()
        if self.can_shift and self._why_no_shift:
            warn(
                "The correction for minimization needs every arm in every combination of "
                f"{joined(self.strata.names)}, and {self._why_no_shift}. So the analysis is that "
                "of simple randomization, which is usually conservative. To gain from the "
                "balance, put the factors in the formula as covariates."
            )

    def check_stratified(self) -> None:
        self._check_margins()
        check_cell_sizes(self.cells)

    def _check_margins(self) -> None:
        for name, codes in zip(self.strata.names, self.strata.margins.T, strict=True):
            sizes = counts_by_arm(codes, self.arms, len(self.cells.levels))
            if shares := shares_beyond_chance(sizes):
                warn(
                    f"Minimization on {quoted(name)} could hardly have given these arms: their "
                    f"shares differ between its levels ({shares}). Check that strata= names the "
                    "factors that were minimized, and the column of the arms."
                )

    @property
    def words(self) -> str:
        return f"minimization on {joined(self.strata.names)}"

    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts(), self.strata.fact]

    def notes(self) -> list[str]:
        return [
            "For minimization, the means and effects, unadjusted ones too, have each arm's "
            "predictions shifted by its mean residual in each stratum. The coefficients, "
            "least-squares means and trend are not shifted, and have the errors of simple "
            "randomization, which are usually conservative unless the factors are in the formula."
        ] * self._shifts

    def sentences(self) -> list[str]:
        if not self._shifts:
            return [
                "They are those of simple randomization, which under minimization are usually "
                "conservative unless its factors are covariates."
            ]
        return [
            "For standardized means, each arm's predictions were shifted by its mean residual in "
            f"each of the {self.strata.count:,} combinations of the factors, which makes the "
            "standard errors valid under minimization."
        ]

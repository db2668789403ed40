"""Permuted blocks within strata, and whether the strata are large enough to correct for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from procova.errors import DataError, joined, quoted, warn
from procova.estimation.arrays import Array, Codes
from procova.estimation.blocks import within_blocks
from procova.formula.arms import Arms
from procova.formula.evaluation import evaluate_finite
from procova.formula.table import Table
from procova.formula.values import Factor, Level, as_factor
from procova.formula.variables import Variable
from procova.prognostic.randomization.scheme import Randomization, Strata

SMALL_CELL = 5
# Each cell's mean costs a degree of freedom: the share of the variance that may go with them.
NOTABLE_BIAS, GREATEST_BIAS = 0.05, 0.2


@dataclass(frozen=True)
class PermutedBlocks(Randomization):
    strata: Strata
    arm_levels: tuple[Level, ...]
    factors: tuple[Factor, ...]  # each with one row for each stratum

    def uncorrelated(self, influence: Array) -> Array:
        return within_blocks(influence, self.strata.codes, self.arms)

    def facts(self) -> list[tuple[str, str]]:
        return [("Strata", f"{self.strata.count:,}, by {joined(self.strata.names)}")]

    def sentences(self) -> list[str]:
        within = joined(self.strata.names)
        return [f"They allow for randomization in permuted blocks within {within}."]

    def check(self) -> None:
        strata, arm_count = self.strata, len(self.arm_levels)
        cells = strata.codes * arm_count + self.arms
        sizes = np.bincount(cells, minlength=strata.count * arm_count)
        advice = "Merge small strata, or leave the strata out, which is conservative."
        if not sizes.all():
            raise DataError(
                f"Every stratum needs every arm, but some cells are empty: "
                f"{self._cells(np.flatnonzero(sizes == 0), sizes)}. {advice}"
            )
        bias = strata.count * (arm_count - 1) / len(self.arms)
        small = np.flatnonzero(
            (sizes < SMALL_CELL) | (bias > NOTABLE_BIAS) & (sizes <= sizes.mean())
        )
        small = small[np.argsort(sizes[small], kind="stable")]
        message = (
            "Some stratum-by-arm cells are small, so the correction for strata understates "
            f"the variance, by up to about {max(bias, 0.01):.0%}: "
            f"{self._cells(small, sizes)}. {advice}"
        )
        if bias > GREATEST_BIAS:
            raise DataError(message)
        if len(small):
            warn(message)
        _check_one_allocation(sizes.reshape(-1, arm_count), strata)

    def _cells(self, chosen: Codes, sizes: Codes) -> str:
        phrases = [""] * len(chosen)
        for position, cell in enumerate(chosen[:4]):
            stratum, arm = divmod(int(cell), len(self.arm_levels))
            levels = [quoted(factor.levels[factor.codes[stratum]]) for factor in self.factors]
            where = ", ".join(map("=".join, zip(self.strata.names, levels, strict=True)))
            phrases[position] = f"{where} has {sizes[cell]} in arm {quoted(self.arm_levels[arm])}"
        return joined(phrases, most=4)


def permuted_blocks(variables: Sequence[Variable], rows: Table, arms: Arms) -> PermutedBlocks:
    factors = [as_factor(evaluate_finite(variable, rows, {})) for variable in variables]
    codes = np.zeros(len(rows), dtype=np.intp)
    for factor in factors:
        _, first, codes = np.unique(
            codes * len(factor.levels) + factor.codes, return_index=True, return_inverse=True
        )
    strata = Strata(tuple(variable.label for variable in variables), codes, len(first))
    by_stratum = tuple(replace(factor, codes=factor.codes[first]) for factor in factors)
    return PermutedBlocks(arms.codes(rows), strata, arms.levels, by_stratum)


def _check_one_allocation(sizes: Codes, strata: Strata) -> None:
    """Blocks balance the arms better than a coin, so imbalance beyond a coin's is no accident."""
    expected = np.outer(sizes.sum(axis=1), sizes.sum(axis=0)) / sizes.sum()
    df = (sizes.shape[0] - 1) * (sizes.shape[1] - 1)
    if df and special.chdtrc(df, ((sizes - expected) ** 2 / expected).sum()) < 1e-4:
        shares = sizes[:, 0] / sizes.sum(axis=1)
        warn(
            f"The arms' shares differ between the strata of {joined(strata.names)} (the control "
            f"has {shares.min():.0%} to {shares.max():.0%}), but strata= assumes one allocation "
            "ratio. The effect may be confounded: leave strata= out, and put the arm's "
            "interaction with the stratum in the formula."
        )

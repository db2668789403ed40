"""The strata of a trial, and whether they are large enough to correct for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from procova.errors import DataError, joined, quoted, warn
from procova.estimation.arrays import Codes
from procova.formula.arms import Arms
from procova.formula.evaluation import evaluate_finite
from procova.formula.table import Table
from procova.formula.values import as_factor
from procova.formula.variables import Variable

SMALL_CELL = 5
# Each cell's mean costs a degree of freedom: the share of the variance that may go with them.
NOTABLE_BIAS, GREATEST_BIAS = 0.05, 0.2


@dataclass(frozen=True)
class Strata:
    names: tuple[str, ...]
    codes: Codes
    count: int


def read_strata(
    variables: Sequence[Variable], table: Table, arms: Arms, *, check_cells: bool
) -> Strata | None:
    if not variables:
        return None
    factors = [as_factor(evaluate_finite(variable, table, {})) for variable in variables]
    codes = np.zeros(len(table), dtype=np.intp)
    for factor in factors:
        _, first, codes = np.unique(
            codes * len(factor.levels) + factor.codes, return_index=True, return_inverse=True
        )
    strata = Strata(tuple(variable.label for variable in variables), codes, len(first))
    if not check_cells:
        return strata

    arm_count = len(arms.levels)
    sizes = np.bincount(codes * arm_count + arms.codes(table), minlength=len(first) * arm_count)

    def cells(chosen: Codes) -> str:
        phrases = [""] * len(chosen)
        for position, cell in enumerate(chosen[:4]):
            stratum, arm = divmod(int(cell), arm_count)
            levels = [quoted(factor.levels[factor.codes[first[stratum]]]) for factor in factors]
            where = ", ".join(map("=".join, zip(strata.names, levels, strict=True)))
            phrases[position] = f"{where} has {sizes[cell]} in arm {quoted(arms.levels[arm])}"
        return joined(phrases, most=4)

    advice = "Merge small strata, or leave the strata out, which is conservative."
    if not sizes.all():
        raise DataError(
            f"Every stratum needs every arm, but some cells are empty: "
            f"{cells(np.flatnonzero(sizes == 0))}. {advice}"
        )
    bias = strata.count * (arm_count - 1) / len(table)
    small = np.flatnonzero((sizes < SMALL_CELL) | (bias > NOTABLE_BIAS) & (sizes <= sizes.mean()))
    message = (
        "Some stratum-by-arm cells are small, so the correction for strata understates the "
        f"variance, by up to about {max(bias, 0.01):.0%}: "
        f"{cells(small[np.argsort(sizes[small], kind='stable')])}. {advice}"
    )
    if bias > GREATEST_BIAS:
        raise DataError(message)
    if len(small):
        warn(message)
    _check_one_allocation(sizes.reshape(-1, arm_count), strata)
    return strata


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

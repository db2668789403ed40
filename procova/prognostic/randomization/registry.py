"""Choose the scheme that the options describe."""

from collections.abc import Sequence

from procova.formula.arms import Arms
from procova.formula.table import Table
from procova.formula.variables import Variable
from procova.prognostic.randomization.blocks import permuted_blocks
from procova.prognostic.randomization.scheme import Randomization
from procova.prognostic.randomization.simple import Simple


def read_randomization(strata: Sequence[Variable], rows: Table, arms: Arms) -> Randomization:
    return permuted_blocks(strata, rows, arms) if strata else Simple(arms.codes(rows), None)

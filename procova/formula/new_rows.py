"""Prepare rows that a fitted model has not seen, in the way that its own rows were prepared."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from procova.estimation.arrays import Array, Mask
from procova.formula.design import Design
from procova.formula.missing import Sample, settle_missing
from procova.formula.table import Frame, Table
from procova.formula.variables import Variable


@dataclass(frozen=True)
class NewRows:
    """Nothing is filled in yet, since each model has its own fills for `sample.imputed`."""

    table: Table  # every row of the frame
    sample: Sample
    kept: Table  # the rows that can be scored

    def with_gaps(self, values: Array, name: str | None = None) -> "pd.Series[float]":
        """One value for each kept row, as a column of the whole frame."""
        return with_gaps(values, self.sample.kept, self.table.index, name)


def read_new_rows(
    frame: Frame,
    designs: Iterable[Design],
    *,
    essential: Sequence[Variable] = (),
    covariates: Sequence[Variable],
    missing: str,
    role: str = "new",
) -> NewRows:
    """Check the columns' types against each design, and settle which rows can be scored.

    `essential` variables are never imputed. `role` names the frame in messages.
    """
    table = frame if isinstance(frame, Table) else Table(frame, role)
    for design in designs:
        design.check_kinds(table)
    sample = settle_missing(table, essential, covariates, missing)
    return NewRows(table, sample, table.where(sample.kept))


def with_gaps(
    values: Array, kept: Mask, index: "pd.Index[Any]", name: str | None = None
) -> "pd.Series[float]":
    """Values of the kept rows, spread over all the rows, with NaN in the others."""
    spread = np.full(len(index), np.nan)
    spread[kept] = values
    return pd.Series(spread, index=index.copy(), name=name)

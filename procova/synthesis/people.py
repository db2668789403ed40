"""The people of a data set as arrays, in an order that is theirs and not the frame's."""

from dataclasses import dataclass

import numpy as np

from procova.errors import warn
from procova.estimation.arrays import Array, Codes
from procova.estimation.row_order import order_by_targets

# Strangers are seldom each other's only match. See `pair_by_covariates`.
MOSTLY = 0.9


@dataclass(frozen=True)
class People:
    features: Array
    treated: Codes
    outcomes: Array  # a column for each period, the last after treatment; NaN where there is none
    of_row: Codes  # for each analysed row of the frame, its person

    def __len__(self) -> int:
        return len(self.treated)

    @property
    def rows(self) -> Codes:
        """One row of the frame for each person."""
        rows = np.empty(len(self), dtype=np.intp)
        rows[self.of_row] = np.arange(len(self.of_row))
        return rows

    def members(self, period: int, arm: int) -> Codes:
        return np.flatnonzero((self.treated == arm) & ~np.isnan(self.outcomes[:, period]))


def from_wide(features: Array, treated: Codes, outcomes: Array) -> People:
    order = order_by_targets(features, treated * 1.0, *outcomes.T[::-1])
    return People(features[order], treated[order], outcomes[order], np.argsort(order))


def from_long(
    features: Array, treated: Codes, outcome: Array, after: Codes, person: Codes
) -> People:
    """`person` counts from 0 with no gaps, and nobody has two rows in one period."""
    firsts = np.unique(person, return_index=True)[1]
    outcomes = np.full((len(firsts), 2), np.nan)
    outcomes[person, after] = outcome
    wide = from_wide(features[firsts], treated[firsts], outcomes)
    return People(wide.features, wide.treated, wide.outcomes, wide.of_row[person])


def pair_by_covariates(features: Array, treated: Codes, outcome: Array, after: Codes) -> Codes:
    """Each row's person, where no column says. Every row is another, unless they plainly pair off.

    In separate samples at most 1/e of the rows have exactly one match in the other period.
    """
    patterns = np.column_stack([features + 0.0, treated])
    pattern = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
    sizes = np.zeros((pattern.max() + 1, 2), dtype=np.intp)
    np.add.at(sizes, (pattern, after), 1)
    if (sizes == 1).all(axis=1).sum() < MOSTLY * sizes.sum(axis=0).min():
        if (sizes[:, 0] == sizes[:, 1]).all() or (sizes == 1).all(axis=1).sum() > len(after) / 4:
            warn(
                "The two periods seem to hold the same people, but their covariates cannot pair "
                "them, so the intervals take each row as another person. Name the column that "
                "identifies a person with unit=."
            )
        return np.arange(len(after))
    # The few who share a pattern are paired in order of their outcomes.
    order = np.lexsort((outcome, after, pattern))
    starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
    rank = np.argsort(order) - starts[pattern, after]
    return np.asarray(np.unique(pattern * len(after) + rank, return_inverse=True)[1])

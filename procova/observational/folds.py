"""An order of the rows, and folds, that depend on neither row order, units nor labels."""

from collections.abc import Iterator

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.learners.stacking import balanced_folds

# Keys are rounded, so that a change of units cannot part two equal values.
_DECIMALS = 9
# More for the outcome, where a tie by chance costs a pass over all the covariates.
_OUTCOME_DECIMALS = 11


def arm_ranks(outcome: Array, arms: Codes) -> Codes:
    """A code for each arm that owes nothing to its label: the smallest arm is 0."""
    distances = np.bincount(arms, np.abs(_standardized(outcome))).round(6)
    return np.argsort(np.lexsort((distances, np.bincount(arms))))


def canonical_order(features: Array, outcome: Array, ranked_arms: Codes) -> Codes:
    """Rows by their outcome's distance from its mean. Each later key orders only the ties."""
    order = np.arange(len(outcome))
    unsettled, ties = order.copy(), np.zeros(len(outcome), dtype=np.intp)
    for key in _keys(features, outcome, ranked_arms):
        rows = order[unsettled]
        rows = rows[np.lexsort((key[rows], ties)) if ties.any() else np.argsort(key[rows])]
        order[unsettled] = rows
        starts = np.append(True, (np.diff(ties) != 0) | (np.diff(key[rows]) != 0))
        tied = ~(starts & np.append(starts[1:], True))
        if not tied.any():
            break
        unsettled, ties = unsettled[tied], np.cumsum(starts)[tied]
    return order


def _keys(features: Array, outcome: Array, ranked_arms: Codes) -> Iterator[Array | Codes]:
    y = _standardized(outcome)
    yield np.abs(y).round(_OUTCOME_DECIMALS)
    yield ranked_arms
    # Sums over the columns, which neither their order nor their signs can change.
    with_outcome, with_arm, radius = np.zeros((3, len(y)))
    d = _standardized(ranked_arms.astype(float))
    for column in features.T:
        x = _standardized(column)
        with_outcome += x * (x @ y / len(y))
        with_arm += x * (x @ d / len(y))
        radius += x * x
    yield from (key.round(_DECIMALS) for key in (with_outcome * y, with_arm, radius))
    yield outcome
    yield from features.T


def _standardized(values: Array) -> Array:
    unit = (values - values.mean()) / (np.ptp(values) or 1)
    return np.asarray(unit / (unit.std() or 1))


def deal(ranked_arms: Codes, count: int, random: np.random.Generator) -> Codes:
    """A fold for each row, given in canonical order. Arms and rare events are spread evenly."""
    folds = np.empty(len(ranked_arms), dtype=np.intp)
    for arm in range(ranked_arms.max() + 1):
        rows = np.flatnonzero(ranked_arms == arm)
        folds[rows] = balanced_folds(rows.astype(float), int(random.integers(2**31)), count)
    return folds

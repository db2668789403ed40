"""Orders of rows that owe nothing to the order given, to units or to labels.

Folds, shuffles and bootstrap draws hang on these. They differ in what they may look at. Seeded
results depend on each order, so one cannot be put in the place of another.
"""

from collections.abc import Iterator

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.estimation.scaling import standardized

# Keys are rounded, so that a change of units cannot part two equal values.
_DECIMALS = 9
# More for the outcome, where a tie by chance costs a pass over all the covariates.
_OUTCOME_DECIMALS = 11


def covariate_rank(features: Array) -> Array:
    """A key from standardized covariates alone, for a test that must not see the outcomes."""
    return np.asarray(np.vecdot(features, features).round(7))


def order_by_covariates(features: Array, *tie_breakers: Array) -> Codes:
    """Rows by `covariate_rank`, and ties by each of the `tie_breakers` in turn."""
    return np.lexsort((*tie_breakers[::-1], covariate_rank(features)))


def order_by_values(features: Array, target: Array, weights: Array) -> Codes:
    """Rows by target, weight and covariates, which must all be standardized and rounded."""
    return np.lexsort((*features.T, weights, target))


def order_by_score(outcome: Array, score: Array, offset: Array | None) -> Codes:
    """Rows by their outcome, and ties by a fitted score and then by the offset."""
    ties = np.round((score - score.mean()) / (np.ptp(score) or 1), _DECIMALS)
    return np.lexsort((np.zeros_like(ties) if offset is None else offset, ties, outcome))


def order_by_blocks(centred: Array, blocks: Codes, rank: Array) -> tuple[Codes, Codes]:
    """The units block by block, smaller blocks first; and those blocks' sizes."""
    # Unrelated weights, so that only units with the same entries get the same key.
    weights = np.sqrt(np.arange(centred[:, 0].size) + np.pi).reshape(len(centred), -1)
    key = np.einsum("fik,fk->i", centred, weights)
    _, blocks, sizes = np.unique(blocks, return_inverse=True, return_counts=True)
    by_rank = np.bincount(blocks, rank).round(6)
    block_order = np.lexsort((np.bincount(blocks, key * (key + key.std())), by_rank, sizes))
    return np.lexsort((key, rank, np.argsort(block_order)[blocks])), sizes[block_order]


def order_by_targets(features: Array, *targets: Array) -> Codes:
    """Rows in order of the `targets`, which may have gaps, and ties in order of a linear score.

    The score weighs each standardized column by its correlation with the targets, so it is the
    same however the columns are arranged, scaled or reversed.
    """
    columns, signal = standardized(features), np.zeros(len(features))
    for target in targets:
        known = ~np.isnan(target)
        signal[known] += standardized(target[known])
    score = columns @ (signal @ columns) / len(signal)
    return np.lexsort((*columns.round(_DECIMALS).T, score.round(_DECIMALS), *targets[::-1]))


def arm_ranks(outcome: Array, arms: Codes) -> Codes:
    """A code for each arm that owes nothing to its label: the smallest arm is 0."""
    distances = np.bincount(arms, np.abs(standardized(outcome))).round(6)
    return np.argsort(np.lexsort((distances, np.bincount(arms))))


def order_by_distance(features: Array, outcome: Array, ranked_arms: Codes) -> Codes:
    """Rows by their outcome's distance from its mean, so that its sign does not matter either.

    Each later key orders only the ties.
    """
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
    y = standardized(outcome)
    yield np.abs(y).round(_OUTCOME_DECIMALS)
    yield ranked_arms
    # Sums over the columns, which neither their order nor their signs can change.
    with_outcome, with_arm, radius = np.zeros((3, len(y)))
    d = standardized(ranked_arms.astype(float))
    for column in features.T:
        x = standardized(column)
        with_outcome += x * (x @ y / len(y))
        with_arm += x * (x @ d / len(y))
        radius += x * x
    yield from (key.round(_DECIMALS) for key in (with_outcome * y, with_arm, radius))
    yield outcome
    yield from features.T

"""Gradient-boosted stumps for many targets at once.

A stump is a centred 0/1 column, so boosting is a greedy regression on those columns. Their Gram
matrix is counted once, and after that a round's cost does not depend on the number of rows.
"""

from itertools import combinations_with_replacement

import numpy as np

from procova.estimation.arrays import Array

MOST_CUTS, MOST_STUMPS = 127, 2048


def boosted_stumps(
    features: Array,
    targets: Array,
    new: Array,
    *,
    rounds: int,
    rate: float,
    smallest_leaf: int,
    weights: Array | None = None,
) -> Array:
    """Least-squares predictions for the rows of `new`, with a column for each target."""
    weights = np.ones(len(targets)) if weights is None else weights
    total = weights.sum()
    means = weights @ targets / total
    predictions = np.tile(means, (len(new), 1))
    most = min(MOST_CUTS, max(3, MOST_STUMPS // max(features.shape[1], 1)))
    cuts = {j: _cuts(column, most, smallest_leaf) for j, column in enumerate(features.T)}
    cuts = {j: each for j, each in cuts.items() if len(each)}
    if not cuts:
        return predictions
    bins = {j: np.searchsorted(cuts[j], features[:, j]) for j in cuts}
    ends = np.cumsum([len(each) for each in cuts.values()])
    spans = {j: slice(end - len(cuts[j]), end) for j, end in zip(cuts, ends, strict=True)}

    gram = np.empty((ends[-1], ends[-1]))
    for j, k in combinations_with_replacement(cuts, 2):
        shape = (len(cuts[j]) + 1, len(cuts[k]) + 1)
        joint = np.bincount(bins[j] * shape[1] + bins[k], weights, shape[0] * shape[1])
        both_left = joint.reshape(shape).cumsum(axis=0).cumsum(axis=1)[:-1, :-1]
        gram[spans[j], spans[k]], gram[spans[k], spans[j]] = both_left, both_left.T
    left = np.diag(gram).copy()
    gram -= np.outer(left, left / total)
    # A leaf with no weight makes no stump.
    norms = np.where(np.diag(gram) > 1e-12 * total, np.diag(gram), np.inf)

    products = np.empty((targets.shape[1], len(gram)))
    for row, weighted in zip(products, (targets - means).T * weights, strict=True):
        for j in cuts:
            row[spans[j]] = np.bincount(bins[j], weighted, len(cuts[j]) + 1).cumsum()[:-1]
    steps, each = np.zeros_like(products), np.arange(len(products))
    for _ in range(rounds):
        best = (products**2 / norms).argmax(axis=1)
        step = rate * products[each, best] / norms[best]
        steps[each, best] += step
        products -= step[:, None] * gram[best]

    predictions -= steps @ left / total
    for j in cuts:
        by_bin = np.pad(steps[:, spans[j]], ((0, 0), (0, 1)))[:, ::-1].cumsum(axis=1)[:, ::-1]
        predictions += by_bin.T[np.searchsorted(cuts[j], new[:, j])]
    return predictions


def _cuts(column: Array, most: int, smallest_leaf: int) -> Array:
    """Points between neighbouring values, spread evenly over the rows."""
    values = np.sort(column)
    below = np.flatnonzero(np.diff(values) > 0) + 1
    below = below[(below >= smallest_leaf) & (below <= len(values) - smallest_leaf)]
    if len(below) > most:
        wanted = np.linspace(below[0], below[-1], most).round()
        below = np.unique(below[np.searchsorted(below, wanted)])
    # Off the middle, where an unseen value on a grid would fall to one side by rounding.
    return np.asarray(values[below - 1] + 0.500001 * (values[below] - values[below - 1]))

"""Deal rows out to folds. Each `order` comes from `estimation/row_order.py`."""

import numpy as np

from procova.estimation.arrays import Array, Codes


def balanced_folds(target: Array, seed: int, count: int) -> Codes:
    """Each run of neighbouring outcomes is dealt out at random, so rare events are spread."""
    runs = np.tile(np.arange(count), (-(-len(target) // count), 1))
    folds = np.empty(len(target), dtype=np.intp)
    dealt = np.random.default_rng(seed).permuted(runs, axis=1).ravel()
    folds[np.argsort(target, kind="stable")] = dealt[: len(target)]
    return folds


def folds_by_outcome(outcome: Array, order: Codes, count: int, seed: int) -> Codes:
    """A fold for each row, so that every fold has the whole range of outcomes."""
    folds = np.empty(len(order), dtype=np.intp)
    folds[order] = balanced_folds(outcome[order], seed, count)
    return folds


def folds_by_arm(
    ranked_arms: Codes, order: Codes, count: int, random: np.random.Generator
) -> Codes:
    """A fold for each row, dealt within each arm. Arms and rare events are spread evenly."""
    folds, ordered = np.empty(len(order), dtype=np.intp), ranked_arms[order]
    for arm in range(ordered.max() + 1):
        places = np.flatnonzero(ordered == arm)
        seed = int(random.integers(2**31))
        folds[order[places]] = balanced_folds(places.astype(float), seed, count)
    return folds


def folds_by_cluster(
    ranked_arms: Codes, clusters: Codes, count: int, random: np.random.Generator
) -> Codes:
    """A fold for each row. Whole clusters are dealt in order of their codes, by rarest arm."""
    _, cluster = np.unique(clusters, return_inverse=True)
    rarest = np.full(cluster.max() + 1, ranked_arms.max())
    np.minimum.at(rarest, cluster, ranked_arms)
    return folds_by_arm(rarest, np.arange(len(rarest)), count, random)[cluster]

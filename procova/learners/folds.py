"""Deal rows out to folds. Each `order` comes from `estimation/row_order.py`."""

import numpy as np

from procova.estimation.arrays import Array, Codes


def balanced_folds(target: Array, seed: int, count: int, clusters: Codes | None = None) -> Codes:
    """Each run of neighbouring outcomes is dealt out at random, so rare events are spread.

    Clusters are dealt whole, by their mean outcome, unless there is only one.
    """
    if clusters is not None and np.ptp(clusters):
        # Numbered by their first rows, so that their labels do not matter.
        _, first, codes = np.unique(clusters, return_index=True, return_inverse=True)
        codes = np.argsort(np.argsort(first))[codes]
        scaled = (target - target.mean()) / (np.ptp(target) or 1)
        means = np.bincount(codes, scaled) / np.bincount(codes)
        return balanced_folds(means.round(9), seed, min(count, len(means)))[codes]
    runs = np.tile(np.arange(count), (-(-len(target) // count), 1))
    folds = np.empty(len(target), dtype=np.intp)
    dealt = np.random.default_rng(seed).permuted(runs, axis=1).ravel()
    folds[np.argsort(target, kind="stable")] = dealt[: len(target)]
    return folds


def folds_by_outcome(
    outcome: Array, order: Codes, count: int, seed: int, clusters: Codes | None = None
) -> Codes:
    """A fold for each row, so that every fold has the whole range of outcomes."""
    folds = np.empty(len(order), dtype=np.intp)
    ordered = None if clusters is None else clusters[order]
    folds[order] = balanced_folds(outcome[order], seed, count, ordered)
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

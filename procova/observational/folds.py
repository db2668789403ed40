"""Folds, and codes for the arms, that depend on neither row order, units nor labels."""

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.estimation.scaling import standardized
from procova.learners.stacking import balanced_folds


def arm_ranks(outcome: Array, arms: Codes) -> Codes:
    """A code for each arm that owes nothing to its label: the smallest arm is 0."""
    distances = np.bincount(arms, np.abs(standardized(outcome))).round(6)
    return np.argsort(np.lexsort((distances, np.bincount(arms))))


def deal(ranked_arms: Codes, count: int, random: np.random.Generator) -> Codes:
    """A fold for each row, given in canonical order. Arms and rare events are spread evenly."""
    folds = np.empty(len(ranked_arms), dtype=np.intp)
    for arm in range(ranked_arms.max() + 1):
        rows = np.flatnonzero(ranked_arms == arm)
        folds[rows] = balanced_folds(rows.astype(float), int(random.integers(2**31)), count)
    return folds

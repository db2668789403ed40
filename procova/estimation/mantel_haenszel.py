"""The Mantel-Haenszel risk difference, with a variance that lets the strata's effects differ."""

from typing import NamedTuple

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask


class MantelHaenszel(NamedTuple):
    estimate: float
    variance: float
    influence: Array  # to first order, which is enough for the correlations of comparisons


def compared_rows(first: Mask, second: Mask, strata: Codes) -> Mask:
    """The two arms' rows in the strata that hold both."""
    has_both = (np.bincount(strata, first) > 0) & (np.bincount(strata, second) > 0)
    return np.asarray(has_both[strata] & (first | second))


def mantel_haenszel(outcome: Array, first: Mask, second: Mask, strata: Codes) -> MantelHaenszel:
    """The first arm's risk less the second's. docs/method-endpoints.md has the equations."""
    rows = compared_rows(first, second, strata)
    stratum, arm = np.unique(strata[rows], return_inverse=True)[1], first[rows].astype(np.intp)
    cell = 2 * stratum + arm
    sizes = np.bincount(cell).reshape(-1, 2)
    risks = np.bincount(cell, outcome[rows]).reshape(-1, 2) / sizes
    n, gaps = sizes.sum(axis=1), risks[:, 1] - risks[:, 0]
    weights = sizes.prod(axis=1) / n
    estimate = weights @ gaps / weights.sum()

    v = (risks * (1 - risks) / np.maximum(sizes - 1, 1)).sum(axis=1)
    q = arm.mean() * (1 - arm.mean())
    from_sizes = q**2 * n @ (gaps**2 - v - estimate**2)
    from_arms = q * ((1 - 1 / n) * (n - 1 - (4 * n - 6) * q)) @ ((gaps - estimate) ** 2 - v)
    variance = (weights**2 @ v + from_sizes + from_arms) / weights.sum() ** 2

    other = sizes[stratum, 1 - arm] / n[stratum]
    influence = np.zeros(len(outcome))
    influence[rows] = (2 * arm - 1) * other * (outcome[rows] - risks[stratum, arm])
    influence[rows] += other**2 * (gaps - estimate)[stratum]
    return MantelHaenszel(float(estimate), float(variance), influence / weights.sum())

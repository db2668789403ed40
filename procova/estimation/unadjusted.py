"""The unadjusted comparison of two arms: the regression on the arm alone, in closed form."""

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.estimation.second_stage import inflation


def difference_in_means(outcome: Array, arms: Codes, hc: str) -> tuple[Array, Array]:
    """Arm 1 less arm 0, and its sandwich standard error. A row's leverage is 1/(its arm's size)."""
    treated, rows = arms.astype(float), outcome.shape[-1]
    means, variance = [], np.zeros(())
    for members in (treated, 1 - treated):
        size = members.sum(axis=-1)
        means.append(np.vecdot(members, outcome) / size)
        residuals = members * (outcome - means[-1][..., None])
        factor = inflation(hc, 1 / size, rows, 2) / size
        variance = variance + factor**2 * np.vecdot(residuals, residuals)
    return means[0] - means[1], np.sqrt(variance)

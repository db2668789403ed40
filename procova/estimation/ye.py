"""The covariance of standardized means of Ye, Shao, Yi and Zhao (2023), RobinCar2's default."""

import numpy as np

from procova.estimation.arrays import Array, Codes, diagonal, gram, group_means, own_group_mean


def ye_covariance(
    outcome: Array, predictions: Array, arms: Codes, strata: Codes | None = None
) -> Array:
    """n Cov(μ) = diag((S_a − 2 Q_aa + Σ_aa)/p_a) + Q + Q' − Σ, less a term for blocks.

    It mixes moments from different samples, so it need not be positive.
    """
    rows, arm_count = predictions.shape[-2:]
    member = (arms[..., None] == np.arange(arm_count)).astype(float)
    sizes = member.sum(axis=-2)
    shares = sizes / rows
    deviation = member * (outcome[..., None] - own_group_mean(outcome[..., None], arms))
    centred = predictions - predictions.mean(axis=-2, keepdims=True)
    s = (deviation**2).sum(axis=-2) / (sizes - 1)
    q = deviation.mT @ centred / (sizes - 1)[..., None]
    sigma = gram(centred) / (rows - 1)
    identity = np.eye(arm_count)
    own = (s - 2 * diagonal(q) + diagonal(sigma)) / shares
    covariance = identity * own[..., None] + q + q.mT - sigma

    if strata is not None:
        # Σ_z (n_z/n) R_z (diag(p) − pp') R_z, with R_z = diag(the cells' mean residuals / p).
        count = int(strata.max()) + 1
        residuals = outcome - (member * predictions).sum(axis=-1)
        cells = group_means(residuals[..., None], strata * arm_count + arms, count * arm_count)
        r = cells.reshape(*cells.shape[:-2], count, arm_count) / shares[..., None, :]
        r_by_row = np.take_along_axis(r, np.broadcast_to(strata, outcome.shape)[..., None], -2)
        allocation = shares[..., None] * (identity - shares[..., None, :])
        covariance = covariance - gram(r_by_row) / rows * allocation
    return np.asarray(covariance / rows)

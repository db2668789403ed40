"""Give each unit's unsigned effects a sign."""

import numpy as np

from procova.estimation.arrays import Array
from procova.learners.stumps import boosted_stumps
from procova.panel.experiment import View
from procova.panel.schedule import centred_paths

_ROUNDS, _RATE, _SMALLEST_LEAF = 60, 0.05, 3


def with_known_sign(effects: Array, sign: int) -> Array:
    """`sign` is that of every unit's effect, averaged over the lags."""
    return np.where(sign * effects.sum(axis=1, keepdims=True) < 0, -effects, effects)


def with_best_fitting_sign(view: View, residuals: Array, exposure: Array, effects: Array) -> Array:
    """For each unit, the s and a that minimize |R_i − s G(a) τ_i|²."""
    effects = with_known_sign(effects, 1)  # settles a tie the same way on every machine
    paths = centred_paths(exposure, view.shares, effects)
    agreement, sizes = np.vecdot(paths, residuals[:, None]), np.vecdot(paths, paths)
    plus, minus = (
        np.where(view.shares > 0, sizes - 2 * sign * agreement, np.inf).min(axis=1)
        for sign in (1, -1)
    )
    return np.where((minus < plus - 1e-9 * sizes.max(axis=1))[:, None], -effects, effects)


def with_learned_sign(view: View, residuals: Array, exposure: Array, effects: Array) -> Array:
    """The sign of the g(x) that minimizes Σ |R_i − g(x_i) G(A_i) τ_i|² over the revealed units."""
    # Units with like effects must first point the same way, or g would be noise.
    direction = with_known_sign(np.linalg.eigh(effects.T @ effects)[1][None, :, -1], 1)
    effects = np.where(effects @ direction.T < 0, -effects, effects)
    known = view.known
    paths = centred_paths(exposure, view.shares[known], effects[known])
    own = paths[np.arange(len(paths)), view.cohorts[known]]
    weights = np.vecdot(own, own)
    if not weights.any():
        return with_best_fitting_sign(view, residuals, exposure, effects)
    slopes = np.vecdot(own, residuals[known]) / np.where(weights > 0, weights, 1)
    learned = boosted_stumps(
        view.features[known],
        slopes[:, None],
        view.features,
        rounds=_ROUNDS,
        rate=_RATE,
        smallest_leaf=_SMALLEST_LEAF,
        weights=weights,
    )
    return np.where(learned < 0, -effects, effects)

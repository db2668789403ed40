"""Least squares within a box, with a penalty towards a chosen point."""

import numpy as np

from procova.estimation.arrays import Array


def bounded_ridge(
    design: Array,
    target: Array,
    penalty: float,
    centre: Array,
    bounds: tuple[Array | float, Array | float],
) -> Array:
    """Minimize |target − design b|² + penalty |b − centre|² within `bounds`, for a penalty > 0."""
    root, width = np.sqrt(penalty), design.shape[1]
    stacked = np.empty((len(design) + width, width + 1))
    stacked[: len(design), :width], stacked[: len(design), width] = design, target
    stacked[len(design) :] = root * np.column_stack([np.eye(width), centre])
    # In the penalty's units the solver's tolerances, which are absolute, bound the error in b.
    triangle = np.linalg.qr(stacked, mode="r")[:width] / root
    free = np.linalg.solve(triangle[:, :width], triangle[:, width])
    if ((bounds[0] <= free) & (free <= bounds[1])).all():
        return np.asarray(free)
    from scipy.optimize import lsq_linear

    solved = lsq_linear(
        triangle[:, :width], triangle[:, width], bounds, "bvls", tol=1e-15, max_iter=20 * width
    )
    return np.asarray(np.clip(solved.x, *bounds))

"""Numerical derivatives of users' functions."""

from collections.abc import Callable

import numpy as np

from procova.estimation.arrays import Array


def jacobian(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """∂function/∂point by central differences, with an error of order step⁴."""

    def difference(shift: Array, index: int) -> Array:
        above, below = point + shift, point - shift
        return np.asarray((function(above) - function(below)) / (above - below)[index])

    columns = [
        (4 * difference(shift / 2, index) - difference(shift, index)) / 3
        for index, shift in enumerate(np.diag(steps))
    ]
    return np.stack(columns, axis=-1)

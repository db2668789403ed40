"""The first-degree spline kernel with infinitely many knots (INK), normalized, over columns."""

from collections.abc import Iterator

import numpy as np

from procova.estimation.arrays import Array, Mask

# The normalized kernel between 0 and 1: k(0, 1) = k(0, 0) = 1, and k(1, 1) = 7/3.
_LOG_MISMATCH = np.log(3 / 7) / 2
_CACHED_CELLS = 16_384
_BLOCK_CELLS = 1_000_000


def ink_kernel(first: Array, second: Array) -> Array:
    """The product over columns of k(x, y)/√(k(x, x) k(y, y)), for columns scaled to [0, 1].

    With m the smaller and M the larger, k = 1 + xy + M m²/2 − m³/6. Taking them the wrong way
    round gives (M − m)³/6 less, so k is the larger of two matrices of rank 2.
    """
    binary = _is_binary(first) & _is_binary(second)
    if binary.any():
        x, y = first[:, binary], second[:, binary]
        kernel: Array = np.exp(_LOG_MISMATCH * (np.hstack([x, 1 - x]) @ np.hstack([1 - y, y]).T))
    else:
        kernel = np.ones((len(first), len(second)))
    x_smaller, x_larger = _factors(first[:, ~binary].T)
    y_smaller, y_larger = (np.ascontiguousarray(f.mT) for f in _factors(second[:, ~binary].T))
    step = max(1, _CACHED_CELLS // len(second))
    for start in range(0, len(first), step):
        rows = slice(start, start + step)
        for column in range(len(x_smaller)):
            one_way = x_smaller[column, rows] @ y_larger[column]
            kernel[rows] *= np.maximum(
                one_way, x_larger[column, rows] @ y_smaller[column], out=one_way
            )
    return kernel


def kernel_blocks(points: Array, centres: Array) -> Iterator[tuple[slice, Array]]:
    """The kernel a few rows at a time, so that it is never held whole."""
    step = max(1, _BLOCK_CELLS // len(centres))
    for start in range(0, len(points), step):
        rows = slice(start, start + step)
        yield rows, ink_kernel(points[rows], centres)


def _is_binary(points: Array) -> Mask:
    return np.asarray(((points == 0) | (points == 1)).all(axis=0))


def _factors(values: Array) -> tuple[Array, Array]:
    """Each value's two factors as the smaller of a pair, and its two as the larger.

    There are no knots below 0. With the norm held at its value there, a fit goes on as its tangent.
    """
    knotted = np.maximum(values, 0)
    square = knotted * knotted
    cube = square * knotted
    norm = np.sqrt(1 + square + cube / 3)[..., None]
    smaller = np.stack([1 - cube / 6, values + square / 2], axis=-1)
    return smaller / norm, np.stack([np.ones_like(values), values], axis=-1) / norm

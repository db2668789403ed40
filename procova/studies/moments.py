"""Means and standard deviations with their Monte Carlo errors, from sums that can be merged.

A study keeps only these, so its memory does not grow with its replicates.
"""

from math import comb

import numpy as np

from procova.estimation.arrays import Array

Moments = Array
"""Along the first axis: the count, the mean, and the sums of deviations to the powers 2, 3, 4."""


def moments_of(values: Array) -> Moments:
    """Over the last axis."""
    mean = values.mean(axis=-1)
    deviations = values - mean[..., None]
    squares = deviations**2
    sums = [squares.sum(-1), np.vecdot(squares, deviations), np.vecdot(squares, squares)]
    return np.array([np.full_like(mean, values.shape[-1]), mean, *sums])


def merged(first: Moments, second: Moments) -> Moments:
    count = first[0] + second[0]
    mean = first[1] + (second[1] - first[1]) * second[0] / count

    def about_mean(part: Moments, power: int) -> Array:
        sums, shift = [part[0], 0, *part[2:]], part[1] - mean
        return np.asarray(
            sum(comb(power, k) * sums[k] * shift ** (power - k) for k in range(power + 1))
        )

    return np.array(
        [count, mean, *(about_mean(first, k) + about_mean(second, k) for k in (2, 3, 4))]
    )


def mean_and_error(moments: Moments) -> tuple[Array, Array]:
    return moments[1], sd_and_error(moments)[0] / np.sqrt(moments[0])


def sd_and_error(moments: Moments) -> tuple[Array, Array]:
    """The error is by the delta method, and does not assume that the values are normal."""
    count, _, squares, _, fourths = moments
    with np.errstate(all="ignore"):
        variance = squares / (count - 1)
        of_variance = (fourths / count - variance**2 * (count - 3) / (count - 1)) / count
        return np.sqrt(variance), np.sqrt(of_variance / (4 * variance))

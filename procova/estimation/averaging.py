"""From each row's prediction under each arm to the arms' means, and each row's influence."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from procova.estimation.arrays import Array, Codes


class Averaged(NamedTuple):
    predictions: Array  # (..., n, arms)
    means: Array
    influence: Array


@dataclass(frozen=True)
class Averaging:
    """Standardization: μ_a = Σ w_i m_a(x_i)/n."""

    weights: Array | None = None  # with mean 1. The regression takes them too

    def weighted(self, values: Array) -> Array:
        """For (..., n, m) values."""
        return values if self.weights is None else values * self.weights[..., None]

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))

    def counted(self, values: Array, arm: int) -> Array:
        """(..., n) values, each times n ∂μ_a/∂m_a(x_i)."""
        return values if self.weights is None else values * self.weights

    def average(
        self, predicted: Array, residuals: Array, inflation: Array | float, through_fit: Array
    ) -> Averaged:
        """`through_fit` is each row's influence by way of the coefficients."""
        means = self.weighted(predicted).mean(axis=-2)
        spread = self.weighted(predicted - means[..., None, :]) / predicted.shape[-2]
        return Averaged(predicted, means, through_fit + spread)


@dataclass(frozen=True, kw_only=True)
class CellShift(Averaging):
    """Each prediction gains the mean residual of its stratum in that arm, giving m̃_a.

    The residuals then average 0 in every cell, so how the arms fell within the strata no longer
    matters, and one variance holds under any scheme that balances on them:

        u_ia = 1[A_i = a](Y_i − m̃_a)/n_a + (m̃_a − μ_a)/n,   Cov = Σ u u′ × n/(n − cells − 1)
    """

    arms: Codes
    strata: Codes

    @cached_property
    def _cells(self) -> Codes:
        return self.strata * (int(self.arms.max()) + 1) + self.arms

    @cached_property
    def _sizes(self) -> Codes:
        """(strata, arms), none of them 0."""
        return np.bincount(self._cells).reshape(int(self.strata.max()) + 1, -1)

    def counted(self, values: Array, arm: int) -> Array:
        stands_for = (self._sizes.sum(axis=1) / self._sizes[:, arm])[self.strata]
        return np.asarray(values * (1 - (self.arms == arm) * stands_for))

    def average(
        self, predicted: Array, residuals: Array, inflation: Array | float, through_fit: Array
    ) -> Averaged:
        rows, sizes = len(self.arms), self._sizes
        shifts = np.bincount(self._cells, residuals).reshape(sizes.shape) / sizes
        shifted = predicted + shifts[self.strata]
        means = shifted.mean(axis=0)
        influence = (shifted - means) / rows
        left = (residuals - shifts.ravel()[self._cells]) * inflation
        influence[np.arange(rows), self.arms] += left / sizes.sum(axis=0)[self.arms]
        return Averaged(shifted, means, influence * np.sqrt(rows / (rows - sizes.size - 1)))

"""From each row's prediction under each arm to the arms' means, and each row's influence."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from procova.estimation.arrays import Array, Codes


class Standardized(NamedTuple):
    means: Array
    predictions: Array  # (..., n, arms), after any shift
    influence: Array


@dataclass(frozen=True)
class Averaging:
    """Standardization: μ_a = Σ w_i m_a(x_i)/n."""

    weights: Array | None = None  # with mean 1. The regression takes them too
    strata: Codes | None = None  # within which the predictions are shifted

    def weighted(self, values: Array) -> Array:
        """For (..., n, m) values."""
        return values if self.weights is None else values * self.weights[..., None]

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))

    def exposed(self, offset: Array, wanted: Array) -> Self:
        """For counts that were observed at one log exposure, and are predicted at another."""
        return self

    def counted(self, values: Array, arm: int) -> Array:
        """(..., n) values, each times n ∂μ_a/∂m_a(x_i)."""
        return values if self.weights is None else values * self.weights

    def average(
        self, predicted: Array, residuals: Array, inflation: Array | float, through_fit: Array
    ) -> Standardized:
        """`through_fit` is each row's influence by way of the coefficients."""
        means = self.weighted(predicted).mean(axis=-2)
        spread = self.weighted(predicted - means[..., None, :]) / predicted.shape[-2]
        return Standardized(means, predicted, through_fit + spread)


@dataclass(frozen=True, kw_only=True)
class CellShift(Averaging):
    """Each prediction gains the mean residual of its stratum in that arm, giving m̃_a.

    The residuals then average 0 in every cell, so how the arms fell within the strata no longer
    matters, and one variance holds under any scheme that balances on them:

        u_ia = 1[A_i = a](Y_i − m̃_a)/n_a + (m̃_a − μ_a)/n,   Cov = Σ u u′ × n/(n − cells − 1)

    With exposures, it is the rate that is shifted. A row whose arm is −1 only helps to average.
    """

    strata: Codes
    arms: Codes  # every stratum has every arm
    exposures: tuple[Array, Array] | None = None  # as observed, and as predicted

    def exposed(self, offset: Array, wanted: Array) -> Self:
        unit = offset.mean()
        return replace(self, exposures=(np.exp(offset - unit), np.exp(wanted - unit)))

    @cached_property
    def _exposures(self) -> tuple[Array, Array]:
        return self.exposures or (np.ones(len(self.arms)),) * 2

    def _in_cell(self, values: Array, arm: int) -> Array:
        """For each row, the sum over its stratum's members of `arm`."""
        return np.asarray(np.bincount(self.strata, values * (self.arms == arm))[self.strata])

    def _stands_for(self, arm: int) -> Array:
        """How much predicted exposure each unit that was observed in `arm` stands for."""
        had, wanted = self._exposures
        whole = np.bincount(self.strata, wanted)[self.strata]
        return np.asarray((self.arms == arm) * whole / self._in_cell(had, arm))

    def counted(self, values: Array, arm: int) -> Array:
        had, wanted = self._exposures
        return values * (1 - self._stands_for(arm) * had / wanted)

    def average(
        self, predicted: Array, residuals: Array, inflation: Array | float, through_fit: Array
    ) -> Standardized:
        (had, wanted), (rows, count) = self._exposures, predicted.shape
        shifted, influence = predicted.copy(), np.zeros_like(predicted)
        sizes = np.bincount(self.strata)
        for arm in range(count):
            shift = self._in_cell(residuals, arm) / self._in_cell(had, arm)
            shifted[:, arm] += wanted * shift
            share = self._in_cell(np.ones(rows), arm) / sizes[self.strata]
            weights = self._stands_for(arm) * share / np.count_nonzero(self.arms == arm)
            influence[:, arm] = weights * inflation * (residuals - had * shift)
        means = shifted.mean(axis=0)
        influence += (shifted - means) / rows
        if self.exposures is not None:  # which, unlike a covariate, the arm may have changed
            influence += through_fit
        used = np.count_nonzero(self.arms >= 0)
        factor = used / max(used - count * len(sizes) - 1, 1)
        return Standardized(means, shifted, influence * np.sqrt(factor))

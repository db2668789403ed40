"""Regress outcomes, or their products, on the covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask, own_group_mean
from procova.estimation.families import GAUSSIAN
from procova.estimation.row_order import order_by_covariates
from procova.learners.estimators import learner_name
from procova.learners.scores import learn_score
from procova.learners.stumps import boosted_stumps

STUMPS = "boosted stumps"
SMALLEST_LEAF = 10
# The paper's rounds and rates, for outcomes and for their noisier products.
_FOR_OUTCOMES, _FOR_PRODUCTS = (400, 0.05), (300, 0.03)


@dataclass(frozen=True)
class Regressor:
    learner: Any  # STUMPS, a named learner or a scikit-learn estimator
    seed: int = 0

    @property
    def name(self) -> str:
        return "least squares" if self.is_linear else learner_name(self.learner)

    @property
    def is_linear(self) -> bool:
        return isinstance(self.learner, str) and self.learner == "linear"

    def predict(
        self, features: Array, targets: Array, rows: Mask | None = None, *, products: bool = False
    ) -> Array:
        """Each column of `targets` for every unit, learned from its own values in `rows`."""
        x, y = (features, targets) if rows is None else (features[rows], targets[rows])
        if self.is_linear or features.shape[1] == 1:
            return np.asarray(features @ (np.linalg.pinv(x, 1e-9) @ y))
        if self.name == STUMPS:
            rounds, rate = _FOR_PRODUCTS if products else _FOR_OUTCOMES
            return boosted_stumps(
                x, y, features, rounds=rounds, rate=rate, smallest_leaf=SMALLEST_LEAF
            )
        return np.column_stack([self._learn(x, target, features) for target in y.T])

    def residuals(self, features: Array, outcomes: Array, strata: Codes) -> Array:
        """R = Y − μ(x), with a mean for each stratum, whose shares may be its own."""
        outcomes = centred(outcomes, strata)
        if self.is_linear:
            features = features - own_group_mean(features, strata)
            features[np.abs(features) < 1e-12] = 0
        residuals = outcomes - self.predict(features, outcomes)
        return _without_rounding(residuals - own_group_mean(residuals, strata), outcomes)

    def _learn(self, x: Array, y: Array, new: Array) -> Array:
        if not np.ptp(y) or not np.ptp(x, axis=0).any():
            return np.full(len(new), y.mean())
        order = order_by_covariates(x, y)
        x, y = x[order, 1:], y[order]
        fitted = learn_score(self.learner, x, y, GAUSSIAN, None, self.seed, rows="units")
        return fitted.predict(new[:, 1:])


def centred(outcomes: Array, strata: Codes) -> Array:
    return _without_rounding(outcomes - own_group_mean(outcomes, strata), outcomes)


def _without_rounding(residuals: Array, outcomes: Array) -> Array:
    """A column that is fitted exactly leaves zeros, and no rounding error to be scaled up."""
    exact = np.abs(residuals).max(axis=0) <= 1e-13 * np.abs(outcomes).max(axis=0)
    return np.where(exact, 0.0, residuals)

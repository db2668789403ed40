"""Ridge and lasso for every family, on plain, spline or degree-2 features.

scikit-learn has no Poisson lasso and tunes each family in another way, so its coordinate
descent is wrapped in one reweighting loop, as in glmnet.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array
from procova.estimation.families import GAUSSIAN, Family
from procova.learners.base import Problem
from procova.workers import ignoring_warnings

RIDGE_PENALTIES = tuple(np.logspace(2, -5, 22))
LASSO_PENALTIES = tuple(np.logspace(0, -4, 25))
# Small enough to be least squares, and large enough to survive collinearity and separation.
NO_PENALTY = (1e-7,)
# Features come strongest first; expanding more than these costs time and buys little.
MOST_SPLINES, MOST_PRODUCTS = 60, 25
SPLINE_KNOTS = 10

Expansion = Callable[[Array], Array]


@dataclass(frozen=True)
class Plain:
    def __call__(self, features: Array) -> Array:
        return features

    @classmethod
    def learn(cls, features: Array) -> Expansion:
        return cls()


@dataclass(frozen=True)
class Splines:
    """The features, and a cubic B-spline basis for each one with many values."""

    knots: dict[int, Array]  # by feature

    def __call__(self, features: Array) -> Array:
        # Scaled up so that one ridge penalty suits both the lines and the curves.
        curves = [3 * _b_splines(features[:, j], knots) for j, knots in self.knots.items()]
        return np.hstack([features, *curves])

    @classmethod
    def learn(cls, features: Array) -> Expansion:
        by_feature: dict[int, Array] = {}
        for j, column in enumerate(features.T):
            knots = np.unique(np.quantile(column, np.linspace(0, 1, SPLINE_KNOTS)))
            if len(knots) > 3 and len(np.unique(column)) > 3 and len(by_feature) < MOST_SPLINES:
                by_feature[j] = knots
        return cls(by_feature)


def _b_splines(values: Array, knots: Array) -> Array:
    """As scikit-learn's SplineTransformer: the end gaps repeat, and the curves stay flat beyond."""
    from scipy.interpolate import BSpline

    low, high, first, last = knots[0], knots[-1], knots[1] - knots[0], knots[-1] - knots[-2]
    below = np.linspace(low - 3 * first, low - first, 3)
    above = np.linspace(high + last, high + 3 * last, 3)
    spline = BSpline.construct_fast(np.r_[below, knots, above], np.eye(len(knots) + 2), 3)
    return np.asarray(spline(np.clip(values, low, high)))


@dataclass(frozen=True)
class Products:
    """The features, with their squares and products."""

    low: Array
    high: Array

    def __call__(self, features: Array) -> Array:
        # Beyond the range seen, only the straight lines continue.
        inside = np.clip(features[:, :MOST_PRODUCTS], self.low, self.high)
        first, second = np.triu_indices(inside.shape[1])
        return np.hstack([features, inside[:, first] * inside[:, second] / 2])

    @classmethod
    def learn(cls, features: Array) -> Expansion:
        strongest = features[:, :MOST_PRODUCTS]
        return cls(strongest.min(axis=0), strongest.max(axis=0))


@dataclass(frozen=True)
class PenalizedFit:
    expand: Expansion
    family: Family
    intercept: float
    slopes: Array

    def predict(self, features: Array) -> Array:
        return _bounded_mean(self.family, self.intercept + self.expand(features) @ self.slopes)


@dataclass(frozen=True)
class Penalized:
    penalties: tuple[float, ...]
    lasso: bool = False
    expansion: Callable[[Array], Expansion] = Plain.learn

    @property
    def is_tuned(self) -> bool:
        return len(self.penalties) > 1

    def candidates(self, problem: Problem, held_out: Array) -> Array:
        expand = self.expansion(problem.features)
        new, path = expand(held_out), self._path(problem, expand, self.penalties)
        return _bounded_mean(problem.family, np.array([b0 + new @ b for b0, b in path]))

    def fit(self, problem: Problem, choice: int) -> PenalizedFit:
        expand = self.expansion(problem.features)
        *_, (intercept, slopes) = self._path(problem, expand, self.penalties[: choice + 1])
        return PenalizedFit(expand, problem.family, intercept, slopes)

    def _path(
        self, problem: Problem, expand: Expansion, penalties: tuple[float, ...]
    ) -> Iterator[tuple[float, Array]]:
        """Minimize mean loss + λ|b|²/2 or λ|b|₁ for each λ, starting from the last solution."""
        x, y, family = expand(problem.features), problem.target, problem.family
        weights = problem.weights / problem.weights.sum()
        start = family.link(np.array(weights @ y))
        intercept, slopes = float(start), np.zeros(x.shape[1])
        # Penalties are in units of the outcome's variance at its mean, so one grid serves all.
        unit = float(family.slope(start)) ** (0.5 if self.lasso else 1)
        curvature = None
        for penalty in penalties:

            def objective(b0: float, b: Array, size: float = penalty * unit) -> float:
                cost = np.abs(b).sum() if self.lasso else b @ b / 2
                with np.errstate(over="ignore"):
                    return float(weights @ family.loss(y, b0 + x @ b) + size * cost)

            for _ in range(50):
                predictor = intercept + x @ slopes
                w = weights * np.maximum(family.slope(predictor), 1e-10)
                if curvature is None or family.name != GAUSSIAN.name:
                    centre = w @ x / w.sum()
                    centred = x - centre
                    curvature = centred.T @ (centred * w[:, None])
                working = w * predictor + weights * family.residuals(y, predictor)
                new = self._solve(curvature, centred.T @ working, penalty * unit, slopes)
                step0, step = working.sum() / w.sum() - centre @ new - intercept, new - slopes
                before = objective(intercept, slopes)
                for length in 0.5 ** np.arange(30):
                    after = objective(intercept + length * step0, slopes + length * step)
                    if after <= before:
                        intercept, slopes = intercept + length * step0, slopes + length * step
                        break
                if family.name == GAUSSIAN.name or not before - after > 1e-7 * w.sum():
                    break
            yield intercept, slopes

    def _solve(self, curvature: Array, target: Array, penalty: float, start: Array) -> Array:
        """The minimum of b'Hb/2 − t'b plus the penalty."""
        if not self.lasso:
            return np.asarray(np.linalg.solve(curvature + penalty * np.eye(len(target)), target))
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import lasso_path

        # Any X with X'X = H and X'y = t poses the same problem, in p rows rather than n.
        root = np.linalg.cholesky(curvature + 1e-9 * np.trace(curvature) * np.eye(len(target)))
        with ignoring_warnings(ConvergenceWarning):
            # Only the weakest penalties stall, and cross-validation judges them as they are.
            path = lasso_path(
                root.T,
                np.linalg.solve(root, target),
                alphas=[penalty / len(target)],
                coef_init=start.copy(),
                precompute=False,
                tol=1e-7,
            )
        return np.asarray(path[1][:, 0])


def _bounded_mean(family: Family, predictor: Array) -> Array:
    return family.mean(predictor if family.name == GAUSSIAN.name else np.clip(predictor, -100, 100))

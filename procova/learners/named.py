"""The learners that have a name. Their fits do not depend on row order, units or labels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from procova.errors import FitError, counted
from procova.estimation.arrays import Array, Codes
from procova.estimation.row_order import order_by_values
from procova.estimation.scaling import varies
from procova.learners.base import Learner, Problem, Report
from procova.learners.penalized import (
    LASSO_PENALTIES,
    NO_PENALTY,
    RIDGE_PENALTIES,
    Penalized,
    Products,
    Splines,
)
from procova.learners.stacking import FOLDS, Stack, fit_stack
from procova.learners.trees import Boosting, Forest

_RIDGE, _LASSO = Penalized(RIDGE_PENALTIES), Penalized(LASSO_PENALTIES, lasso=True)
NAMED: dict[str, dict[str, Learner]] = {
    "ridge": {"ridge": _RIDGE},
    "lasso": {"lasso": _LASSO},
    "forest": {"forest": Forest(trees=300)},
    "boosting": {"boosting": Boosting()},
    "super": {
        "linear": Penalized(NO_PENALTY),
        "ridge": _RIDGE,
        "lasso": _LASSO,
        "splines": Penalized(RIDGE_PENALTIES, expansion=Splines.learn),
        "degree 2": Penalized(RIDGE_PENALTIES, expansion=Products.learn),
        "forest": Forest(trees=100),
        "boosting": Boosting(),
    },
}
FEWEST_ROWS = 4 * FOLDS
# Standardized values are rounded, or a tree could split differently after a change of units.
DECIMALS = 7


@dataclass(frozen=True)
class Standardizer:
    """Varying columns, strongest first, each with mean 0, variance 1 and a positive slope."""

    columns: Codes
    centres: Array
    scales: Array

    def __call__(self, features: Array) -> Array:
        return np.round((features[:, self.columns] - self.centres) / self.scales, DECIMALS)

    @classmethod
    def learn(cls, features: Array, target: Array) -> "Standardizer":
        centres, ranges = features.mean(axis=0), np.ptp(features, axis=0)
        varying = np.flatnonzero(varies(centres, ranges))
        if not len(varying):
            raise FitError(
                "The score's covariates are all constant in the historical data, so the score "
                "would be constant. Change its covariates."
            )
        unit = (features[:, varying] - centres[varying]) / ranges[varying]
        spreads = unit.std(axis=0)
        correlations = (target - target.mean()) @ unit / (spreads * target.std() * len(target))
        order = np.argsort(-np.abs(correlations).round(9), kind="stable")
        scales = np.copysign(spreads * ranges[varying], correlations)
        return cls(varying[order], centres[varying[order]], scales[order])


@dataclass(frozen=True)
class NamedFit:
    standardize: Standardizer
    stack: Stack
    centre: float
    scale: float

    def predict(self, features: Array) -> Array:
        return self.centre + self.scale * self.stack.predict(self.standardize(features))


def fit_named(name: str, problem: Problem, report: Report, rows: str) -> NamedFit:
    _check_size(name, problem, rows)
    return fit_standardized(NAMED[name], problem, report)


def fit_standardized(
    learners: Mapping[str, Learner], problem: Problem, report: Report, *, sort: bool = True
) -> NamedFit:
    """Rows that are already in an order of their own need no `sort`."""
    target = problem.target
    centre, scale = 0.0, 1.0
    if problem.family.name != "binomial":
        is_count = problem.family.name == "poisson"
        centre = 0.0 if is_count else float(target.mean())
        scale = float(target.mean() if is_count else target.std())
        target = np.round((target - centre) / scale, DECIMALS)
    standardize = Standardizer.learn(problem.features, target)
    features, weights = standardize(problem.features), np.round(problem.weights, 12)
    order = order_by_values(features, target, weights) if sort else slice(None)
    ordered = replace(problem, features=features, target=target, weights=weights).subset(order)
    return NamedFit(standardize, fit_stack(learners, ordered, report), centre, scale)


def _check_size(name: str, problem: Problem, rows: str) -> None:
    target, family = problem.target, problem.family.name
    advice = 'Use more data, or learner="linear".'
    if len(target) < FEWEST_ROWS:
        raise FitError(
            f'learner="{name}" needs at least {FEWEST_ROWS} {rows}, and there are '
            f"{len(target)}. {advice}"
        )
    if not np.ptp(target):
        raise FitError("The historical outcome is constant given its offset: there is no score.")
    rarer = np.count_nonzero(target)
    if family == "binomial":
        rarer = min(rarer, len(target) - rarer)
    if family != "gaussian" and rarer < FOLDS:
        raise FitError(
            f'learner="{name}" needs at least {FOLDS} {rows} with an event'
            f"{' and as many without' if family == 'binomial' else ''}, and there are only "
            f"{counted(int(rarer), 'such row')}. {advice}"
        )

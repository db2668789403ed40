"""One regression of the outcome on the covariates, by any learner, and its bootstrap draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.estimation.families import GAUSSIAN
from procova.learners.estimators import check_learner, unfitted_copy
from procova.learners.named import FEWEST_ROWS
from procova.learners.scores import learn_score
from procova.synthesis.covariates import Covariates
from procova.synthesis.methods import fit_line

Function = Callable[[Array], Array]


def is_kernel_ridge(learner: Any) -> bool:
    from procova.learners.kernel_ridge import InkKernelRidge

    # A subclass may predict otherwise, so it is refitted like any other estimator.
    return type(learner) is InkKernelRidge


def chosen_learner(learner: Any) -> Any:
    """An unfitted copy of the user's learner, or the default."""
    from procova.learners.kernel_ridge import InkKernelRidge

    if learner is None:
        return InkKernelRidge(random_state=None)
    check_learner(learner)
    return unfitted_copy(learner)


@dataclass(frozen=True)
class Line:
    covariates: Covariates
    intercept: float
    slopes: Array

    def predict(self, features: Array) -> Array:
        return self.intercept + self.covariates.scaled(features) @ self.slopes


@dataclass(frozen=True)
class Fitter:
    learner: Any
    covariates: Covariates
    seed: int

    @property
    def refits(self) -> bool:
        """Whether each bootstrap draw needs a fit of its own."""
        return not is_kernel_ridge(self.learner)

    @property
    def fewest_rows(self) -> int:
        return FEWEST_ROWS if isinstance(self.learner, str) and self.learner != "linear" else 1

    def fit(self, features: Array, target: Array, whose: str) -> Any:
        """Something with `predict`. `whose` names the rows in a message."""
        learner, covariates = self.learner, self.covariates
        if not self.refits:
            model = unfitted_copy(learner)
            if model.bounds is None:
                model.bounds = (covariates.low, covariates.high)
            if model.random_state is None:
                model.random_state = self.seed
            return model.fit(features, target)
        if isinstance(learner, str) and (
            learner == "linear" or not np.ptp(target) or not np.ptp(features, 0).any()
        ):
            return Line(covariates, *fit_line(covariates.scaled(features), target))
        return learn_score(learner, features, target, GAUSSIAN, None, self.seed, rows=whose)


@dataclass(frozen=True)
class Regression:
    fitter: Fitter
    whose: str
    members: Codes  # among the people of its data set
    features: Array
    target: Array
    model: Any

    @classmethod
    def of(
        cls, fitter: Fitter, whose: str, members: Codes, features: Array, outcome: Array
    ) -> "Regression":
        features, target = features[members], outcome[members]
        return cls(fitter, whose, members, features, target, fitter.fit(features, target, whose))

    def __call__(self, features: Array) -> Array:
        return np.asarray(self.model.predict(features))

    def redrawn(self, counts: Array) -> Function:
        """The regression in each bootstrap draw: a function that gives a column for each.

        `counts` has a row for each draw, of how often it takes each person of the data set.
        """
        counts = counts[:, self.members]
        if not self.fitter.refits:
            from procova.learners.kernel_ridge import reweighted

            return reweighted(self.model, counts)
        models = []
        for own in counts:
            rows = np.repeat(np.arange(len(own)), own.astype(np.intp))
            models.append(self.fitter.fit(self.features[rows], self.target[rows], self.whose))
        return lambda features: np.column_stack([each.predict(features) for each in models])

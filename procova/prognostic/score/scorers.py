"""The rule that turns a row of covariates into a score."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from procova.display.layout import Grid
from procova.errors import NotAvailableError
from procova.estimation.arrays import Array, gram
from procova.estimation.regression import LinearRule
from procova.estimation.second_stage import Estimates
from procova.learners.scores import LearnedScore
from procova.prognostic.score.file.envelope import Content
from procova.prognostic.score.file.stacks import stack_content
from procova.prognostic.score.targets import Target

_LEARNER_WORDS = {
    "ridge": "ridge regression",
    "lasso": "lasso regression",
    "forest": "a random forest",
    "boosting": "gradient boosting",
    "super": "a cross-validated stack of learners",
}


class Scorer(ABC):
    folds: int  # for cross-validation
    # Whether it has coefficients with a covariance, and so is quick to refit, here or in R.
    is_regression: bool

    @abstractmethod
    def predict(self, matrix: Array) -> Array:
        """Each row's score, on the link scale."""

    def loadings(self, matrix: Array) -> Array | None:
        """W L, where LL' is the covariance of the parameters and W = ∂score/∂parameters."""
        return None

    @property
    @abstractmethod
    def estimates(self) -> Estimates: ...

    @abstractmethod
    def name(self, target: Target) -> str:
        """For a summary, as in "logistic model"."""

    @abstractmethod
    def method(self, target: Target) -> str:
        """For a report, as in "learned by logistic regression"."""

    def tuning(self) -> list[Grid]:
        return []

    @abstractmethod
    def saved(self) -> Content:
        """Its own part of a model file."""


@dataclass(frozen=True)
class LinearScorer(Scorer):
    rule: LinearRule
    root: Array  # L, with LL' the covariance of the centred coefficients

    folds, is_regression = 10, True

    def predict(self, matrix: Array) -> Array:
        return self.rule.predict(matrix)

    def loadings(self, matrix: Array) -> Array:
        return self.rule.centred(matrix) @ self.root

    @property
    def estimates(self) -> Estimates:
        return Estimates(self.rule.coefficients, gram(self.rule.uncentre(self.root).T))

    def name(self, target: Target) -> str:
        return target.model_words

    def method(self, target: Target) -> str:
        return target.regression_words

    def saved(self) -> Content:
        centred = {
            "centres": self.rule.centres.tolist(),
            "coefficients": self.rule.centred_coefficients.tolist(),
            "covariance_root": self.root.tolist(),
        }
        return {"centred": centred}


@dataclass(frozen=True)
class LearnerScorer(Scorer):
    learned: LearnedScore

    folds, is_regression = 5, False

    def predict(self, matrix: Array) -> Array:
        with np.errstate(all="ignore"):  # what is not finite is refused
            return self.learned.predict(matrix)

    @property
    def estimates(self) -> Estimates:
        raise NotAvailableError(
            f"Learner {self.learned.name!r} has no coefficients. Use predict(), or "
            'learner="linear".'
        )

    def name(self, target: Target) -> str:
        return f"{self.learned.name} learner"

    def method(self, target: Target) -> str:
        return _LEARNER_WORDS.get(self.learned.name, f"the learner {self.learned.name}")

    def tuning(self) -> list[Grid]:
        rows = [[m.name, f"{m.weight:.3f}", f"{m.r_squared:.3f}"] for m in self.learned.members]
        footnote = "R-squared is from the five folds that also tuned each learner."
        return [Grid("Learners", ["", "Weight", "R-squared"], rows, footnote)] if rows else []

    def saved(self) -> Content:
        return {"stack": stack_content(self.learned)}

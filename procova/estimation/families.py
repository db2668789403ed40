"""Outcome families, each with its canonical link."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy import special

from procova.estimation.arrays import Array

FamilyName = Literal["gaussian", "binomial", "poisson"]


class Family(ABC):
    name: str
    link_name: str

    @abstractmethod
    def link(self, mean: Array) -> Array: ...

    @abstractmethod
    def mean(self, predictor: Array) -> Array:
        """g, the inverse link."""

    @abstractmethod
    def slope(self, predictor: Array) -> Array:
        """g', which for a canonical link is also the variance function."""

    def weight(self, predictor: Array) -> Array:
        """A row's working weight, g'²/variance."""
        return self.slope(predictor)

    @abstractmethod
    def loss(self, outcome: Array, predictor: Array) -> Array:
        """Each row's negative log-likelihood, up to a constant."""

    def overdispersion(self, predictor: Array) -> Array | float:
        """What turns `residuals` into the outcome less its mean."""
        return 1.0

    def residuals(self, outcome: Array, predictor: Array) -> Array:
        return outcome - self.mean(predictor)

    def free_direction(self, outcome: Array) -> Array:
        """The sign in which a row's predictor can grow forever and fit ever better, or 0."""
        return np.zeros_like(outcome)


class Gaussian(Family):
    name, link_name = "gaussian", "identity"

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, predictor: Array) -> Array:
        return predictor

    def slope(self, predictor: Array) -> Array:
        return np.ones_like(predictor)

    def loss(self, outcome: Array, predictor: Array) -> Array:
        return (outcome - predictor) ** 2 / 2


class Binomial(Family):
    name, link_name = "binomial", "logit"

    def link(self, mean: Array) -> Array:
        return np.asarray(special.logit(mean))

    def mean(self, predictor: Array) -> Array:
        return np.asarray(special.expit(predictor))

    def slope(self, predictor: Array) -> Array:
        odds = np.exp(-np.abs(predictor))
        return np.asarray(odds / (1 + odds) ** 2)

    def loss(self, outcome: Array, predictor: Array) -> Array:
        return np.logaddexp(0, (1 - 2 * outcome) * predictor)

    def residuals(self, outcome: Array, predictor: Array) -> Array:
        # 1 − g(η) = g(−η) keeps its digits where g(η) rounds to 1.
        sign = 2 * outcome - 1
        return sign * self.mean(-sign * predictor)

    def free_direction(self, outcome: Array) -> Array:
        return 2 * outcome - 1


class Poisson(Family):
    name, link_name = "poisson", "log"

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, predictor: Array) -> Array:
        return np.exp(predictor)

    def slope(self, predictor: Array) -> Array:
        return np.exp(predictor)

    def loss(self, outcome: Array, predictor: Array) -> Array:
        return np.exp(predictor) - outcome * predictor

    def free_direction(self, outcome: Array) -> Array:
        return np.where(outcome == 0, -1.0, 0.0)


FAMILIES: dict[str, Family] = {
    family.name: family for family in (Gaussian(), Binomial(), Poisson())
}
GAUSSIAN = FAMILIES["gaussian"]

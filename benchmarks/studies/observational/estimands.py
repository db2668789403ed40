"""The estimands when either model is wrong, and the standard errors when rows are clustered."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from benchmarks.studies.observational.real import errors_by_estimand
from procova import ate
from procova.estimation.arrays import Array

LINEAR: dict[str, Any] = {"outcome_learner": "linear", "propensity_learner": "logistic"}


@dataclass(frozen=True)
class WrongModel:
    """Z ~ N(0, I₃), π = sigmoid(s (Z₁ + Z₂/2) − 1), Y = D (1 + h Z₁) + Z₁ + Z₂ + N(0, 1).

    The model that is `wrong` omits Z₁, the stronger confounder.
    """

    wrong: str | None = None  # "outcome" or "propensity"
    heterogeneity: float = 0.5  # h
    strength: float = 1.0  # s
    n: int = 2000

    def propensity(self, z1: Array, z2: Array) -> Array:
        return np.asarray(special.expit(self.strength * (z1 + z2 / 2) - 1))

    @cached_property
    def truths(self) -> dict[str, float]:
        """By Gauss-Hermite quadrature."""
        nodes, masses = np.polynomial.hermite_e.hermegauss(60)
        z1, z2 = np.meshgrid(nodes, nodes)
        chance, effect = self.propensity(z1, z2), 1 + self.heterogeneity * z1
        tilts = {"ATE": 1.0, "ATT": chance, "ATC": 1 - chance, "overlap": chance * (1 - chance)}
        return {
            name: float(np.average(effect, weights=np.outer(masses, masses) * tilt))
            for name, tilt in tilts.items()
        }

    def __call__(self, random: np.random.Generator) -> Mapping[str, Array]:
        z1, z2, z3 = random.normal(size=(3, self.n))
        arm = (random.random(self.n) < self.propensity(z1, z2)).astype(int)
        outcome = random.normal(arm * (1 + self.heterogeneity * z1) + z1 + z2)
        frame = {"Y": outcome, "D": arm, "Z1": z1, "Z2": z2, "Z3": z3}
        formula, seed = "Y ~ D | Z1 + Z2 + Z3", int(random.integers(2**31))
        given = ate(formula, frame, seed=seed, **LINEAR).predictions
        if self.wrong:
            blind = ate("Y ~ D | Z2 + Z3", frame, seed=seed, **LINEAR)
            given[self.wrong] = blind.predictions[self.wrong]
        return errors_by_estimand(formula, frame, given, self.truths)


@dataclass(frozen=True)
class Clustered:
    """Clusters of 10 to 70 rows, each with its own level and its own effect, which averages 1."""

    clusters: int
    whole: bool  # whether a cluster's rows all have one arm

    def draw(self, random: np.random.Generator) -> dict[str, Any]:
        site = np.repeat(np.arange(self.clusters), random.integers(10, 71, self.clusters))
        shared, level, effect = random.normal(size=(3, self.clusters))[:, site]
        z = random.normal(size=len(site))
        luck = random.random(self.clusters)[site] if self.whole else random.random(len(site))
        arm = (luck < special.expit(0.5 * shared + 0.5 * z * (not self.whole))).astype(int)
        outcome = random.normal(arm * (1 + 0.5 * effect) + z + shared + 0.5 * level)
        return {"Y": outcome, "D": arm, "Z": z, "W": shared, "site": site}

    def __call__(self, random: np.random.Generator) -> Mapping[str, Array]:
        frame, found = self.draw(random), {}
        for name, cluster in (("By cluster", "site"), ("By row", None)):
            row = ate("Y ~ D | Z + W", frame, cluster=cluster, seed=random, **LINEAR).effect()
            estimate, high = row.iloc[0][["estimate", "conf_high"]]
            found[name] = np.array([estimate - 1, high - estimate])
        return found


def coverage(errors: Array) -> float:
    """The share of intervals that cover, from rows of (error, half the interval)."""
    return float(np.mean(np.abs(errors[:, 0]) <= errors[:, 1]))

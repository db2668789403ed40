"""Four situations that show what RCL does and does not do.

Z ~ N(0, I₃), π = sigmoid(s Z₁) and Y = D + Z₁ + Z₂ + N(0, 1), so the effect is 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from benchmarks.studies.one_at_a_time import OneAtATime
from procova.estimation.arrays import Array
from procova.observational.analysis import ate
from procova.studies.runner import Cell, Results

EFFECT = 1.0
METHODS = ("dml", "dml_trim", "rcl", "calibrated")


@dataclass(frozen=True)
class Situation:
    strength: float  # s
    noisy_propensity: bool = False
    omits_confounder: bool = False
    n: int = 2000

    def draw(self, random: np.random.Generator) -> dict[str, Any]:
        z1, z2, z3 = random.normal(size=(3, self.n))
        arm = (random.random(self.n) < special.expit(self.strength * z1)).astype(int)
        return {"Y": random.normal(EFFECT * arm + z1 + z2), "D": arm, "Z1": z1, "Z2": z2, "Z3": z3}

    def learners(self) -> dict[str, Any]:
        from sklearn.compose import make_column_transformer
        from sklearn.linear_model import LinearRegression
        from sklearn.neighbors import KNeighborsClassifier
        from sklearn.pipeline import make_pipeline

        blind = make_pipeline(make_column_transformer(("passthrough", [1, 2])), LinearRegression())
        return {
            "outcome_learner": blind if self.omits_confounder else "linear",
            "propensity_learner": KNeighborsClassifier(5) if self.noisy_propensity else "logistic",
        }

    def __call__(self, random: np.random.Generator) -> Mapping[str, Array]:
        fit = ate("Y ~ D | Z1 + Z2 + Z3", self.draw(random), seed=random, **self.learners())
        table = fit.compare().loc[list(METHODS)]
        return {name: table[name].to_numpy() for name in ("estimate", "conf_low", "conf_high")}

    def cell(self) -> Cell:
        return Cell(OneAtATime(self))


SITUATIONS = {
    "Both models right, s = 0.7": Situation(0.7),
    "Poor overlap, s = 2.5": Situation(2.5),
    "Noisy propensity (5 nearest neighbours), s = 1": Situation(1, noisy_propensity=True),
    "Outcome model omits Z1, s = 1.5": Situation(1.5, omits_confounder=True),
}


def accuracy(results: Results, truth: float = EFFECT) -> tuple[Array, Array]:
    """Each method's root mean squared error and coverage; NaN if it ever refused."""
    error = np.sqrt(((results["estimate"] - truth) ** 2).mean(axis=0))
    covered = (results["conf_low"] < truth) & (truth < results["conf_high"])
    return error, np.where(np.isnan(results["conf_low"]).any(axis=0), np.nan, covered.mean(axis=0))

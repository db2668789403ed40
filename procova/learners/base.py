"""What every named learner offers, so that one cross-validation tunes and stacks them all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.families import Family

Report = Callable[[int, int], None]
"""Told the fits done so far, and their total."""


def unreported(done: int, total: int) -> None:
    """The `Report` of work that has no progress bar."""


@dataclass(frozen=True)
class Problem:
    features: Array
    target: Array  # for counts with an offset, the rate
    weights: Array  # and the exposure; they average 1
    family: Family
    seed: int
    clusters: Codes | None = None  # which tuning keeps whole

    def subset(self, rows: Mask | Codes | slice) -> "Problem":
        clusters = None if self.clusters is None else self.clusters[rows]
        own = self.features[rows], self.target[rows], self.weights[rows]
        return Problem(*own, self.family, self.seed, clusters)


class Predictor(Protocol):
    def predict(self, features: Array) -> Array:
        """The outcome's mean for each row."""


class Learner(Protocol):
    @property
    def is_tuned(self) -> bool:
        """Whether there is more than one candidate setting."""

    def candidates(self, problem: Problem, held_out: Array) -> Array:
        """Predictions for the `held_out` features: a row for each candidate setting."""

    def fit(self, problem: Problem, choice: int) -> Predictor: ...

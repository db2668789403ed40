"""The synthetic data of Strobl and Lasko's Section 6.2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from procova.estimation.arrays import Array, Mask

DIMENSIONS = (1, 3, 6, 10)
EXCLUDED = (0, 25, 50, 75, 90, 95)  # percent
NOISE = np.sqrt(0.1)
# The paper prints a sum before the exponential, but only this reading reproduces its table.
SHAPES: tuple[Callable[[Array], Array], ...] = (
    lambda z: z,
    lambda z: z * special.ndtr(z),
    lambda z: np.exp(-z * z),
    np.tanh,
)
Columns = dict[str, Array]


@dataclass(frozen=True)
class World:
    """One replicate's truth: a shape for each of E_11, E_01, E_10 and E_00, and β."""

    shapes: tuple[int, ...]
    weights: Array

    @classmethod
    def draw(cls, random: np.random.Generator) -> "World":
        return cls(tuple(random.integers(len(SHAPES), size=4)), random.uniform(0.5, 1.5, 3))

    def regressions(self, covariates: Array) -> Array:
        return np.array([SHAPES[shape](covariates.sum(axis=1)) for shape in self.shapes])

    def trial_means(self, covariates: Array) -> tuple[Array, Array]:
        """Under treatment, and under control."""
        e11, e01, e10, e00 = self.regressions(covariates)
        first, second, third = self.weights
        return e11 - first * e01, second * e10 - third * e00

    def effect(self, covariates: Array) -> Array:
        treated, control = self.trial_means(covariates)
        return treated - control


@dataclass(frozen=True)
class Scenario:
    dimensions: int
    excluded: int
    per_cell: int = 250
    per_arm: int = 50
    violation: float = 0.0  # times X1², added to the effect where no weights can reach it

    @property
    def names(self) -> list[str]:
        return [f"X{number}" for number in range(1, self.dimensions + 1)]

    @property
    def formula(self) -> str:
        return f"Y ~ T | {' + '.join(self.names)}"

    def population(self, random: np.random.Generator, size: int) -> Array:
        return random.uniform(-1, 1, (size, self.dimensions))

    def covariates(self, columns: Columns) -> Array:
        return np.column_stack([columns[name] for name in self.names])

    def observational(self, world: World, random: np.random.Generator) -> Columns:
        """Long data, in which each row is another person. `M` is the period."""
        covariates = self.population(random, 4 * self.per_cell)
        cell = np.arange(len(covariates)) % 4
        means = world.regressions(covariates)[cell, np.arange(len(cell))]
        return self._columns(covariates, random.normal(means, NOISE), cell < 2) | {
            "M": 1.0 - cell % 2
        }

    def trial(self, world: World, random: np.random.Generator) -> Columns:
        covariates = self.population(random, 2 * self.per_arm)
        covariates[:, 0] = random.uniform(-1 + 0.02 * self.excluded, 1, len(covariates))
        treated, control = world.trial_means(covariates)
        arm = np.arange(len(covariates)) % 2 == 1
        means = np.where(arm, treated + self.violation * covariates[:, 0] ** 2, control)
        return self._columns(covariates, random.normal(means, NOISE), arm)

    def _columns(self, covariates: Array, outcome: Array, treated: Mask) -> Columns:
        return {
            "Y": outcome,
            "T": treated * 1.0,
            **dict(zip(self.names, covariates.T, strict=True)),
        }

"""What an analysis needs to know of how the arms were assigned."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array, Codes
from procova.estimation.blocks import shuffled_within


@dataclass(frozen=True)
class Strata:
    names: tuple[str, ...]
    codes: Codes
    count: int


@dataclass(frozen=True)
class Randomization(ABC):
    arms: Codes  # of the analysed rows
    strata: Strata | None

    @property
    def stratum_codes(self) -> Codes:
        return np.zeros(len(self.arms), dtype=np.intp) if self.strata is None else self.strata.codes

    @abstractmethod
    def check(self) -> None:
        """Refuse, or warn of, a trial for which `uncorrelated` would give a wrong variance."""

    @abstractmethod
    def uncorrelated(self, influence: Array) -> Array:
        """Parts of the rows' influence values whose sum of squares is the covariance."""

    def check_independent(self, groups: Codes, name: str) -> None:
        """Refuse groups of rows whose separate estimates would be correlated."""
        return

    def degrees_of_freedom(self, of_model: float | None) -> float | None:
        return of_model

    def redraw(self, random: np.random.Generator, draws: int) -> Codes:
        """(draws, n) assignments, each as likely under this scheme as the trial's own."""
        return shuffled_within(self.arms, self.stratum_codes, random, draws)

    def facts(self) -> list[tuple[str, str]]:
        """Its lines at the head of a summary."""
        return []

    def sentences(self) -> list[str]:
        """For a report, after the sentence on standard errors."""
        return []

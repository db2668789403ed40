"""The assignments that a scheme could have made: drawn at random, or all listed."""

from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy import special

from procova.estimation.arrays import Array, Codes
from procova.estimation.blocks import shuffled_within
from procova.estimation.minimization import Minimizer


class Assignments(Protocol):
    @property
    def log_count(self) -> float:
        """The logarithm of how many there are, or of a bound on that."""

    def draw(self, random: np.random.Generator, draws: int) -> Codes:
        """(draws, units) arms."""

    def every(self) -> tuple[Codes, Array]:
        """Each one, and its probability."""


@dataclass(frozen=True)
class Shuffled:
    """Every assignment that keeps each block's number in each arm is equally likely."""

    arms: Codes
    blocks: Codes
    order: Codes  # of the units, on which the draws hang

    @property
    def log_count(self) -> float:
        cells = np.unique(self.blocks * (self.arms.max() + 1) + self.arms, return_counts=True)[1]
        sizes = np.bincount(self.blocks)
        return float(special.gammaln(sizes + 1).sum() - special.gammaln(cells + 1).sum())

    def draw(self, random: np.random.Generator, draws: int) -> Codes:
        _, first, codes = np.unique(self.blocks[self.order], return_index=True, return_inverse=True)
        blocks, arms = np.argsort(np.argsort(first))[codes], self.arms[self.order]
        # Sorted within blocks, the arms tell the draws nothing of the observed assignment.
        arms[np.argsort(blocks, kind="stable")] = arms[np.lexsort((arms, blocks))]
        return shuffled_within(arms, blocks, random, draws).take(np.argsort(self.order), axis=1)

    def every(self) -> tuple[Codes, Array]:
        listed = np.zeros((1, len(self.arms)), dtype=np.intp)
        for block in np.unique(self.blocks):
            members = np.flatnonzero(self.blocks == block)
            for arm, size in enumerate(np.bincount(self.arms[members])[1:], start=1):
                free = members[np.nonzero(listed[:, members] == 0)[1]].reshape(len(listed), -1)
                choices = np.array(list(combinations(range(free.shape[1]), size)), dtype=np.intp)
                listed = np.repeat(listed, len(choices), axis=0)
                np.put_along_axis(listed, free[:, choices].reshape(len(listed), size), arm, axis=1)
        return listed, np.full(len(listed), 1 / len(listed))


@dataclass(frozen=True)
class Minimized:
    minimizer: Minimizer
    order: Codes  # the units, as they entered

    @property
    def log_count(self) -> float:
        return float(len(self.order) * np.log(len(self.minimizer.ratio)))

    def draw(self, random: np.random.Generator, draws: int) -> Codes:
        return self.minimizer.draw(random, draws).T[np.argsort(self.order)].T

    def every(self) -> tuple[Codes, Array]:
        shape = (len(self.minimizer.ratio),) * len(self.order)
        listed = np.indices(shape).reshape(len(shape), -1).T
        steps = np.take_along_axis(self.minimizer.chances(listed), listed[..., None], axis=-1)
        chances = steps.prod(axis=(1, 2))
        return listed[chances > 0][:, np.argsort(self.order)], chances[chances > 0]

"""Refit the imputation model, impute and analyse: for a jackknife, or for multiple imputation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask, gram, own_group_mean
from procova.estimation.repeated.ancova import Ancova
from procova.estimation.repeated.imputation import Imputer
from procova.estimation.repeated.mixed import MixedModel
from procova.estimation.repeated.newton import maximize
from procova.estimation.repeated.patterns import BLOCK_CELLS, Patterns, reweighted
from procova.workers import keep_freed_memory


@dataclass(frozen=True)
class Imputation:
    model: MixedModel
    in_model: Codes  # each participant's place in the model's panel, or -1
    outcome: Array  # (participants, visits), with NaN at a missed visit
    shift: Array  # added after imputing, so that it never feeds a later visit
    imputer: Imputer  # for those with any NaN
    ancova: Ancova

    def batches(self, count: int) -> list[Codes]:
        """`count` refits, in groups that bound the memory and do not depend on the workers."""
        model, (visits, width) = self.model, self.model.panel.values.shape[1:]
        rows = len(model.reduced.pattern)
        parameters = model.theta.shape[-1] * visits
        cells = (rows + visits * width) * visits * width + self.outcome.size
        size = max(1, BLOCK_CELLS // (cells + parameters**2))
        return np.split(np.arange(count), range(size, count, size))

    def conditional_means(self) -> Array:
        return np.asarray(self._complete(self.model.point.coefficients, self.model.theta)[0])

    def _complete(self, coefficients: Array, theta: Array, noise: Array | None = None) -> Array:
        incomplete = np.isnan(self.outcome).any(axis=1)
        completed = np.repeat(self.outcome[None], len(theta), axis=0)
        sigma, noise = (
            self.model.shape.matrix(theta),
            None if noise is None else noise[:, incomplete],
        )
        completed[:, incomplete] = self.imputer.complete(coefficients, sigma, noise)
        return np.asarray(completed + self.shift)

    def _refit(self, data: Patterns, noise: Array | None = None) -> tuple[Array, Mask]:
        model = self.model
        keep_freed_memory()
        start = np.repeat(model.theta, len(data.counts), axis=0)
        found = maximize(data, model.shape, start, model.reml, scoring_steps=0)
        return self._complete(found.point.coefficients, found.theta, noise), found.converged

    def jackknife(self, left_out: Codes) -> tuple[Array, Mask]:
        """The means without each of these participants, and whether that refit converged."""
        data = self.model.panel.each_without(self.model.reduced, self.in_model[left_out])
        completed, converged = self._refit(data)
        return self.ancova.means_without(completed, left_out), converged

    @cached_property
    def _coordinates(self) -> list[tuple[Codes, Array]]:
        return self.model.panel.coordinates(self.model.reduced)

    def draw(self, arms: Codes, order: Codes, seeds: Codes) -> tuple[Array, Mask]:
        """A completed data set for each seed, and whether its refit converged.

        The parameters are drawn by the Bayesian bootstrap within arms, which unlike a resample
        never loses a rare level. Random numbers go to the participants in `order`.
        """
        weights = np.empty((len(seeds), len(arms)))
        noise = np.empty((len(seeds), *self.outcome.shape))
        for index, random in enumerate(map(np.random.default_rng, seeds)):
            weights[index, order] = random.standard_exponential(len(arms))
            noise[index, order] = random.standard_normal(self.outcome.shape)
        fitted = self.in_model >= 0
        weights = weights[:, fitted]
        weights /= own_group_mean(weights[..., None], arms[fitted])[..., 0]
        return self._refit(reweighted(self.model.reduced, self._coordinates, weights), noise)


def jackknife_covariance(replicates: Array) -> Array:
    return np.asarray(gram(replicates - replicates.mean(axis=0)) * (1 - 1 / len(replicates)))


def barnard_rubin(total: Array, between: Array, draws: int, complete_df: int) -> Array:
    """The degrees of freedom of estimates with that total and between-imputation variance."""
    lost = (1 + 1 / draws) * between / total
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - lost)
    return np.asarray(1 / (lost**2 / (draws - 1) + 1 / observed))

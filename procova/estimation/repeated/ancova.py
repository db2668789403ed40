"""Least squares at each visit of completed data, and the arms' standardized means from it.

The means are linear in the outcomes, and their covariance is bilinear. That is what lets a
tipping point move the imputed values without fitting anything again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask, gram
from procova.estimation.decomposition import redundant_columns
from procova.estimation.regression import fit_regression
from procova.estimation.second_stage import FULL_LEVERAGE, inflation


@dataclass(frozen=True)
class VisitAnalysis:
    own: Array  # (participants, q), with orthonormal columns
    under_each: Array  # (participants, arms, q): the same columns, were they in each arm

    @property
    def leverage(self) -> Array:
        return np.asarray(np.square(self.own).sum(axis=1))

    @property
    def weights(self) -> Array:
        """(participants, arms): each arm's mean is the outcomes' sum with these."""
        return np.asarray(self.own @ self.under_each.mean(axis=0).T)

    def without(self, outcomes: Array, left_out: Codes) -> Array:
        """(folds, arms). `outcomes` has a row for each fold, or one for all."""
        own, folds = self.own[left_out], np.arange(len(left_out)) % len(outcomes)
        sums = outcomes @ self.own - own * outcomes[folds, left_out, None]
        shares = (own * sums).sum(axis=1) / (1 - np.square(own).sum(axis=1))
        rows = (self.under_each.sum(axis=0) - self.under_each[left_out]) / (len(self.own) - 1)
        return np.asarray(np.einsum("faq,fq->fa", rows, sums + own * shares[:, None]))


def visit_analysis(designs: Array, arms: Codes, shares: Array) -> VisitAnalysis:
    """`designs` has one visit's design with everyone in each arm. Each arm gets a free mean."""
    people, count = np.arange(len(arms)), len(designs)
    indicators = np.broadcast_to(np.eye(count), (len(arms), count, count))
    under_each = np.concatenate([indicators, designs.swapaxes(0, 1)], axis=2)
    shares = np.concatenate([np.ones(count), shares])
    under_each = under_each[..., ~redundant_columns(under_each[people, arms], count, shares)]
    fit = fit_regression(under_each[people, arms], np.zeros(len(arms)), constant_columns=count)
    under_each = fit.rule.centred(under_each) @ fit.inverse_r
    return VisitAnalysis(under_each[people, arms], under_each)


@dataclass(frozen=True)
class Ancova:
    """Outcomes are (data sets, participants, visits), and means (data sets, visits × arms)."""

    visits: tuple[VisitAnalysis, ...]

    @property
    def df(self) -> int:
        return int(min(len(each.own) - each.own.shape[1] for each in self.visits))

    @property
    def indispensable(self) -> Mask:
        """The participants who alone determine a coefficient."""
        return np.asarray(np.max([each.leverage for each in self.visits], axis=0) > FULL_LEVERAGE)

    def means(self, outcomes: Array) -> Array:
        return np.hstack([outcomes[..., t] @ each.weights for t, each in enumerate(self.visits)])

    def means_without(self, outcomes: Array, left_out: Codes) -> Array:
        parts = [each.without(outcomes[..., t], left_out) for t, each in enumerate(self.visits)]
        return np.hstack(parts)

    def covariance(self, outcomes: Array, hc: str, uncorrelated: Callable[[Array], Array]) -> Array:
        """Of the means of several outcomes together, summed over a first axis of data sets.

        `outcomes` is (data sets, k, participants, visits), and the result is square in
        k × visits × arms. "classical" takes the covariates as fixed and the variance as constant.
        """
        sets, count, people, _ = outcomes.shape
        residuals, influence = [], []
        for t, each in enumerate(self.visits):
            coefficients = outcomes[..., t] @ each.own
            left = outcomes[..., t] - coefficients @ each.own.T
            if hc == "classical":
                residuals.append(left / np.sqrt(people - each.own.shape[1]))
                continue
            leverage = np.where(each.leverage > FULL_LEVERAGE, 0, each.leverage)
            left = left * inflation(hc, leverage, *each.own.shape)
            spread = (each.under_each - each.under_each.mean(axis=0)) / people
            own_share = np.tensordot(coefficients, spread, (-1, -1))
            influence.append(left[..., None] * each.weights + own_share)
        if hc != "classical":
            parts = np.concatenate(influence, axis=-1).swapaxes(1, 2).reshape(sets, people, -1)
            return np.asarray(sum(gram(uncorrelated(part)) for part in parts))
        flat = np.stack(residuals, axis=-1).swapaxes(1, 2).reshape(sets * people, -1)
        weights = np.hstack([each.weights for each in self.visits] * count)
        arms = self.visits[0].under_each.shape[1]
        return np.asarray(np.kron(gram(flat), np.ones((arms, arms))) * gram(weights))

"""The law of the missed visits, given those seen (Carpenter, Roger and Kenward, 2013)."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask, gram
from procova.estimation.repeated.likelihood import cholesky, whiteners
from procova.estimation.repeated.patterns import Panel, distinct_patterns

Strategy = Literal["MAR", "JR", "CR", "CIR"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
MAR, JR, CR, CIR = range(4)


def reference_based(own: Array, reference: Array, strategy: Codes, first: Codes) -> Array:
    """The (participants, visits, p) design of the mean under each participant's strategy.

    `own` and `reference` are their designs in the two arms, and `first` is the first visit that
    their event affects.
    """
    people, visits = np.arange(len(own)), np.arange(own.shape[1])
    switch = _switch(strategy, first, len(visits))
    gained = own[people, switch - 1] - reference[people, switch - 1]
    gained *= ((strategy == CIR) & (switch > 0))[:, None]
    return np.where((visits < switch[:, None])[..., None], own, reference + gained[:, None])


def _switch(strategy: Codes, first: Codes, visits: int) -> Codes:
    """The first visit at which a participant follows the reference arm."""
    return np.select([strategy == MAR, strategy == CR], [visits, 0], first)


@dataclass(frozen=True)
class Imputer:
    """For the participants who missed a visit. A case is all that decides a covariance."""

    outcome: Array  # (participants, visits), with 0 at a missed visit
    origin: Array  # (participants, visits): the mean at the panel's least-squares coefficients
    design: Array  # (participants, visits, p), for the panel's own coefficients
    scale: float
    case: Codes
    seen: Mask  # (cases, visits)
    before: Mask  # (cases, visits): those at which the participant's own arm applies
    group: Codes  # (cases,)
    reference_group: int

    def complete(self, coefficients: Array, sigma: Array, noise: Array | None = None) -> Array:
        """(batch, participants, visits): conditional means, or draws if given normal `noise`."""
        sigma, missed = self._covariances(sigma), ~self.seen
        slopes = sigma @ gram(whiteners(sigma, self.seen)[0])
        flat = self.design.reshape(-1, self.design.shape[-1])
        mean = self.origin + (coefficients @ flat.T).reshape(len(sigma), *self.origin.shape)
        values = mean + np.einsum("fist,fit->fis", slopes[:, self.case], self.outcome - mean)
        if noise is not None:
            pairs = missed[:, :, None] & missed[:, None, :]
            roots = cholesky(np.where(pairs, sigma - slopes @ sigma, np.eye(missed.shape[1])))[0]
            values += self.scale * np.einsum("fist,fit->fis", roots[:, self.case], noise)
        return np.where(self.seen[self.case], self.outcome, values)

    def _covariances(self, sigma: Array) -> Array:
        """R + F(Σ − R)F′: the own arm's law at first, and the reference's given those visits."""
        own, reference = sigma[:, self.group], sigma[:, [self.reference_group]]
        if sigma.shape[1] == 1:
            return own
        f = reference @ gram(whiteners(reference, self.before)[0])
        return np.asarray(reference + f @ (own - reference) @ f.mT)


def imputer(
    panel: Panel,
    outcome: Array,
    design: Array,
    strategy: Codes,
    first: Codes,
    group: Codes,
    reference_group: int,
) -> Imputer:
    """`outcome` is NaN at a missed visit, and `design` is from `reference_based`."""
    seen, visits = ~np.isnan(outcome), outcome.shape[1]
    switch = _switch(strategy, first, visits)
    examples, case = distinct_patterns(seen, group * (visits + 1) + switch)
    return Imputer(
        outcome=np.where(seen, outcome, 0),
        origin=design @ panel.origin,
        design=design @ panel.basis,
        scale=panel.scale,
        case=case,
        seen=seen[examples],
        before=np.arange(visits) < switch[examples, None],
        group=group[examples],
        reference_group=reference_group,
    )

"""Errors that do not trust the covariance structure, with Bell and McCaffrey's degrees of freedom.

Participant i's influence is u_i = Φ X̃_i′ A_i ẽ_i, with A_i = (I − X̃_iΦX̃_i′)^−c.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array, gram
from procova.estimation.repeated.errors import Errors, FReference, orthonormal
from procova.estimation.repeated.mixed import MixedModel
from procova.estimation.second_stage import FULL_LEVERAGE

POWERS = {"HC0": 0.0, "HC2": 0.5, "HC3": 1.0}


@dataclass(frozen=True)
class Sandwich(Errors):
    model: MixedModel
    adjusters: Array  # (participants, visits, visits): A_i
    influence: Array  # (participants, p)
    fitted_exactly: int  # the participants who alone determine some coefficient

    def parts(self) -> Array:
        return self.influence

    def _blocks(self, contrasts: Array) -> Iterator[tuple[Array, Array]]:
        """a_i = A_i X̃_i l and h_i = X̃_i′a_i, with a last axis for the contrasts."""
        for block, x, _ in self.model.whitened(contrasts.size):
            a = self.adjusters[block] @ (x @ contrasts.T)
            yield a, x.mT @ a

    def df(self, contrasts: Array) -> Array:
        """(Σ(d_i − q_i))² / (Σd_i² − 2Σd_i q_i + ‖Σh_i h_i′‖²), with d = a′a and q = h′h."""
        mean, spread = np.zeros((2, len(contrasts)))
        products = np.zeros((*contrasts.shape, contrasts.shape[1]))
        for a, h in self._blocks(contrasts):
            d, q = np.einsum("itk,itk->ik", a, a), np.einsum("ipk,ipk->ik", h, h)
            mean += (d - q).sum(axis=0)
            spread += (d * (d - 2 * q)).sum(axis=0)
            products += gram(np.ascontiguousarray(h.transpose(2, 0, 1)))
        with np.errstate(all="ignore"):
            df = mean**2 / (spread + np.square(products).sum(axis=(1, 2)))
        return np.asarray(np.where(df > 1, df, 1))

    def joint(self, contrasts: Array) -> FReference:
        """Hotelling's T², as Pustejovsky and Tipton (2018) approximate it."""
        rows = orthonormal(contrasts)
        expected = sum((gram(a) - gram(h)).sum(axis=0) for a, h in self._blocks(rows))
        values, vectors = np.linalg.eigh(expected)
        if values[0] < 1e-10:
            return FReference(np.nan)
        rows = (vectors / np.sqrt(values)).T @ rows
        # With G_ij = δ_ij a_i′a_i − h_i′h_j, the total variance is Σ_ij tr(G_ij²) + tr(G_ij)².
        variance, products = 0.0, np.zeros((rows.size, rows.size))
        for a, h in self._blocks(rows):
            shared = gram(h)
            for sign, each in ((1, gram(a) - shared), (-1, shared)):
                traces = np.trace(each, axis1=1, axis2=2)
                variance += sign * (np.square(each).sum() + np.square(traces).sum())
            products += gram(h.reshape(len(h), -1))
        q, crossed = len(rows), products.reshape(*rows.T.shape, *rows.T.shape)
        variance += np.einsum("asbt,atbs->", crossed, crossed) + np.square(crossed).sum()
        eta = q * (q + 1) / variance
        return FReference(eta - q + 1, (eta - q + 1) / eta)


def sandwich(model: MixedModel, hc: str) -> Sandwich:
    people, visits, width = model.panel.values.shape
    adjusters = np.broadcast_to(np.eye(visits), (people, visits, visits))
    adjusters = adjusters.copy() if POWERS[hc] else adjusters
    influence, exact = np.empty((people, width - 1)), 0
    for block, x, residuals in model.whitened():
        leverages, vectors = np.linalg.eigh(gram(x.mT))
        # Where the leverage is 1 the residual is 0, and the inverse is Moore and Penrose's.
        free = leverages < FULL_LEVERAGE
        exact += int((~free).any(axis=1).sum())
        if POWERS[hc]:
            factors = free * np.where(free, 1 - leverages, 1) ** -POWERS[hc]
            adjusters[block] = (vectors * factors[:, None]) @ vectors.mT
        influence[block] = (residuals[:, None] @ adjusters[block] @ x)[:, 0]
    return Sandwich(model, adjusters, influence, exact)


def leverages(model: MixedModel) -> Array:
    """Each participant's largest. It is 1 if some coefficient rests on them alone."""
    return np.concatenate([np.linalg.eigvalsh(gram(x.mT))[:, -1] for _, x, _ in model.whitened()])

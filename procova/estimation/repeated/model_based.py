"""Errors that trust the covariance structure: Satterthwaite's, and Kenward and Roger's (1997)."""

from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array, gram
from procova.estimation.repeated.errors import Errors, FReference, orthonormal
from procova.estimation.repeated.likelihood import Derivatives, cholesky
from procova.estimation.repeated.mixed import MixedModel


@dataclass(frozen=True)
class Satterthwaite(Errors):
    # (parameters, p, p): the P_j, mixed so that the parameters' covariance W = 2H⁻¹ is I.
    pulls: Array

    def parts(self) -> Array:
        return np.eye(self.pulls.shape[-1])

    def df(self, contrasts: Array) -> Array:
        """2(l′Φl)² / g′Wg, with g_j = l′ΦP_jΦl."""
        g = ((contrasts @ self.pulls) * contrasts).sum(axis=-1)
        return np.asarray(2 * np.square(contrasts).sum(axis=-1) ** 2 / np.square(g).sum(axis=0))

    def joint(self, contrasts: Array) -> FReference:
        """Fai and Cornelius (1996): match the mean of a sum of independent squared t statistics."""
        each = self.df(orthonormal(contrasts))
        if len(each) == 1 or each.min() <= 2:
            return FReference(float(each.min()))
        return FReference(float(2 + 1 / np.mean(1 / (each - 2))))


@dataclass(frozen=True)
class KenwardRoger(Satterthwaite):
    root: Array  # of the corrected covariance

    def parts(self) -> Array:
        return self.root.T

    def joint(self, contrasts: Array) -> FReference:
        rows = orthonormal(contrasts)
        q, seen = len(rows), rows @ self.pulls @ rows.T
        a1, a2 = np.square(np.trace(seen, axis1=1, axis2=2)).sum(), np.square(seen).sum()
        b, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        mean = 1 / (1 - a2 / q)
        variance = 2 / q * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        df = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
        return FReference(float(df), float(df / (mean * (df - 2))))


def satterthwaite(model: MixedModel) -> Satterthwaite:
    slope = model.derivatives()
    return Satterthwaite(np.tensordot(_mixing(slope), slope.pulls[0], 1))


def _mixing(slope: Derivatives) -> Array:
    """M, with M′M = W."""
    return np.asarray(np.sqrt(2) * np.linalg.inv(cholesky(slope.hessian[0])[0]))


def kenward_roger(model: MixedModel, *, linear: bool) -> KenwardRoger | None:
    """Φ + 2Φ(⟨KEK⟩ − Σ W_jk P_jΦP_k)Φ, or None if that is not positive definite.

    E = Σ W_jk (D_j K D_k − ¼ D_jk), and `linear` leaves out the second derivatives.
    """
    slope, data = model.derivatives(), model.reduced
    mixing, size = _mixing(slope), model.theta.shape[-1]
    pulls = np.tensordot(mixing, slope.pulls[0], 1)
    bends = None if linear else model.shape.bends(model.theta[0])
    e = np.empty_like(slope.projectors[0])
    for group, (own, _) in enumerate(data.groups()):
        w, d = gram(mixing[:, group * size : (group + 1) * size]), slope.slopes[0, group]
        pairs = np.tensordot(d, np.tensordot(w, d, 1), (0, 0))
        e[own] = np.tensordot(slope.projectors[0, own], pairs, ((1, 2), (1, 2)))
        if bends is not None:
            unroot = np.linalg.inv(model.point.root[0, group])
            e[own] -= unroot @ np.tensordot(w, bends[group], 2) @ unroot.T / 4
    scores = slope.scores[0, ..., :-1]
    inflation = np.tensordot(scores, e[data.pattern] @ scores, ((0, 1), (0, 1)))
    inflation -= gram(pulls.reshape(-1, pulls.shape[-1]))
    root, positive = cholesky(np.eye(len(inflation)) + inflation + inflation.T)
    return KenwardRoger(pulls, root) if positive else None

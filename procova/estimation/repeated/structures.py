"""The covariance of a participant's visits, as a function of its parameters.

The parameters are those of SAS, because Kenward and Roger's correction depends on the choice.
Every function takes any leading axes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask

StructureName = Literal["us", "toep", "toeph", "ar1", "ar1h", "cs", "csh"]
STRUCTURES: tuple[StructureName, ...] = get_args(StructureName)
USE_LAGS = ("toep", "toeph", "ar1", "ar1h")
STRUCTURE_WORDS = {
    "us": "unstructured",
    "toep": "Toeplitz",
    "toeph": "heterogeneous Toeplitz",
    "ar1": "first-order autoregressive",
    "ar1h": "heterogeneous first-order autoregressive",
    "cs": "compound symmetry",
    "csh": "heterogeneous compound symmetry",
}


@dataclass(frozen=True)
class Structure(ABC):
    # (visits, visits). Pairs with one label have one correlation parameter; 0 is the diagonal.
    labels: Codes

    @abstractmethod
    def start(self, variances: Array) -> Array:
        """The parameters for uncorrelated visits with about these variances."""

    @abstractmethod
    def matrix(self, theta: Array) -> Array: ...

    @abstractmethod
    def slopes(self, theta: Array, root: Array) -> Array:
        """(..., parameters, visits, visits): D_j. `root` is the Cholesky factor of the matrix."""

    def bends(self, theta: Array) -> Array | None:
        """(..., parameters, parameters, visits, visits): D_jk, or None where all are 0."""
        return None

    def direction(self, step: Array, root: Array) -> Array:
        """The change in the parameters for a step along the `slopes`."""
        return step

    def unidentified(self, together: Mask) -> Mask:
        """The pairs of visits whose parameter no pair that was seen `together` informs."""
        return ~np.isin(self.labels, self.labels[together]) & (self.labels > 0)

    @property
    def _indicators(self) -> Array:
        return np.asarray(self.labels == np.arange(self.labels.max() + 1)[:, None, None], float)


class Entries(Structure):
    """toep and cs: the parameters are the distinct entries."""

    def start(self, variances: Array) -> Array:
        theta = np.zeros((*variances.shape[:-1], self.labels.max() + 1))
        theta[..., 0] = variances.mean(axis=-1)
        return theta

    def matrix(self, theta: Array) -> Array:
        return theta[..., self.labels]

    def slopes(self, theta: Array, root: Array) -> Array:
        return np.broadcast_to(self._indicators, (*theta.shape, *self.labels.shape))


class Unstructured(Structure):
    """The parameters are the entries, but steps go along L E_j L′, which keeps H well scaled."""

    def start(self, variances: Array) -> Array:
        return self._packed(variances[..., None] * np.eye(len(self.labels)))

    def matrix(self, theta: Array) -> Array:
        return theta[..., _pair_numbers(len(self.labels))]

    def slopes(self, theta: Array, root: Array) -> Array:
        units = self.matrix(np.eye(theta.shape[-1]))
        return root[..., None, :, :] @ units @ root.mT[..., None, :, :]

    def direction(self, step: Array, root: Array) -> Array:
        return self._packed(root @ self.matrix(step) @ root.mT)

    def _packed(self, matrix: Array) -> Array:
        rows, columns = np.tril_indices(len(self.labels))
        return matrix[..., rows, columns]


@dataclass(frozen=True)
class Scaled(Structure):
    """Σ_ab = √(v_a v_b) R_ab. The variances come first, and then the correlations."""

    variance_of: Codes  # each visit's variance parameter
    powers: Codes  # R_ab is its correlation parameter to this power

    @property
    def _variances(self) -> int:
        return int(self.variance_of.max()) + 1

    def start(self, variances: Array) -> Array:
        members = self.variance_of[:, None] == np.arange(self._variances)
        correlations = np.zeros((*variances.shape[:-1], self.labels.max()))
        return np.concatenate([variances @ members / members.sum(axis=0), correlations], axis=-1)

    def matrix(self, theta: Array) -> Array:
        return self._by_correlation(theta, 0)

    def slopes(self, theta: Array, root: Array) -> Array:
        return self._slopes(theta)

    def _slopes(self, theta: Array) -> Array:
        by_variance = self.matrix(theta)[..., None, :, :] * self._log_slopes(theta)
        by_correlation = self._by_correlation(theta, 1)[..., None, :, :] * self._indicators[1:]
        return np.concatenate([by_variance, by_correlation], axis=-3)

    def bends(self, theta: Array) -> Array:
        count, size, slopes = self._variances, theta.shape[-1], self._slopes(theta)
        bends = np.zeros((*theta.shape, size, *self.labels.shape))
        crossed = self._log_slopes(theta)[..., None, :, :] * slopes[..., None, :, :, :]
        bends[..., :count, :, :, :] = crossed
        bends[..., :count, :, :] = crossed.swapaxes(-3, -4)
        own, other = np.arange(count), np.arange(count, size)
        bends[..., own, own, :, :] -= slopes[..., :count, :, :] / theta[..., :count, None, None]
        twice = self._by_correlation(theta, 2)[..., None, :, :]
        bends[..., other, other, :, :] = twice * self._indicators[1:]
        return bends

    def _log_slopes(self, theta: Array) -> Array:
        """∂ log Σ_ab / ∂v_j."""
        halves = 0.5 * (self.variance_of == np.arange(self._variances)[:, None])
        shares = halves[:, :, None] + halves[:, None, :]
        return np.asarray(shares / theta[..., : self._variances, None, None])

    def _by_correlation(self, theta: Array, order: int) -> Array:
        """Each entry's derivative of that order by its own correlation parameter."""
        deviations = np.sqrt(theta[..., self.variance_of])
        factor = np.prod([self.powers - k for k in range(order)], axis=0)
        rho = theta[..., self._variances - 1 + self.labels]  # on the diagonal, to the power 0
        shape = factor * rho ** np.maximum(self.powers - order, 0)
        return np.asarray(deviations[..., :, None] * deviations[..., None, :] * shape)


def _pair_numbers(visits: int) -> Codes:
    """Each entry's position in the lower triangle, read by rows."""
    each = np.arange(visits)
    later, earlier = np.maximum.outer(each, each), np.minimum.outer(each, each)
    return np.asarray(later * (later + 1) // 2 + earlier)


def structure(name: StructureName, visits: int) -> Structure:
    """Lags count visits, and not time."""
    each = np.arange(visits)
    lags = np.abs(each[:, None] - each)
    apart = np.minimum(lags, 1)
    if name == "us":
        return Unstructured(_pair_numbers(visits) * apart)
    labels = lags if name.startswith("toep") else apart
    if name in ("toep", "cs"):
        return Entries(labels)
    return Scaled(labels, each * name.endswith("h"), lags if name.startswith("ar1") else apart)

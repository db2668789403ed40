"""The corrections CR0 to CR3, and Satterthwaite's degrees of freedom for any contrast.

In coordinates where the bread is I, let Q_j be cluster j's rows, each times the root of its working
weight, and H_j = Q_j′Q_j. The cluster's score is multiplied by P_j = (I − H_j)^−p, with p = 0, ½
and 1 for CR0, CR2 and CR3. Where I − H_j is singular, the inverse is Moore and Penrose's.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from procova.errors import FitError
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.clusters import Clusters, ClusterStrata, group_sums
from procova.estimation.regression import Regression

_POWERS = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}
_SINGULAR = 1 - 1e-9


@dataclass(frozen=True)
class Satterthwaite:
    """How much the estimated variance would vary if the rows were independent and the model right.

    For gradients G_a and G_b, with c_j = P_j G and d_j = H_j c_j, the covariance of the clusters'
    influences is Ω_ab = diag(c_aj′d_bj) − D_a D_b′, which strata turn into T Ω_ab T.
    """

    axes: Array
    owners: Codes
    factors: Array  # the eigenvalue of P_j on each axis
    singular: Mask
    strata: ClusterStrata
    gradients: Array  # (k, estimates)

    def of(self, gradients: Array) -> "Satterthwaite":
        """For the estimates whose gradients, in terms of the present ones, are these columns."""
        return replace(self, gradients=self.gradients @ gradients)

    def each(self, rows: Array) -> Array:
        """(tr Ω)²/tr Ω², for each row's contrast of the estimates."""
        return np.array([self._wishart(row[None]) for row in rows])

    def joint(self, rows: Array) -> tuple[float, float]:
        """The denominator's df and the factor on F, by Pustejovsky and Tipton's AHT test."""
        scaled = rows / np.maximum(np.hypot.reduce(rows @ self.gradients.T, 1), 1e-300)[:, None]
        vectors, values, _ = np.linalg.svd(scaled @ self.gradients.T, full_matrices=False)
        independent = vectors[:, values > 1e-7 * values[0]].T @ scaled
        return hotelling(self._wishart(independent), len(independent))

    def unseen(self, rows: Array) -> Array:
        """The share of each contrast's variance that leaves no residual, being one cluster's."""
        gradients = self.gradients @ rows.T
        gradients = gradients / np.maximum(np.hypot.reduce(gradients, axis=0), 1e-300)
        return np.asarray(((self.axes[self.singular] @ gradients) ** 2).sum(axis=0))

    def _wishart(self, rows: Array) -> float:
        """The df of the Wishart matrix with the mean and total variance of the covariance."""
        strata, count, size = self.strata, len(self.strata.cells), len(rows)
        gradients = self.gradients @ rows.T
        if not gradients.any(axis=0).all():  # as for a coefficient that is infinite
            return np.nan
        reach = self.axes @ (gradients / np.hypot.reduce(gradients, axis=0))
        reach *= self.factors[:, None]
        pulls = np.array([group_sums(self.axes * z[:, None], self.owners, count) for z in reach.T])
        once = np.array([strata.parts(each) for each in pulls])
        mean = (reach.T * strata.diagonal[self.owners]) @ reach
        values, vectors = np.linalg.eigh(mean - np.einsum("ajk,bjk->ab", once, once))
        if not values[0] > 1e-12:
            return np.nan
        root = vectors / np.sqrt(values)
        reach, once = reach @ root, np.einsum("ajk,ab->bjk", once, root)
        twice = [strata.parts(each) for each in once]

        def inner(a: int, b: int, c: int, d: int) -> float:
            """Σ_jl Ω_ab[j, l] Ω_cd[j, l]."""
            first, second = group_sums(reach[:, [a, c]] * reach[:, [b, d]], self.owners, count).T
            cross = first @ np.vecdot(twice[c], twice[d]) + second @ np.vecdot(twice[a], twice[b])
            low_rank = ((once[a].T @ once[c]) * (once[b].T @ once[d])).sum()
            return float(strata.trace(first, second) - cross + low_rank)

        pairs = product(range(size), repeat=2)
        return size * (size + 1) / sum(inner(s, s, t, t) + inner(s, t, t, s) for s, t in pairs)


def hotelling(df: float, hypotheses: int) -> tuple[float, float]:
    """The denominator's df and the factor on F, for a covariance with `df` degrees of freedom."""
    if not (left := df - hypotheses + 1) > 0:
        raise FitError(
            f"There are too few clusters to test {hypotheses} hypotheses together. Test fewer "
            "of them at a time."
        )
    return left, left / df


def cluster_robust(
    clusters: Clusters, whitened: Array, fit: Regression, hc: str
) -> tuple[Array, Satterthwaite]:
    """Rows' influences whose sum in cluster j is P_j Q_j′r_j. CR1 has Stata's factor."""
    rows, columns = whitened.shape
    axes, owners = clusters.axes(whitened * np.sqrt(fit.working_weights)[:, None])
    leverages = np.maximum(np.vecdot(axes, axes), 1e-200)
    singular = leverages > _SINGULAR
    excess = np.expm1(-_POWERS[hc] * np.log1p(-np.where(singular, 0, leverages))) - singular
    influence = whitened * fit.weighted_residuals[:, None]
    along = np.vecdot(axes, group_sums(influence, clusters.codes, clusters.count)[owners])
    added = axes * (excess / leverages * along)[:, None]
    influence[clusters.members] += group_sums(added, owners, clusters.count)
    if hc == "HC1":
        influence *= np.sqrt(clusters.count / (clusters.count - 1) * (rows - 1) / (rows - columns))
    freedom = Satterthwaite(axes, owners, 1 + excess, singular, clusters.strata, np.eye(columns))
    return influence, freedom

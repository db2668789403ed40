"""Rows in clusters: their sums, their leverages, and strata of whole clusters.

Nothing here is larger than the design: a cluster's hat matrix is kept by its few eigenvectors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from procova.estimation.arrays import Array, Codes, gram, own_group_mean
from procova.estimation.regression import Regression


def group_sums(values: Array, groups: Codes, count: int) -> Array:
    """Column sums of (n, m) `values` in each of `count` groups."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


@dataclass(frozen=True)
class ClusterStrata:
    """The map T from the clusters' influences u to parts whose sum of squares is the covariance.

    Tu = f (u − its cell's mean) + g (its stratum's mean). Blocks take away the differences
    between a stratum's cells, and f² = (n_c − n_c/n_s)/(n_c − 1) gives back the degrees of
    freedom that go with them. A stratum with a lone cluster in an arm, such as a matched pair,
    counts by its total: f = 0 and g² = n_s.
    """

    cells: Codes
    strata: Codes
    within: Array  # f, for each cluster
    between: Array  # g

    @staticmethod
    def of(strata: Codes, arms: Codes) -> "ClusterStrata":
        """With each cluster a stratum of its own, T is the identity."""
        cells = np.unique(strata * (int(arms.max()) + 1) + arms, return_inverse=True)[1]
        in_cell, in_stratum = np.bincount(cells)[cells], np.bincount(strata)[strata]
        by_total = (np.bincount(strata, in_cell == 1) > 0)[strata]
        within = np.sqrt(in_cell * (1 - 1 / in_stratum) / np.maximum(in_cell - 1, 1))
        between = np.where(by_total, np.sqrt(in_stratum), 1)
        return ClusterStrata(cells, strata, np.where(by_total, 0, within), between)

    def parts(self, values: Array) -> Array:
        within = self.within[:, None] * (values - own_group_mean(values, self.cells))
        return within + self.between[:, None] * own_group_mean(values, self.strata)

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        """Of M = T²: on its diagonal, elsewhere in a cell, and elsewhere in a stratum."""
        in_stratum = self.between**2 / np.bincount(self.strata)[self.strata]
        in_cell = in_stratum - self.within**2 / np.bincount(self.cells)[self.cells]
        return in_cell + self.within**2, in_cell, in_stratum

    def trace(self, first: Array, second: Array) -> float:
        """tr(M diag(first) M diag(second))."""
        own, in_cell, in_stratum = self._entries
        total = (own**2 - in_cell**2) * second
        total += (in_cell**2 - in_stratum**2) * np.bincount(self.cells, second)[self.cells]
        total += in_stratum**2 * np.bincount(self.strata, second)[self.strata]
        return float(first @ total)

    @property
    def diagonal(self) -> Array:
        return self._entries[0]


@dataclass(frozen=True)
class Clusters:
    codes: Codes  # each row's, from 0 with no gaps
    sizes: Codes
    members: Codes  # one row of each
    strata: ClusterStrata

    @property
    def count(self) -> int:
        return len(self.sizes)

    def uncorrelated(self, influence: Array) -> Array:
        return self.strata.parts(group_sums(influence, self.codes, self.count))

    def axes(self, rows: Array) -> tuple[Array, Codes]:
        """Orthogonal F_t and their clusters, such that Q_j′Q_j = Σ F_t F_t′ over cluster j's t.

        |F_t|² is an eigenvalue of the cluster's hat matrix. Clusters of one size go in one batch.
        """
        by_size = np.argsort(self.sizes, kind="stable")
        # Small integers are sorted in linear time.
        ranks = np.argsort(by_size).astype(np.min_scalar_type(self.count))
        order = np.argsort(ranks[self.codes], kind="stable")
        columns, start, found = rows.shape[1], 0, []
        for size, count in zip(*np.unique(self.sizes, return_counts=True), strict=True):
            own = order[start : (start := start + size * count)]
            block = np.array([column.take(own) for column in rows.T])
            block = block.reshape(columns, count, size).transpose(1, 2, 0)
            if size <= columns:
                axes = np.linalg.eigh(gram(block.mT))[1].mT @ block
            else:
                values, vectors = np.linalg.eigh(gram(block))
                axes = np.sqrt(np.maximum(values, 0))[..., None] * vectors.mT
            found.append(axes.reshape(-1, columns))
        return np.concatenate(found), np.repeat(by_size, np.minimum(self.sizes[by_size], columns))


def cluster_root(fit: Regression, design: Array, clusters: Codes) -> tuple[Array, Array]:
    """L, with LL′ the CR0 covariance of the centred coefficients; and each cluster's a_j.

    La_j is the cluster's influence, and Σ a_j a_j′ is a projection.
    """
    count, columns = int(clusters.max()) + 1, design.shape[1]
    scores = group_sums(fit.whiten(design) * fit.residuals[:, None], clusters, count)
    parts, triangle = np.linalg.qr(np.pad(scores, ((0, max(columns - count, 0)), (0, 0))))
    return fit.inverse_r @ triangle.T, parts[:count]


def one_of_each(groups: Codes) -> Codes:
    """A row of each group."""
    members = np.zeros(int(groups.max()) + 1, dtype=np.intp)
    members[groups] = np.arange(len(groups))
    return members


def intraclass_correlation(values: Array, clusters: Codes, arms: Codes) -> float:
    """By the analysis of variance of clusters within arms. `arms` has each cluster's."""
    sizes = np.bincount(clusters)
    if len(sizes) == len(values):
        return np.nan
    means, in_arm = np.bincount(clusters, values) / sizes, np.bincount(arms, sizes)
    df = len(sizes) - len(in_arm)
    between = sizes @ (means - (np.bincount(arms, sizes * means) / in_arm)[arms]) ** 2 / df
    within = ((values - means[clusters]) ** 2).sum() / (len(values) - len(sizes))
    usual_size = (len(values) - (sizes**2 / in_arm[arms]).sum()) / df
    return float((between - within) / (between + (usual_size - 1) * within))

"""Rows that are not independent: reading their clusters, and counting them in the errors."""

import numpy as np

from procova.errors import DataError, FormulaError, counted, quoted
from procova.estimation.arrays import Array, Codes, group_means
from procova.estimation.row_order import order_by_distance
from procova.formula.arms import Arms
from procova.formula.conditioned import Conditioned
from procova.formula.table import Table
from procova.formula.values import as_factor
from procova.observational.nuisance import Units


def check_role(cluster: str, formula: Conditioned) -> None:
    if cluster in (formula.treatment, *formula.outcome.columns):
        raise FormulaError(
            f"cluster={quoted(cluster)} is already the treatment or the outcome. Name the column "
            "that says which rows belong together, such as the hospital."
        )
    if cluster in formula.covariates.columns:
        raise FormulaError(
            f"The cluster {quoted(cluster)} cannot also be after '|': each cluster is predicted "
            "from the others, which say nothing of it. Adjust for what describes a cluster, such "
            "as its size, or leave out cluster=."
        )


def read_clusters(rows: Table, cluster: str, units: Units) -> Codes:
    """Each row's cluster, numbered in an order that owes nothing to labels or to row order."""
    codes = np.unique(as_factor(rows.column(cluster)).codes, return_inverse=True)[1]
    sizes = np.bincount(codes)
    outcome, arms = group_means(
        np.column_stack([units.outcome, units.ranked_arms]), codes, len(sizes)
    ).T
    features = np.column_stack([group_means(units.features, codes, len(sizes)), sizes, arms])
    return np.argsort(order_by_distance(features, outcome, np.zeros_like(sizes)))[codes]


def clusters_by_arm(clusters: Codes, arms: Codes, count: int) -> Codes:
    """How many clusters have a row in each of `count` arms."""
    return np.bincount(np.unique(clusters * count + arms) % count, minlength=count)


def check_cluster_counts(arms: Arms, units: Units, cluster: str, least: int, rule: str) -> None:
    assert units.clusters is not None
    counts = clusters_by_arm(units.clusters, units.arms, len(arms.levels))
    if counts.min() < least:
        fewer = "Use fewer folds, or check" if counts.min() >= 2 else "Check"
        raise DataError(
            f"Arm {quoted(arms.levels[int(counts.argmin())])} has rows in only "
            f"{counted(int(counts.min()), 'cluster')} of {quoted(cluster)}, and {rule}. {fewer} "
            "that cluster= names the right column."
        )


def covariance_of_means(influence: Array, clusters: Codes | None) -> Array:
    """Σ u u′/n². With G clusters, u is a cluster's sum, and there is a factor G/(G − 1)."""
    rows = influence.shape[1]
    if clusters is None:
        return np.asarray(influence @ influence.T / rows**2)
    sums = np.array([np.bincount(clusters, each) for each in influence])
    return np.asarray(sums @ sums.T / rows**2 * sums.shape[1] / (sums.shape[1] - 1))

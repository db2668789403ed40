"""Forests and boosted trees as plain arrays, which predict without scikit-learn."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.families import Family

# Pairs of a tree and a row that descend together. So many stay in the processor's cache.
_BATCH = 16_384
_STEPS_BETWEEN_SWEEPS = 4


@dataclass(frozen=True)
class Tree:
    """A row goes left if its feature is at most the threshold. The first split is the root.

    A child of 0 or more is a later split, and a child of −k is the k-th leaf.
    """

    feature: Codes
    threshold: Array
    left: Codes
    right: Codes
    leaves: Array


@dataclass(frozen=True)
class Ensemble:
    trees: tuple[Tree, ...]
    # Boosting adds its leaves to `start`, on this family's link scale. A forest averages them.
    family: Family | None = None
    start: float = 0.0
    smallest_leaf: int = 0  # in different historical rows

    def predict(self, features: Array) -> Array:
        features = np.ascontiguousarray(features)
        total = np.full(len(features), self.start)
        together = max(1, _BATCH // max(len(features), 1))
        for first in range(0, len(self.trees), together):
            nodes = _Nodes.of(self.trees[first : first + together])
            for row in range(0, len(features), _BATCH):
                # One tree at a time, so that a row's sum does not depend on the other rows.
                for values in nodes.leaf_values(features[row : row + _BATCH]):
                    total[row : row + _BATCH] += values
        return total / len(self.trees) if self.family is None else self.family.mean(total)


@dataclass(frozen=True)
class _Nodes:
    """Several trees' splits and leaves in one list, in which a leaf leads to itself."""

    roots: Codes
    feature: Codes
    threshold: Array
    children: Codes  # node i's are at 2i and 2i + 1
    value: Array

    @classmethod
    def of(cls, trees: tuple[Tree, ...]) -> "_Nodes":
        roots = np.cumsum([0, *(len(tree.feature) + len(tree.leaves) for tree in trees[:-1])])
        parts = []
        for root, tree in zip(roots, trees, strict=True):
            splits, leaves = len(tree.feature), len(tree.leaves)
            children = np.column_stack([tree.left, tree.right]).ravel()
            children = np.where(children < 0, splits - 1 - children, children)
            parts.append(
                (
                    np.append(tree.feature, np.zeros(leaves, dtype=np.intp)),
                    np.append(tree.threshold, np.full(leaves, np.inf)),
                    root + np.append(children, np.repeat(splits + np.arange(leaves), 2)),
                    np.append(np.zeros(splits), tree.leaves),
                )
            )
        return cls(roots, *map(np.concatenate, zip(*parts, strict=True)))

    def leaf_values(self, features: Array) -> Array:
        """A row for each tree, and a column for each row of `features`."""
        cells, (rows, width) = features.ravel(), features.shape
        node = np.repeat(self.roots, rows)
        offset = np.tile(np.arange(rows) * width, len(self.roots))
        reached, descending = node.copy(), np.arange(len(node))
        while len(node):
            for _ in range(_STEPS_BETWEEN_SWEEPS):
                values = cells.take(self.feature.take(node) + offset)
                node = self.children.take(2 * node + (values > self.threshold.take(node)))
            reached[descending] = node
            going = np.flatnonzero(self.threshold.take(node) < np.inf)
            node, offset, descending = node.take(going), offset.take(going), descending.take(going)
        return self.value.take(reached).reshape(len(self.roots), rows)


def as_ensemble(estimator: Any, family: Family, decimals: int) -> Ensemble:
    """A fitted random forest or histogram boosting, for features rounded to `decimals` places."""
    is_forest = hasattr(estimator, "estimators_")
    trees, sizes = [], []
    for is_leaf, feature, threshold, left, right, value, size in _node_tables(estimator):
        splits = ~is_leaf
        number = np.where(is_leaf, -np.cumsum(is_leaf.astype(np.intp)), np.cumsum(splits) - 1)
        # A forest compares in single precision.
        cuts = _on_grid(threshold[splits], decimals, np.float32 if is_forest else np.float64)
        children = number[left[splits]], number[right[splits]]
        trees.append(Tree(feature[splits].astype(np.intp), cuts, *children, value[is_leaf]))
        sizes.append(int(size[is_leaf].min()))
    if is_forest:
        return Ensemble(tuple(trees), smallest_leaf=min(sizes))
    start = float(estimator._baseline_prediction.item())  # noqa: SLF001
    return Ensemble(tuple(trees), family, start, min(sizes))


def _node_tables(estimator: Any) -> Iterator[tuple[Mask, Codes, Array, Codes, Codes, Array, Codes]]:
    if hasattr(estimator, "estimators_"):
        for tree in (each.tree_ for each in estimator.estimators_):
            left, right, value = tree.children_left, tree.children_right, tree.value[:, 0, 0]
            yield left < 0, tree.feature, tree.threshold, left, right, value, tree.n_node_samples
        return
    # scikit-learn has no public view of these trees, so a model is checked before it is saved.
    for (predictor,) in estimator._predictors:  # noqa: SLF001
        nodes = predictor.nodes
        splits = nodes["feature_idx"], nodes["num_threshold"], nodes["left"], nodes["right"]
        yield nodes["is_leaf"] == 1, *splits, nodes["value"], nodes["count"]


def _on_grid(thresholds: Array, decimals: int, precision: type[np.floating[Any]]) -> Array:
    """The largest rounded values that go left, so that comparing doubles gives the same paths."""
    unit, slack = 10.0**decimals, np.abs(thresholds) * 1e-6
    left = np.floor((thresholds - slack) * unit) - 1
    right = np.ceil((thresholds + slack) * unit) + 1
    while (right - left > 1).any():
        middle = np.floor((left + right) / 2)
        goes_left = (middle / unit).astype(precision) <= thresholds
        left, right = np.where(goes_left, middle, left), np.where(goes_left, right, middle)
    return np.asarray(left / unit)

"""Tune learners on five shared folds, and combine them with non-negative weights."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from procova.estimation.arrays import Array
from procova.learners.base import Learner, Predictor, Problem, Report
from procova.learners.folds import balanced_folds

FOLDS = 5


@dataclass(frozen=True)
class Member:
    name: str
    weight: float
    r_squared: float  # cross-validated


@dataclass(frozen=True)
class Stack:
    members: tuple[Member, ...]  # empty for a single learner that needed no tuning
    parts: tuple[tuple[float, Predictor], ...]

    def predict(self, features: Array) -> Array:
        return np.asarray(sum(weight * part.predict(features) for weight, part in self.parts))


def fit_stack(learners: Mapping[str, Learner], problem: Problem, report: Report) -> Stack:
    first = next(iter(learners.values()))
    if len(learners) == 1 and not first.is_tuned:
        return Stack((), ((1.0, first.fit(problem, 0)),))
    folds = balanced_folds(problem.target, problem.seed, FOLDS, problem.clusters)
    count = int(folds.max()) + 1
    done, total = itertools.count(1), (count + 1) * len(learners)
    choices, columns = [], []
    for learner in learners.values():
        held_out = []
        for fold in range(count):
            training = problem.subset(folds != fold)
            held_out.append(learner.candidates(training, problem.features[folds == fold]))
            report(next(done), total)
        predictions = np.empty((len(held_out[0]), len(folds)))
        predictions[:, np.argsort(folds, kind="stable")] = np.hstack(held_out)
        # Squared error on the outcome's own scale is what the effect's variance is made of.
        choices.append(int(np.argmin((predictions - problem.target) ** 2 @ problem.weights)))
        columns.append(predictions[choices[-1]])

    mean = np.average(problem.target, weights=problem.weights)
    root = np.sqrt(problem.weights)
    design, target = (np.array(columns) - mean) * root, (problem.target - mean) * root
    r_squared = 1 - ((design - target) ** 2).sum(axis=1) / (target @ target)
    weights = _stack_weights(design.T, target, r_squared)
    parts = []
    for learner, choice, weight in zip(learners.values(), choices, weights, strict=True):
        if weight > 0:
            parts.append((float(weight), learner.fit(problem, choice)))
        report(next(done), total)
    return Stack(tuple(map(Member, learners, weights.tolist(), r_squared.tolist())), tuple(parts))


def _stack_weights(design: Array, target: Array, r_squared: Array) -> Array:
    """Non-negative least squares, scaled to add up to 1; the best learner if none helps."""
    from scipy.optimize import nnls

    weights = nnls(design, target, maxiter=1000)[0]
    if not weights.any():
        weights[r_squared.argmax()] = 1
    return np.asarray(weights / weights.sum())

"""Cross-fit the outcome under each arm and the probability of each arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from procova.errors import FitError, quoted
from procova.estimation.arrays import Array, Codes
from procova.estimation.row_order import arm_ranks, order_by_distance
from procova.formula.values import Level
from procova.learners.base import Report, unreported
from procova.learners.conditional import (
    DEFAULT_LEARNER,
    is_network,
    predict_arms,
    predict_mean,
    prepared,
)
from procova.learners.cross_fitting import out_of_fold
from procova.learners.folds import folds_by_arm, folds_by_cluster
from procova.learners.networks import predict_jointly

# How far the default learner may predict beyond the outcomes seen, in lengths of their range.
EXTRAPOLATION = 0.25
MOST_DEALS = 100


@dataclass(frozen=True)
class Predictions:
    """Each has a row for each arm, the control first, and a column for each unit."""

    outcome: Array
    propensity: Array


@dataclass(frozen=True)
class Learners:
    outcome: Any
    propensity: Any


@dataclass(frozen=True)
class Units:
    """What the learners see."""

    features: Array
    outcome: Array
    arms: Codes
    levels: tuple[Level, ...]
    ranks: Codes  # each arm's code for a named learner, whose fit must not depend on the control
    binary: bool
    clusters: Codes | None = None

    @classmethod
    def of(cls, features: Array, outcome: Array, arms: Codes, levels: Sequence[Level]) -> "Units":
        binary = bool(((outcome == 0) | (outcome == 1)).all())
        return cls(features, outcome, arms, tuple(levels), arm_ranks(outcome, arms), binary)

    @property
    def ranked_arms(self) -> Codes:
        return self.ranks[self.arms]

    @property
    def observed_means(self) -> Array:
        return np.asarray(np.bincount(self.arms, self.outcome) / np.bincount(self.arms))

    def order(self) -> Codes:
        order = order_by_distance(self.features, self.outcome, self.ranked_arms)
        if self.clusters is None:
            return order
        return order[np.argsort(self.clusters[order], kind="stable")]

    def take(self, rows: Codes) -> "Units":
        return replace(
            self,
            features=self.features.take(rows, axis=0),
            outcome=self.outcome[rows],
            arms=self.arms[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
        )


def learn_outcomes(learner: Any, training: Units, new: Array, seed: int) -> Array:
    """Under each arm, the outcome of the `new` rows, from a model of that arm's own rows."""
    means = np.empty((len(training.levels), len(new)))
    for arm, level in enumerate(training.levels):
        own = training.take(np.flatnonzero(training.arms == arm))
        try:
            means[arm] = predict_mean(learner, own.features, own.outcome, new, own.binary, seed)
        except FitError as error:
            raise FitError(f"The outcome model of arm {quoted(level)} failed. {error}") from error
    if isinstance(learner, str) and learner == DEFAULT_LEARNER:
        # Its lines go on without end, and one far value of a skewed covariate would carry a mean.
        low, high = training.outcome.min(), training.outcome.max()
        margin = 0 if training.binary else EXTRAPOLATION * (high - low)
        np.clip(means, low - margin, high + margin, out=means)
    return means


def learn_propensities(learner: Any, training: Units, new: Array, seed: int) -> Array:
    # A user's estimator may have settings by class, so for it the control is class 0.
    codes = training.ranks if isinstance(learner, str) else np.arange(len(training.levels))
    try:
        shares = predict_arms(learner, training.features, codes[training.arms], new, seed)
    except FitError as error:
        raise FitError(f"The propensity model failed. {error}") from error
    return shares.T[codes]


def learn_both(learners: Learners, training: Units, new: Array, seed: int) -> Predictions:
    @cache  # a network that is named for both is fitted once
    def network(name: str) -> Predictions:
        x, y, arms = training.features, training.outcome, training.ranked_arms
        both = predict_jointly(name, x, y, arms, new, training.binary, seed)
        return Predictions(*(each.T[training.ranks] for each in both))

    if is_network(learners.outcome):
        outcome = network(learners.outcome).outcome
    else:
        outcome = learn_outcomes(learners.outcome, training, new, seed)
    if is_network(learners.propensity):
        return Predictions(outcome, network(learners.propensity).propensity)
    return Predictions(outcome, learn_propensities(learners.propensity, training, new, seed))


def learn_predictions(
    learners: Learners,
    units: Units,
    order: Codes,
    count: int,
    random: np.random.Generator,
    *,
    copies: Codes | None = None,
    n_jobs: int = 1,
    report: Report = unreported,
) -> tuple[Predictions, Codes]:
    """Out-of-fold predictions, and each row's fold.

    A row with several `copies`, as in a bootstrap, is learned from that many times. They share a
    fold, or a learner would see the very row that it predicts.
    """
    folds = _deal_folds(units, order, count, random)
    # Shuffled, because an estimator may cut the rows that it gets into consecutive folds.
    rows = random.permutation(order if copies is None else np.repeat(order, copies[order]))
    seed = int(random.integers(2**31))
    learners = Learners(prepared(learners.outcome, seed), prepared(learners.propensity, seed))
    model = partial(_fit_fold, learners, units.take(rows), seed)
    both = np.empty((2, len(units.levels), len(order)))
    both[..., rows] = out_of_fold(model, folds[rows], n_jobs=n_jobs, report=report)
    return Predictions(*both), folds


def _deal_folds(units: Units, order: Codes, count: int, random: np.random.Generator) -> Codes:
    if units.clusters is None:
        return folds_by_arm(units.ranked_arms, order, count, random)
    # An arm whose few clusters also hold other arms can fall into one fold by chance.
    for _ in range(MOST_DEALS):
        folds = folds_by_cluster(units.ranked_arms, units.clusters, count, random)
        if all(np.ptp(folds[units.arms == arm]) for arm in range(len(units.levels))):
            return folds
    raise FitError(
        "The clusters cannot be dealt so that every arm is in two folds. Use more folds, or merge "
        "the arms that few clusters have."
    )


def _fit_fold(
    learners: Learners, units: Units, seed: int, training: Codes, held_out: Codes
) -> Array:
    both = learn_both(learners, units.take(training), units.features.take(held_out, axis=0), seed)
    return np.stack([both.outcome, both.propensity])

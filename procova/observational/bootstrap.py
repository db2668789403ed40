"""Refit the learners on resampled rows or clusters, for the methods whose error has no formula."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from procova.errors import FitError, quoted
from procova.estimation.arrays import Array, Codes
from procova.learners.base import Report
from procova.observational.clusters import clusters_by_arm
from procova.observational.estimands import Estimand
from procova.observational.methods import Method, Observed, estimate_means
from procova.observational.nuisance import Learners, Predictions, Units, learn_predictions
from procova.workers import in_parallel

FEWEST_DRAWS, MOST_DRAWS = 20, 100_000
MOST_ATTEMPTS = 100


@dataclass(frozen=True)
class _Resampling:
    learners: Learners
    units: Units  # in canonical order
    folds: int
    methods: tuple[Method, ...]
    estimand: Estimand


def bootstrap_covariances(
    methods: tuple[Method, ...],
    estimand: Estimand,
    learners: Learners,
    units: Units,
    order: Codes,
    folds: int,
    draws: int,
    random: np.random.Generator,
    n_jobs: int,
    report: Report,
) -> dict[Method, Array]:
    """The covariance of the arms' means, for each method that every draw could compute."""
    work = partial(_draw, _Resampling(learners, units.take(order), folds, methods, estimand))
    means = np.empty((draws, len(methods), len(units.levels)))
    seeds = random.integers(2**63, size=draws).tolist()
    for number, values in enumerate(in_parallel(work, seeds, n_jobs)):
        means[number] = values
        report(number + 1, draws)
    return {
        method: np.cov(means[:, position], rowvar=False)
        for position, method in enumerate(methods)
        if np.isfinite(means[:, position]).all()
    }


def _draw(plan: _Resampling, seed: int) -> Array:
    random = np.random.default_rng(seed)
    copies = _copies(plan.units, random)
    units, copies = plan.units.take(np.flatnonzero(copies)), copies[copies > 0]
    order = np.arange(len(copies))
    try:
        fitted, _ = learn_predictions(
            plan.learners, units, order, plan.folds, random, copies=copies
        )
    except FitError as error:
        raise FitError(f"A bootstrap sample could not be fitted. {error}") from error
    rows = np.repeat(order, copies)
    predictions = Predictions(fitted.outcome[:, rows], fitted.propensity[:, rows])
    observed = Observed(
        units.outcome[rows], units.arms[rows], units.levels, predictions, estimand=plan.estimand
    )
    means = np.full((len(plan.methods), len(units.levels)), np.nan)
    for position, method in enumerate(plan.methods):
        try:
            means[position] = estimate_means(method, observed).values
        except FitError:  # a propensity of 0, which rules out this method and no other
            continue
    return means


def _copies(units: Units, random: np.random.Generator) -> Codes:
    """How often each row is drawn. Not by arm: the arms' sizes are part of the sampling error."""
    clusters = np.arange(len(units.arms)) if units.clusters is None else units.clusters
    count = int(clusters.max()) + 1
    for _ in range(MOST_ATTEMPTS):
        copies = np.bincount(random.integers(count, size=count), minlength=count)[clusters]
        drawn = copies > 0
        distinct = clusters_by_arm(clusters[drawn], units.arms[drawn], len(units.levels))
        if distinct.min() >= 2:  # one to hold out, and one to learn from
            return copies
    raise FitError(
        f"Arm {quoted(units.levels[int(distinct.argmin())])} is too small to be resampled. Merge "
        "it with another, or remove its rows."
    )

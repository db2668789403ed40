"""The paper's experiment: learn on part of the data, and estimate on the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from benchmarks.studies.observational.samples import Draw
from benchmarks.studies.one_at_a_time import OneAtATime
from procova.errors import FitError
from procova.estimation.arrays import Array
from procova.estimation.contrasts import arm_pairs
from procova.learners.conditional import is_network
from procova.observational.analysis import ate
from procova.observational.methods import PAPER_TRIM, Method, Observed, estimate_means
from procova.observational.nuisance import (
    Learners,
    Predictions,
    Units,
    learn_both,
    learn_outcomes,
    learn_propensities,
)
from procova.observational.result import fit_of
from procova.studies.runner import Cell

METHODS = {
    "Regression": Method("regression"),
    "RCL(2, 2)": Method("rcl", 2, 2),
    "IPW": Method("ipw"),
    "DML": Method("dml"),
    "DML-trim": Method("dml", trim=PAPER_TRIM),
    "RCL(2, 1)": Method("rcl", 2, 1),
    "Calibrated": Method("calibrated"),
}
REGRESSORS, CLASSIFIERS = ("Lasso", "RF", "MLP"), ("LR", "RF", "MLP")
MODELS = (*map("+".join, product(REGRESSORS, CLASSIFIERS)), "TARNet", "Dragonnet")
TEST_SHARES = {"simulation": 0.3, "ihdp": 0.1, "twins": 0.2}


def learners_of(model: str) -> Learners:
    """The paper's name for a pair, such as "Lasso+LR"; or one of our own names, for both."""
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    if "+" not in model:
        return Learners(model.lower(), model.lower())
    regressor, classifier = model.split("+")
    regressors = {"RF": RandomForestRegressor(min_samples_leaf=5, max_features=1 / 3)}
    classifiers = {
        "LR": make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
        # Fully grown, so that it can give the propensities of 0 that the paper met.
        "RF": RandomForestClassifier(),
    }
    return Learners(
        regressors.get(regressor, regressor.lower()),
        classifiers.get(classifier, classifier.lower()),
    )


def relative_error(means: Array, truth: Array) -> float:
    """Σ |estimated − true effect| / Σ |true effect|, over all pairs of arms."""
    arm, reference = arm_pairs(len(means), "all").T
    errors = means - truth
    return float(
        np.abs(errors[arm] - errors[reference]).sum() / np.abs(truth[arm] - truth[reference]).sum()
    )


def _errors(observed: Observed, truth: Array) -> Array:
    """One for each of METHODS: NaN where the method refuses."""
    errors = np.full(len(METHODS), np.nan)
    for position, method in enumerate(METHODS.values()):
        try:
            errors[position] = relative_error(estimate_means(method, observed).values, truth)
        except FitError:
            continue
    return errors


@dataclass(frozen=True)
class HeldOut:
    """One replicate. Each learner is fitted once, whatever the pairs that it is in."""

    draw: Draw | Callable[[np.random.Generator], Draw]
    test_share: float
    models: Sequence[str] = MODELS

    def __call__(self, random: np.random.Generator) -> Mapping[str, Array]:
        draw = self.draw(random) if callable(self.draw) else self.draw
        levels = tuple(range(draw.truth.shape[1]))
        units = Units.of(draw.covariates, draw.outcome, draw.arms, levels)
        size = round(self.test_share * len(draw.arms))
        test, training = np.split(random.permutation(len(draw.arms)), [size])
        if any(len(np.unique(draw.arms[rows])) < len(levels) for rows in (test, training)):
            raise FitError("An arm has no unit on one side of the split.")
        shared = units.take(training), draw.covariates[test], int(random.integers(2**31))
        fitted: dict[tuple[str, Any], Array] = {}

        def once(name: str, learn: Callable[..., Array], learner: Any) -> Array:
            if (name, learn) not in fitted:
                fitted[name, learn] = learn(learner, *shared)
            return fitted[name, learn]

        errors = {}
        for model in self.models:
            learners, names = learners_of(model), model.split("+")
            if is_network(learners.outcome):
                predictions = learn_both(learners, *shared)
            else:
                predictions = Predictions(
                    once(names[0], learn_outcomes, learners.outcome),
                    once(names[-1], learn_propensities, learners.propensity),
                )
            observed = Observed(draw.outcome[test], draw.arms[test], levels, predictions)
            errors[model] = _errors(observed, draw.truth[test].mean(axis=0))
        return errors

    def cell(self) -> Cell:
        return Cell(OneAtATime(self), chunk=1)


@dataclass(frozen=True)
class CrossFitted:
    """One replicate of what a user would do instead: ate() on all the units."""

    draw: Draw
    models: Sequence[str]

    def __call__(self, random: np.random.Generator) -> Mapping[str, Array]:
        errors, seed = {}, int(random.integers(2**31))
        for model in self.models:
            learners = learners_of(model)
            fit = ate(
                "Y ~ D | .",
                self.draw.frame(),
                outcome_learner=learners.outcome,
                propensity_learner=learners.propensity,
                seed=seed,
            )
            errors[model] = _errors(fit_of(fit).observed, self.draw.truth.mean(axis=0))
        return errors

    def cell(self) -> Cell:
        return Cell(OneAtATime(self), chunk=1)

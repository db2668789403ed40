"""A score on the link scale, from a named learner or any scikit-learn estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.errors import FitError, OptionError
from procova.estimation.arrays import Array, Codes
from procova.estimation.families import Family
from procova.learners.base import Predictor, Problem, Report, unreported
from procova.learners.estimators import classifies, gist, learner_name, seeded_copy, weight_keyword
from procova.learners.named import NamedFit, fit_named
from procova.learners.stacking import Member
from procova.learners.trees import Fitted


@dataclass(frozen=True)
class LearnedScore:
    name: str
    predictor: Predictor
    family: Family
    # Half an event in all the historical data: no mean is nearer than this to 0, or a risk to 1.
    floor: float

    @property
    def members(self) -> tuple[Member, ...]:
        return self.predictor.stack.members if isinstance(self.predictor, NamedFit) else ()

    def predict(self, features: Array) -> Array:
        try:
            means = self.predictor.predict(features).ravel()
        except Exception as error:
            raise FitError(f"The learner {self.name} could not predict: {gist(error)}") from error
        if len(means) != len(features) or not np.isfinite(means).all():
            raise FitError(
                f"The learner {self.name} did not predict one finite number for each row. "
                "Check its settings, or use another."
            )
        if self.family.name != "gaussian":
            ceiling = 1 - self.floor if self.family.name == "binomial" else np.inf
            means = np.clip(means, self.floor, ceiling)
        return self.family.link(means)


def learn_score(
    learner: Any,
    features: Array,
    outcome: Array,
    family: Family,
    offset: Array | None,
    seed: int,
    report: Report = unreported,
    rows: str = "historical rows",
    clusters: Codes | None = None,
) -> LearnedScore:
    """`rows` names them in a message."""
    exposure = np.ones(len(outcome))
    if offset is None:
        target = outcome
    elif family.name == "gaussian":
        target = outcome - offset
    elif family.name == "poisson":
        if np.abs(offset).max() > 100:
            raise FitError("The offset must be on the log scale, as in offset(log(time)).")
        # A count with an offset has the likelihood of its rate, weighted by its exposure.
        exposure = np.exp(offset)
        target = outcome / exposure
    else:
        raise OptionError('An offset for a binary outcome needs learner="linear".')
    problem = Problem(features, target, exposure / exposure.mean(), family, seed, clusters)
    predictor: Predictor
    if isinstance(learner, str):
        predictor = fit_named(learner, problem, report, rows)
    else:
        predictor = _fit_estimator(learner, problem, rows)
    return LearnedScore(learner_name(learner), predictor, family, 0.5 / float(exposure.sum()))


def _fit_estimator(estimator: Any, problem: Problem, rows: str) -> Fitted:
    try:
        model = seeded_copy(estimator, problem.seed)
        keywords = {weight_keyword(model): problem.weights} if np.ptp(problem.weights) else {}
        probability = classifies(model)
        model.fit(
            problem.features,
            problem.target.astype(int) if probability else problem.target,
            **keywords,
        )
    except Exception as error:
        hint = " With an offset, it must accept sample_weight." if np.ptp(problem.weights) else ""
        raise FitError(
            f"The learner {learner_name(estimator)} could not be fitted to the {rows}, whose "
            f"covariates it gets as an array of numbers.{hint} It raised: {gist(error)}"
        ) from error
    return Fitted(model, probability)

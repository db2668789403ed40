"""A score on the link scale, from a named learner or any scikit-learn estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.errors import FitError, OptionError, check_choice
from procova.estimation.arrays import Array
from procova.estimation.families import Family
from procova.learners.base import Predictor, Problem, Report
from procova.learners.named import NAMED, NamedFit, fit_named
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


def learner_name(learner: Any) -> str:
    return learner if isinstance(learner, str) else type(learner).__name__


def unfitted_copy(learner: Any) -> Any:
    if isinstance(learner, str):
        return learner
    from sklearn.base import clone

    return clone(learner)


def is_estimator(learner: Any) -> bool:
    # On the class, because a stacked estimator hides its predict until it is fitted.
    return all(hasattr(type(learner), method) for method in ("fit", "predict", "get_params"))


def check_learner(learner: Any, family: str) -> None:
    if isinstance(learner, type):
        raise OptionError(f"learner must be an estimator, not a class: write {learner.__name__}().")
    if not is_estimator(learner):
        try:
            check_choice("learner", learner, ("linear", *NAMED))
        except OptionError as error:
            raise OptionError(f"{error} A scikit-learn estimator also works.") from None
    elif classifies(learner) and family != "binomial":
        raise OptionError(
            f'{learner_name(learner)} is a classifier, which needs family="binomial". '
            "For any other outcome, pass a regressor."
        )
    elif classifies(learner) and not hasattr(type(learner), "predict_proba"):
        raise OptionError(
            f"{learner_name(learner)} gives no probabilities. Pass a classifier with "
            "predict_proba, or wrap this one in CalibratedClassifierCV."
        )


def learn_score(
    learner: Any,
    features: Array,
    outcome: Array,
    family: Family,
    offset: Array | None,
    seed: int,
    report: Report,
) -> LearnedScore:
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
    problem = Problem(features, target, exposure / exposure.mean(), family, seed)
    predictor: Predictor
    if isinstance(learner, str):
        predictor = fit_named(learner, problem, report)
    else:
        predictor = _fit_estimator(learner, problem)
    return LearnedScore(learner_name(learner), predictor, family, 0.5 / float(exposure.sum()))


def classifies(estimator: Any) -> bool:
    from sklearn.base import is_classifier

    if hasattr(estimator, "__sklearn_tags__"):
        try:
            return bool(is_classifier(estimator))
        except AttributeError:  # a mixin without BaseEstimator has no tags
            pass
    return hasattr(estimator, "predict_proba")


def _fit_estimator(estimator: Any, problem: Problem) -> Fitted:
    """Fit a clone to the rows as given. Any random_state that is unset gets the seed."""
    from sklearn.base import clone

    try:
        model = clone(estimator)
        set_seeds(model, problem.seed)
        keywords = {}
        if np.ptp(problem.weights):
            inner = model.estimator if hasattr(model, "refit") else model  # inside a search
            last_step = f"{inner.steps[-1][0]}__" if hasattr(inner, "steps") else ""
            keywords[f"{last_step}sample_weight"] = problem.weights
        probability = classifies(model)
        model.fit(
            problem.features,
            problem.target.astype(int) if probability else problem.target,
            **keywords,
        )
    except Exception as error:
        hint = " With an offset, it must accept sample_weight." if np.ptp(problem.weights) else ""
        raise FitError(
            f"The learner {learner_name(estimator)} could not be fitted to the historical data, "
            f"which it gets as an array of numbers.{hint} It raised: {gist(error)}"
        ) from error
    return Fitted(model, probability)


def gist(error: Exception) -> str:
    """A failed search quotes whole tracebacks, whose last line is the cause."""
    text = str(error).strip()
    return text.splitlines()[-1] if "Traceback" in text else text


def set_seeds(model: Any, seed: int) -> None:
    for name, value in model.get_params(deep=True).items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: seed})
        # A shuffling splitter is no estimator, so its random_state is not among the parameters.
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = seed

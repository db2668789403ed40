"""A learner as the user gives it: a name, or a scikit-learn estimator to check, copy and seed."""

from collections.abc import Collection
from typing import Any

from procova.errors import OptionError, check_choice
from procova.learners.named import NAMED

NAMES = ("linear", *NAMED)


def check_learner(
    learner: Any,
    *,
    for_classes: bool | None = False,
    argument: str = "learner",
    names: Collection[str] = NAMES,
    advice: str = "Pass a regressor, for a 0/1 outcome too.",
) -> None:
    """`for_classes` is None where either kind will do. `advice` is for a needless classifier."""
    name = learner_name(learner)
    if isinstance(learner, type):
        raise OptionError(
            f"{argument} must be an estimator, not a class: write {learner.__name__}()."
        )
    if not _is_estimator(learner):
        try:
            check_choice(argument, learner, names)
        except OptionError as error:
            raise OptionError(f"{error} A scikit-learn estimator also works.") from None
    is_classifier = name == "logistic" if isinstance(learner, str) else classifies(learner)
    if is_classifier and for_classes is False:
        raise OptionError(f"{argument}: {name} is a classifier. {advice}")
    if isinstance(learner, str):
        return
    if for_classes and not is_classifier:
        raise OptionError(f"{argument} must be a classifier with predict_proba, and {name} is not.")
    if is_classifier and not hasattr(type(learner), "predict_proba"):
        raise OptionError(
            f"{argument}: {name} gives no probabilities. Pass a classifier with predict_proba, or "
            "wrap this one in CalibratedClassifierCV."
        )


def learner_name(learner: Any) -> str:
    return learner if isinstance(learner, str) else type(learner).__name__


def unfitted_copy(learner: Any) -> Any:
    if isinstance(learner, str):
        return learner
    from sklearn.base import clone

    return clone(learner)


def seeded_copy(estimator: Any, seed: int) -> Any:
    """A clone in which any random_state that is unset gets the seed."""
    model = unfitted_copy(estimator)
    for name, value in model.get_params(deep=True).items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: seed})
        # A shuffling splitter is no estimator, so its random_state is not among the parameters.
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = seed
    return model


def classifies(estimator: Any) -> bool:
    from sklearn.base import is_classifier

    if hasattr(estimator, "__sklearn_tags__"):
        try:
            return bool(is_classifier(estimator))
        except AttributeError:  # a mixin without BaseEstimator has no tags
            pass
    return hasattr(estimator, "predict_proba")


def gist(error: Exception) -> str:
    """A failed search quotes whole tracebacks, whose last line is the cause."""
    text = str(error).strip()
    return text.splitlines()[-1] if "Traceback" in text else text


def _is_estimator(learner: Any) -> bool:
    # On the class, because a stacked estimator hides its predict until it is fitted.
    return all(hasattr(type(learner), method) for method in ("fit", "predict", "get_params"))

"""A learner as the user gives it: a name, or a scikit-learn estimator to check, copy and seed."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from procova.errors import OptionError, check_choice
from procova.learners.named import NAMED

NAMES = ("linear", *NAMED)
NAMING_STEP = (
    "procova_column_names"  # of the pipeline that `with_column_names` puts around a learner
)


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
    if is_classifier and not _has_method(learner, "predict_proba"):
        raise OptionError(
            f"{argument}: {name} gives no probabilities. Pass a classifier with predict_proba, or "
            "wrap this one in CalibratedClassifierCV."
        )


def learner_name(learner: Any) -> str:
    if NAMING_STEP in getattr(learner, "named_steps", ()):
        learner = learner[-1]
    return learner if isinstance(learner, str) else type(learner).__name__


def unfitted_copy(learner: Any) -> Any:
    if isinstance(learner, str):
        return learner
    from sklearn.base import clone

    return clone(learner)


def seeded_copy(estimator: Any, seed: int) -> Any:
    """A clone in which any random_state that is unset gets the seed."""
    model = unfitted_copy(estimator)
    for part in parts_of(model):
        if is_frozen(part):  # it is the user's own object, and is never fitted
            continue
        if not hasattr(part, "get_params"):  # a splitter
            if getattr(part, "random_state", 0) is None:
                part.random_state = seed
        elif part.get_params(deep=False).get("random_state", 0) is None:
            part.set_params(random_state=seed)
    return model


def parts_of(value: Any) -> Iterator[Any]:
    """Every estimator and splitter inside, with the candidates in a search's grid."""
    inside: Any = ()
    if isinstance(value, Mapping):
        inside = value.values()
    elif isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object
    ):
        inside = value
    elif isinstance(value, type | str | bytes):
        return
    elif hasattr(value, "get_params"):
        yield value
        inside = () if is_frozen(value) else value.get_params(deep=False).values()
    elif hasattr(value, "split"):
        yield value
    for each in inside:
        yield from parts_of(each)


def is_frozen(estimator: Any) -> bool:
    from sklearn.frozen import FrozenEstimator

    return isinstance(estimator, FrozenEstimator)


def weight_keyword(estimator: Any) -> str:
    """The argument of `fit` that takes weights to the last step, however deep it lies."""
    if is_frozen(estimator):
        return "sample_weight"
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        return f"{name}__{weight_keyword(last)}"
    # A search, and a regressor of a transformed target, pass their arguments on unchanged.
    inner = getattr(estimator, "estimator" if hasattr(estimator, "refit") else "regressor", None)
    return "sample_weight" if inner is None else weight_keyword(inner)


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
    return all(_has_method(learner, method) for method in ("fit", "predict", "get_params"))


def _has_method(learner: Any, method: str) -> bool:
    # A stacked estimator hides its predict until it is fitted, and a frozen one borrows its own.
    return hasattr(type(learner), method) or hasattr(learner, method)

"""An outcome's mean, or each arm's probability, for new rows, from any learner.

Nothing is kept away from 0 or 1 here: the caller decides what a probability of 0 means.
"""

import copy
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.errors import FitError, counted
from procova.estimation.arrays import Array, Codes
from procova.estimation.families import FAMILIES
from procova.estimation.scaling import varies, varying_columns
from procova.learners.base import Learner, Problem, unreported
from procova.learners.estimators import classifies, gist, learner_name, seeded_copy
from procova.learners.named import FEWEST_ROWS, NAMED, fit_standardized
from procova.learners.perceptron import Perceptron
from procova.learners.smooth import Smooth
from procova.learners.stacking import FOLDS
from procova.workers import ignoring_warnings, single_threaded

DEFAULT_LEARNER = "smooth"
NETWORKS = ("tarnet", "dragonnet")
_STANDARDIZED: dict[str, Mapping[str, Learner]] = {
    "smooth": {"smooth": Smooth()},
    **NAMED,
    "mlp": {"mlp": Perceptron()},
}
_UNPENALIZED = ("linear", "logistic")
CONDITIONAL_NAMES = (*_UNPENALIZED, *_STANDARDIZED, *NETWORKS)
# Weak enough to give the maximum-likelihood fit, and enough to survive collinearity.
_INVERSE_PENALTY = 1e6
_WAY_OUT = 'Use more folds, or the learner "smooth", which needs no rows set aside.'


def is_network(learner: Any) -> bool:
    return isinstance(learner, str) and learner in NETWORKS


@dataclass(frozen=True)
class _Template:
    """A seeded clone. Copying it is several times as quick as cloning and seeding again."""

    model: Any
    is_classifier: bool


def prepared(learner: Any, seed: int) -> Any:
    """The learner in the form that is quickest to fit many times."""
    if isinstance(learner, str | _Template):
        return learner
    try:
        model = seeded_copy(learner, seed)
    except Exception as error:
        raise FitError(
            f"The learner {learner_name(learner)} could not be cloned: {gist(error)}"
        ) from error
    return _Template(model, classifies(model))


def predict_mean(
    learner: Any, features: Array, outcome: Array, new: Array, binary: bool, seed: int
) -> Array:
    if not np.ptp(outcome):
        return np.full(len(new), outcome[0])
    if isinstance(learner, str):
        if is_featureless(features):
            return np.full(len(new), outcome.mean())
        if learner not in _UNPENALIZED:
            return _named(learner, features, outcome, new, binary, seed)
        if binary:
            return _unpenalized(features, outcome.astype(np.intp), new)[:, 1]
        return _unpenalized(features, outcome, new)
    template = prepared(learner, seed)
    if template.is_classifier:
        return _estimated(template, features, outcome.astype(np.intp), new)[:, 1]
    means = _estimated(template, features, outcome, new)
    return np.clip(means, 0, 1) if binary else means


def predict_arms(learner: Any, features: Array, arms: Codes, new: Array, seed: int) -> Array:
    """A column for each code in `arms`, which must all occur."""
    if not isinstance(learner, str):
        return _estimated(prepared(learner, seed), features, arms, new)
    sizes = np.bincount(arms)
    if is_featureless(features):
        return np.tile(sizes / len(arms), (len(new), 1))
    if learner in _UNPENALIZED:
        return _unpenalized(features, arms, new)

    def against_the_rest(arm: int) -> Array:
        return _named(learner, features, (arms == arm) * 1.0, new, True, seed)

    if len(sizes) == 2:
        first = against_the_rest(0)
        return np.column_stack([first, 1 - first])
    shares = np.column_stack([against_the_rest(arm) for arm in range(len(sizes))])
    shares[~shares.any(axis=1)] = sizes
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def is_featureless(features: Array) -> bool:
    return not varying_columns(features).any()


def check_rows(name: str, rows: int) -> None:
    if rows < FEWEST_ROWS:
        raise FitError(
            f'The learner "{name}" needs {FEWEST_ROWS} rows to learn from, and has {rows}. '
            f"{_WAY_OUT}"
        )


def _named(name: str, features: Array, target: Array, new: Array, binary: bool, seed: int) -> Array:
    if name not in ("smooth", "forest"):  # the others set rows aside, to tune on
        check_rows(name, len(target))
        rarer = int(min(target.sum(), len(target) - target.sum())) if binary else FOLDS
        if rarer < FOLDS:
            raise FitError(
                f'The learner "{name}" needs {FOLDS} rows of each class to learn from, and one '
                f"class has {counted(rarer, 'row')}. {_WAY_OUT}"
            )
    family = FAMILIES["binomial" if binary else "gaussian"]
    problem = Problem(features, target, np.ones(len(target)), family, seed)
    # Trees choose their own threads. For the rest, the matrices are too small to gain from them.
    with nullcontext() if name in ("forest", "boosting", "super") else single_threaded():
        fit = fit_standardized(_STANDARDIZED[name], problem, unreported, sort=False)
        means = fit.predict(new)
    return np.clip(means, 0, 1) if binary else means


def _unpenalized(features: Array, target: Array | Codes, new: Array) -> Array:
    """Least squares for a measurement, and logistic regression (multinomial) for codes."""
    from sklearn.linear_model import LinearRegression, LogisticRegression

    centres, ranges = features.mean(axis=0), np.ptp(features, axis=0)
    kept = varies(centres, ranges)
    if len(features) <= kept.sum():
        raise FitError(
            f'The learner "linear" has {counted(int(kept.sum()), "column")} and only '
            f'{counted(len(features), "row")} to learn from. Use "smooth" or "lasso", or fewer '
            "covariates."
        )
    x, new = ((each[:, kept] - centres[kept]) / ranges[kept] for each in (features, new))
    spreads = x.std(axis=0)
    x, new = x / spreads, new / spreads
    if target.dtype.kind == "f":
        return np.asarray(LinearRegression().fit(x, target).predict(new))
    model = LogisticRegression(C=_INVERSE_PENALTY, solver="newton-cholesky", tol=1e-9)
    with ignoring_warnings():
        # Under separation the solver complains, and the overlap's own warning says it better.
        return np.asarray(model.fit(x, target).predict_proba(new))


def _estimated(template: _Template, features: Array, target: Array | Codes, new: Array) -> Array:
    """A copy's predictions, or its probabilities if `target` holds codes."""
    name, for_classes = learner_name(template.model), target.dtype.kind != "f"
    # An estimator with copy=False writes to its input, and the next model needs these rows too.
    new = new.copy()
    try:
        model = copy.deepcopy(template.model)
        model.fit(features, target)
        found = np.asarray((model.predict_proba if for_classes else model.predict)(new), float)
    except Exception as error:
        raise FitError(
            f"The learner {name}, which gets the covariates as an array of numbers, raised: "
            f"{gist(error)}"
        ) from error
    if for_classes:
        sound = found.shape == (len(new), target.max() + 1) and (abs(found - 0.5) < 0.500001).all()
    else:
        sound = found.size == len(new) and np.isfinite(found).all()
    if not sound:
        wanted = "a probability for each class" if for_classes else "one finite number"
        raise FitError(
            f"The learner {name} did not predict {wanted} for each row. Check its settings, or "
            "use another."
        )
    return np.clip(found, 0, 1) if for_classes else found.ravel()

"""A multilayer perceptron, stopped when its loss on held-out rows stops falling."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from procova.estimation.arrays import Array
from procova.learners.base import Problem
from procova.learners.folds import balanced_folds
from procova.learners.stacking import FOLDS
from procova.learners.trees import Fitted

LAYERS = (64, 32)
LEARNING_RATE = 3e-3
PRIOR_PRECISION = 10.0  # of each weight
MOST_EPOCHS, PATIENCE = 300, 10
# A loss must fall by this share to count as progress.
LEAST_GAIN = 1e-3


def best_epoch(epoch: Callable[[], float], state: Callable[[], Any], patience: int) -> Any:
    """Call `epoch` until the loss that it returns stalls, and give the `state` at its lowest."""
    lowest, best, stalled = np.inf, state(), 0
    for _ in range(MOST_EPOCHS):
        loss = epoch()
        stalled = 0 if loss < lowest * (1 - LEAST_GAIN) else stalled + 1
        if loss < lowest:
            lowest, best = loss, state()
        if stalled >= patience:
            break
    return best


@dataclass(frozen=True)
class Perceptron:
    """For a standardized measurement or a 0/1 target, with equal weights."""

    is_tuned: bool = False

    def candidates(self, problem: Problem, held_out: Array) -> Array:
        return self.fit(problem, 0).predict(held_out)[None]

    def fit(self, problem: Problem, choice: int) -> Fitted:
        # scikit-learn's own early stopping watches accuracy, which says little of probabilities.
        from sklearn.neural_network import MLPClassifier, MLPRegressor

        is_binary = problem.family.name == "binomial"
        watched = balanced_folds(problem.target, problem.seed, FOLDS) == 0
        training, check = problem.subset(~watched), problem.subset(watched)
        rows = len(training.target)
        batch = min(rows, int(np.clip(rows // 20, 32, 1024)))
        model = (MLPClassifier if is_binary else MLPRegressor)(
            hidden_layer_sizes=LAYERS,
            alpha=PRIOR_PRECISION * batch / rows,  # scikit-learn divides it by the batch's size
            batch_size=batch,
            learning_rate_init=LEARNING_RATE,
            # A number would start the stream again in each epoch, and so repeat one shuffle.
            random_state=np.random.RandomState(problem.seed),
        )
        fitted = Fitted(model, probability=is_binary)
        classes = {"classes": [0.0, 1.0]} if is_binary else {}

        def epoch() -> float:
            model.partial_fit(training.features, training.target, **classes)
            return float(np.mean((fitted.predict(check.features) - check.target) ** 2))

        def state() -> Any:
            return copy.deepcopy([getattr(model, name, None) for name in ("coefs_", "intercepts_")])

        model.coefs_, model.intercepts_ = best_epoch(epoch, state, PATIENCE)
        return fitted

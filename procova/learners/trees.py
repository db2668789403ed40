"""Random forests and gradient boosting."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from procova.estimation.arrays import Array
from procova.learners.base import Problem

DEPTHS = (2, 4)
MOST_ROUNDS, ROUND_STEP = 200, 10
# Below this many cells, starting threads costs more than they save.
THREADED_CELLS = 200_000


@dataclass(frozen=True)
class Fitted:
    """A scikit-learn estimator that predicts the outcome's mean, or the chance of a 1."""

    estimator: Any
    probability: bool = False

    def predict(self, features: Array) -> Array:
        if self.probability:
            return np.asarray(self.estimator.predict_proba(features), dtype=float)[:, 1]
        return np.asarray(self.estimator.predict(features), dtype=float)


@dataclass(frozen=True)
class Forest:
    trees: int
    is_tuned: bool = False

    def candidates(self, problem: Problem, held_out: Array) -> Array:
        return self.fit(problem, 0).predict(held_out)[None]

    def fit(self, problem: Problem, choice: int) -> Fitted:
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(
            self.trees,
            max_features=(problem.features.shape[1] + 1) // 2,
            # Events are noisier than measurements, so their leaves are larger.
            min_samples_leaf=5 if problem.family.name == "gaussian" else 10,
            random_state=problem.seed,
            n_jobs=-1 if problem.features.size > THREADED_CELLS else None,
        )
        forest.fit(problem.features, problem.target, sample_weight=_weights(problem))
        # Threads would add up the trees in an order that varies from run to run.
        return Fitted(forest.set_params(n_jobs=None))


@dataclass(frozen=True)
class Boosting:
    is_tuned: bool = True

    def candidates(self, problem: Problem, held_out: Array) -> Array:
        predictions = []
        with _threads(problem):
            for depth in DEPTHS:
                fitted = self._boost(problem, depth, MOST_ROUNDS)
                if fitted.probability:
                    stages = (p[:, 1] for p in fitted.estimator.staged_predict_proba(held_out))
                else:
                    stages = fitted.estimator.staged_predict(held_out)
                predictions += list(islice(stages, ROUND_STEP - 1, None, ROUND_STEP))
        return np.array(predictions)

    def fit(self, problem: Problem, choice: int) -> Fitted:
        depth, stage = divmod(choice, MOST_ROUNDS // ROUND_STEP)
        with _threads(problem):
            return self._boost(problem, DEPTHS[depth], (stage + 1) * ROUND_STEP)

    def _boost(self, problem: Problem, depth: int, rounds: int) -> Fitted:
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

        settings = {
            "max_depth": depth,
            "max_iter": rounds,
            "min_samples_leaf": min(20, max(3, len(problem.target) // 10)),
            "l2_regularization": 1.0,
            "early_stopping": False,
            "random_state": problem.seed,
        }
        family = problem.family.name
        if family == "binomial":
            model = HistGradientBoostingClassifier(**settings)
        else:
            loss = "poisson" if family == "poisson" else "squared_error"
            model = HistGradientBoostingRegressor(loss=loss, **settings)
        model.fit(problem.features, problem.target, sample_weight=_weights(problem))
        return Fitted(model, probability=family == "binomial")


def _weights(problem: Problem) -> Array | None:
    return problem.weights if np.ptp(problem.weights) else None


def _threads(problem: Problem) -> Any:
    import sklearn.ensemble  # noqa: F401  (loads the OpenMP library that is to be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(None if problem.features.size > THREADED_CELLS else 1, "openmp")

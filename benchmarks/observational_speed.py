"""ate()'s processor time beside the learners' own and DoubleML's, and its growth."""

import time
import warnings

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from scipy.special import expit
from sklearn.base import clone, is_classifier
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression

from benchmarks.reporting import print_machine, print_table
from benchmarks.speed import milliseconds, peak_bytes
from procova import ate
from procova.workers import single_threaded

FORMULA = "Y ~ D | ."
FOREST = {"n_estimators": 20, "min_samples_leaf": 5, "max_features": 0.5, "random_state": 0}
LINEAR = LinearRegression(), LogisticRegression()
BOOSTING = HistGradientBoostingRegressor(max_iter=25), HistGradientBoostingClassifier(max_iter=25)
CASES = [
    ("Forests", (RandomForestRegressor(**FOREST), RandomForestClassifier(**FOREST)), 2000, 10, 7),
    ("Boosting", BOOSTING, 5000, 10, 7),
    ("`LassoCV`, logistic", (LassoCV(), LogisticRegression()), 2000, 10, 9),
    ("Linear, logistic", LINEAR, 100_000, 20, 5),
    ("Linear, logistic", LINEAR, 2000, 10, 51),
]


def processor_seconds(calls, repeats):
    """Each call's least time, since other work on the machine only adds. They take turns."""

    def timed(call):
        start = time.process_time()
        call()
        return time.process_time() - start

    return np.min([[timed(call) for call in calls] for _ in range(repeats)], axis=0)


def cohort(rows, covariates):
    """A frame, and the true predictions for it."""
    random = np.random.default_rng(rows)
    frame = pd.DataFrame(random.normal(size=(rows, covariates))).add_prefix("Z")
    chance, mean = expit(0.7 * frame["Z0"]), frame["Z0"] + np.sin(frame["Z1"])
    frame["D"] = (random.random(rows) < chance).astype(int)
    frame["Y"] = random.normal(mean + frame["D"])
    columns = {"outcome": {0: mean, 1: mean + 1}, "propensity": {0: 1 - chance, 1: chance}}
    return frame, {kind: pd.DataFrame(each) for kind, each in columns.items()}


def three_ways(regressor, classifier, frame):
    def ours():
        options = {"outcome_learner": regressor, "propensity_learner": classifier}
        fit = ate(FORMULA, frame, method="dml", trim=0.01, **options)
        return fit, fit.effect()["estimate"].item()

    fit, estimate = ours()
    fold = fit.fold.to_numpy()
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(5)]
    x = np.ascontiguousarray(frame.filter(like="Z"))
    y, d = frame["Y"].to_numpy(), frame["D"].to_numpy()

    def learners_alone():
        for training, test in splits:
            new = x[test]
            jobs = [(regressor, training[d[training] == arm], y) for arm in (0, 1)]
            for learner, rows, target in [*jobs, (classifier, training, d)]:
                model = clone(learner).fit(x[rows], target[rows])
                (model.predict_proba if is_classifier(model) else model.predict)(new)

    def double_ml():
        data = DoubleMLData(frame, "Y", "D")
        model = DoubleMLIRM(data, regressor, classifier, draw_sample_splitting=False)
        with warnings.catch_warnings(action="ignore"):
            return model.set_sample_splitting(splits).fit().coef.item()

    # Not exactly: a random learner's fit depends on the order of its rows.
    np.testing.assert_allclose(estimate, double_ml(), atol=0.05)
    return ours, learners_alone, double_ml


def overhead():
    rows = []
    for name, learners, size, covariates, repeats in CASES:
        calls = three_ways(*learners, cohort(size, covariates)[0])
        ours, alone, theirs = processor_seconds(calls, repeats)
        times = map(milliseconds, (ours, alone, theirs))
        ratios = f"{ours / alone:.2f}", f"{ours / theirs:.2f}"
        rows.append([name, f"{size:,} by {covariates}", *times, *ratios])
    header = ["Learners", "Size", "`ate`", "Learners alone", "DoubleML"]
    print_table("Time", [*header, "Ratio to learners", "Ratio to DoubleML"], rows)


def growth():
    data, rows = [cohort(size, 20) for size in (100_000, 1_000_000)], []
    for method in ("calibrated", "rcl", "dml"):

        def call(frame, predictions, method=method):
            return lambda: ate(FORMULA, frame, predictions=predictions, method=method).effect()

        calls = [call(*each) for each in data]
        small, large = processor_seconds(calls, 7)
        memory = f"{peak_bytes(calls[1]) / 1e6:.0f} MB"
        rows.append([method, *map(milliseconds, (small, large)), f"{large / small:.1f}", memory])
    header = ["Method", "100,000 rows", "1,000,000 rows", "Ratio", "Peak extra memory"]
    print_table("From given predictions, with 20 covariates", header, rows)


def defaults():
    rows = []
    for size, covariates in [(2000, 5), (2000, 20), (100_000, 5), (100_000, 20)]:
        frame = cohort(size, covariates)[0]
        (seconds,) = processor_seconds([lambda frame=frame: ate(FORMULA, frame)], 2)
        rows.append([f"{size:,} by {covariates}", f"{seconds:.2f} s"])
    print_table("The default learners", ["Size", "Time"], rows)


def main():
    print_machine()
    with single_threaded():
        overhead()
        growth()
        defaults()


if __name__ == "__main__":
    main()

"""Row order, units, labels and workers change nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from procova import ate, datasets
from tests.support.checks import assert_close
from tests.support.cohorts import FORMULA, LINEAR, cohort

RIGHT = " ~ D | severity + age + sex + stage"
PEOPLE = datasets.simulated_cohort(300, arms=3, effect=1, confounding=0.5)
SHAPES = st.sampled_from(["Y" + RIGHT, "event" + RIGHT, "event ~ D | sex + stage"])
few = settings(max_examples=6)


def numbers(formula, frame, **options):
    return ate(formula, frame, folds=3, **options).means()[["estimate", "std_error"]]


@few
@given(SHAPES, st.integers(0, 1000))
def test_row_order(formula, seed):
    shuffled = PEOPLE.sample(frac=1, random_state=seed)
    assert_close(numbers(formula, shuffled), numbers(formula, PEOPLE))


@pytest.mark.parametrize(
    "options",
    [
        {
            "outcome_learner": RandomForestRegressor(3),
            "propensity_learner": RandomForestClassifier(3, max_depth=2),
        },
        {"method": "ipw", "draws": 20, **LINEAR},
    ],
)
def test_row_order_with_random_learners_and_the_bootstrap(options):
    formula = "Y" + RIGHT
    assert_close(numbers(formula, PEOPLE[::-1], **options), numbers(formula, PEOPLE, **options))


@few
@given(SHAPES, st.sampled_from([-1e6, 1e-5, 2.54]), st.floats(-1000, 1000))
def test_units(formula, scale, shift):
    changed = PEOPLE.assign(**{n: scale * (PEOPLE[n] + shift) for n in ("Y", "age", "severity")})
    expected = numbers(formula, PEOPLE)
    if formula.startswith("Y"):
        expected = (expected + np.array([shift, 0])) * [scale, abs(scale)]
    assert_close(numbers(formula, changed), expected, 1e-5)


@few
@given(SHAPES, st.permutations("abc"), st.sampled_from("abc"))
def test_labels_and_the_choice_of_control(formula, names, control):
    relabelled = PEOPLE.assign(
        D=np.take(names, PEOPLE["D"]),
        stage=PEOPLE["stage"].map(dict(zip(["I", "II", "III"], names, strict=True))),
        sex=PEOPLE["sex"] == "female",
    )
    found = numbers(formula, relabelled, control=control)
    assert found.index[0] == control
    assert_close(found.loc[list(names)], numbers(formula, PEOPLE), 1e-5)


def test_workers():
    frame, _ = cohort(200)
    options = {"method": "regression", "draws": 20, "outcome_learner": RandomForestRegressor(1)}
    with parallel_config("threading"):  # processes would spend seconds on their imports
        assert numbers(FORMULA, frame, n_jobs=2, **options).equals(
            numbers(FORMULA, frame, **options)
        )


def test_the_seed_decides_the_folds_which_are_even_in_each_arm_and_in_its_events():
    first, again, other = (ate("event" + RIGHT, PEOPLE, seed=seed).fold for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert np.ptp(pd.crosstab(PEOPLE["D"], first), axis=1).max() <= 1
    events = PEOPLE["event"] == 1
    assert np.ptp(pd.crosstab(PEOPLE["D"][events], first[events]), axis=1).max() <= 2


class Spy(RegressorMixin, BaseEstimator):
    """Refuses to predict a row that it has seen, or to learn from rows sorted by outcome."""

    def fit(self, x, y):
        distances = np.abs(y - y.mean())
        assert abs(np.corrcoef(distances, np.arange(len(y)))[0, 1]) < 0.6
        self.seen_ = x[:, 0]
        return self

    def predict(self, x):
        assert not np.isin(x[:, 0], self.seen_).any()
        return x[:, 0] + self.seen_.mean()


def test_no_row_is_predicted_by_a_model_that_saw_it_even_in_the_bootstrap():
    fit = ate(FORMULA, cohort()[0], outcome_learner=Spy(), method="regression", draws=20)
    assert fit.effect()["std_error"].item() > 0


def test_an_estimator_that_writes_to_its_input_harms_nothing():
    frame, _ = cohort()
    kept = frame.copy()
    learners = [make_pipeline(StandardScaler(copy=c), LinearRegression()) for c in (False, True)]
    assert_close(*(numbers(FORMULA, frame, outcome_learner=each) for each in learners))
    assert frame.equals(kept)
    assert not hasattr(learners[0][-1], "coef_")

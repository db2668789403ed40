"""scikit-learn estimators as users compose them: in searches, frozen, and selecting by name."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor, make_column_selector
from sklearn.compose import make_column_transformer as by_column
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from procova import OptionError, ate, datasets, fit_panel, procova, prognostic_model, sdd
from tests.support.checks import assert_close

FORMULA = "Y ~ A + prog(baseline + age)"


@pytest.mark.parametrize("search", [GridSearchCV, RandomizedSearchCV])
def test_the_seed_reaches_the_candidates_of_a_search(search, trial, historical):
    forest = RandomForestRegressor(3)
    grid = [{"model": [make_pipeline(StandardScaler(), forest)]}]
    extra = {"n_iter": 1} if search is RandomizedSearchCV else {}
    learner = search(Pipeline([("model", LinearRegression())]), grid, cv=2, **extra)
    first, again, other = (
        procova(FORMULA, trial, historical, learner=learner, seed=seed).params["A"]
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert forest.random_state is None


@pytest.mark.parametrize("as_frame", [True, False])
def test_a_frozen_estimator_gives_its_own_predictions(as_frame, trial, historical):
    def features(frame):
        return frame[["age", "baseline"]] if as_frame else frame[["baseline", "age"]].to_numpy()

    forest = RandomForestRegressor(3).fit(features(historical[:50]), historical.Y[:50])
    model = prognostic_model("Y ~ baseline + age", historical, learner=FrozenEstimator(forest))
    assert_close(model.predict(trial), forest.predict(features(trial)))
    assert model.learner == "FrozenEstimator"
    assert forest.random_state is None


def test_a_frozen_classifier_needs_its_own_columns(trial, historical):
    fitted = LogisticRegression().fit(historical[["age"]], historical.Y.median() < historical.Y)
    options = {"family": "binomial", "learner": FrozenEstimator(fitted)}
    formula = f"I(Y > {historical.Y.median()}) ~ "
    model = prognostic_model(formula + "age", historical, **options)
    assert_close(model.predict(trial, scale="link"), fitted.decision_function(trial[["age"]]))
    with pytest.raises(OptionError, match="fitted with 'age', but the formula gives it 'bmi'"):
        prognostic_model(formula + "bmi", historical, **options)


@pytest.mark.parametrize(
    ("steps", "same_as"),
    [
        ([(StandardScaler(), ["age", "baseline"])], "age + baseline"),
        ([(StandardScaler(), make_column_selector("^b"))], "baseline + bmi"),
        ([("passthrough", ["bmi"]), (OneHotEncoder(drop=["II"]), ["stage"])], "bmi + stage"),
    ],
)
def test_columns_can_be_chosen_by_name(steps, same_as, trial, historical):
    learner = make_pipeline(by_column(*steps), LinearRegression())
    model = prognostic_model("Y ~ stage + bmi + baseline + age", historical, learner=learner)
    assert_close(
        model.predict(trial), prognostic_model(f"Y ~ {same_as}", historical).predict(trial)
    )
    model.validate()


def chosen(*names):
    return make_pipeline(by_column(("passthrough", list(names))), LinearRegression())


def test_the_related_methods_give_names_too():
    cohort = datasets.simulated_cohort(300)
    given = [
        ate("Y ~ D | severity + age", cohort, outcome_learner=each, folds=2).effect().estimate
        for each in (chosen("age", "severity"), LinearRegression())
    ]
    assert_close(*given)
    trial, observed = datasets.simulated_narrow_trial(n_observational=400)
    given = [
        sdd("Y ~ T | age + severity", trial, observed, pre="Y0", learner=each).predict()
        for each in (chosen("severity", "age"), LinearRegression())
    ]
    assert_close(*given, 1e-7)


def test_so_does_a_panel(trial):
    units = trial.assign(unit=trial.index, start=2 + trial.index % 2)
    long = pd.concat([units.assign(t=t, Y=np.roll(units.Y, t)) for t in (1, 2, 3)])
    layout = {"unit": "unit", "time": "t", "start": "start"}
    given = [
        fit_panel("Y ~ age + bmi", long, **layout, learner=each).cate
        for each in (chosen("bmi", "age"), LinearRegression())
    ]
    np.testing.assert_allclose(*given, atol=1e-5)


def test_an_offset_reaches_the_last_step_however_deep(trial, historical):
    past = historical.assign(count=historical.Y.abs().round(), time=np.arange(200) % 3 + 1)
    formula, last = "count ~ age + offset(log(time))", PoissonRegressor(alpha=0, tol=1e-10)
    expected = prognostic_model(formula, past, family="poisson").predict(past)
    flat = make_pipeline(StandardScaler(), last)
    for learner in (
        make_pipeline(StandardScaler(), flat),
        make_pipeline(StandardScaler(), GridSearchCV(make_pipeline(flat), {}, cv=2)),
        TransformedTargetRegressor(flat),
    ):
        model = prognostic_model(formula, past, family="poisson", learner=learner)
        assert_close(model.predict(past), expected, 1e-5)

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

from procova import DataError, ProcovaError, ProcovaWarning, datasets, sdd
from tests.support.synthesis import FORMULA, example, lengthened, quiet

TRIAL, WIDE = example()
LONG = lengthened(WIDE)
BY_PERIOD = {"pre": None, "period": "M"}
BY_UNIT = BY_PERIOD | {"unit": "id"}

REFUSED = [
    ("needs the outcome before treatment", {"pre": None}),
    ("not both", {"period": "M"}),
    ("unit= goes with period=", {"unit": "id"}),
    ("pre must be a column's name", {"pre": WIDE.Y0}),
    ("observational data has no column 'Y00'", {"pre": "Y00"}),
    ("already part of the outcome", {"pre": "Y"}),
    ("no outcome before treatment", {"observational": WIDE.assign(Y0=np.nan)}),
    ("'Y0' holds text", {"observational": WIDE.assign(Y0="high")}),
    ("'Y0' is infinite", {"observational": WIDE.assign(Y0=np.inf)}),
    ("'Y0' in place of 'Y'", {"formula": "log(Y) ~ T | age", "observational": WIDE.assign(Y0=0)}),
    ("depends on all the rows", {"formula": "scale(Y) ~ T | age"}),
    ("depends on all the rows", {"formula": "I(Y - mean(Y)) ~ T | age"}),
    ("depends on all the rows", {"formula": "Y ~ T | I(age - mean(age))"}),
    ("only one column", {"formula": "I(Y / severity) ~ T | age"}),
    ("no covariates", {"formula": "Y ~ T | 1"}),
    ("needs one '|'", {"formula": "Y ~ T + age"}),
    ("Did you mean 'direct'", {"method": "drect"}),
    ("draws must be", {"draws": 1}),
    ("over the limit", {"trial": TRIAL.loc[TRIAL.index.repeat(101)], "draws": 10_000}),
    ("needs a trial", {"trial": None}),
    ("is a classifier. Pass a regressor", {"learner": LogisticRegression()}),
    ("learner must be", {"learner": "kernel"}),
    ("rows of arm 1 after treatment", {"learner": KNeighborsRegressor(-1)}),
    (
        "needs at least 20 observational rows of arm 1",
        {"learner": "ridge", "observational": WIDE[:30]},
    ),
    ("trial data has no column 'age'", {"trial": TRIAL.drop(columns="age")}),
    ("observational data has no column 'sex'", {"observational": WIDE.drop(columns="sex")}),
    ("'sex' has 'male' in the trial", {"observational": WIDE[WIDE.sex != "male"]}),
    ("'sex' has 'male' in the observational", {"trial": TRIAL[TRIAL.sex != "male"]}),
    ("one type in both", {"trial": TRIAL.assign(sex=1)}),
    ("3 arms in the trial", {"trial": TRIAL.assign(T=TRIAL.index % 3)}),
    ("3 arms in the observational", {"observational": WIDE.assign(T=WIDE.index % 3)}),
    ("only one arm, 0, in the observational", {"observational": WIDE.assign(T=0)}),
    ("Code the arms alike", {"trial": TRIAL.assign(T=TRIAL["T"] + 1)}),
    ("each arm needs at least 5", {"trial": TRIAL[:8]}),
    ("is constant", {"trial": TRIAL.assign(Y=1)}),
    ("Values are missing", {"trial": TRIAL.assign(age=TRIAL.age.shift()), "missing": "raise"}),
    (
        "no usable rows for arm 1 before",
        {"observational": WIDE.assign(Y0=WIDE.Y0.where(WIDE["T"] == 0))},
    ),
    (
        "no usable rows for arm 0 after",
        {"observational": LONG[(LONG.M == 0) | (LONG["T"] == 1)], **BY_PERIOD},
    ),
    ("went on to", {"observational": LONG.assign(T=LONG["T"] * LONG.M), **BY_PERIOD}),
    ("has only 1 in", {"observational": LONG[LONG.M == 1], **BY_PERIOD}),
    ("exactly two values", {"observational": LONG.assign(M=LONG.index % 3), **BY_PERIOD}),
    ("Which period", {"observational": LONG.assign(M=LONG.M.map({0: "b", 1: "a"})), **BY_PERIOD}),
    ("is the period", {"observational": LONG, "trial": LONG, "formula": "Y ~ T | M", **BY_PERIOD}),
    ("one row a person", {"observational": LONG, "trial": LONG, **BY_PERIOD}),
    ("repeats within a period", {"observational": LONG.assign(id=LONG.id // 2), **BY_UNIT}),
    ("arm differs", {"observational": LONG.assign(T=LONG["T"] ^ LONG.M), **BY_UNIT}),
    ("covariates differ", {"observational": LONG.assign(age=LONG.age + LONG.M), **BY_UNIT}),
]
WARNED = [
    ("outside the observational range of 'age' in", {"trial": TRIAL.assign(age=TRIAL.age - 15)}),
    ("cannot determine the weights", {"trial": TRIAL.assign(age=40, severity=5)}),
    (
        "cannot determine the weights",
        {"observational": WIDE.assign(Y0=1e-9 * WIDE.Y0), "method": "sdd"},
    ),
    ("cannot determine the weights", {"formula": "Y ~ T | age", "learner": "linear"}),
    ("'age' in observational arm 1", {"observational": WIDE[(WIDE["T"] == 0) | (WIDE.age < 60)]}),
    ("both the outcome before", {"trial": WIDE, "formula": "Y ~ T | age + Y0"}),
    ("Dropped 'age'", {"trial": TRIAL.assign(age=40), "observational": WIDE.assign(age=40)}),
    ("in one unit", {"trial": TRIAL.assign(Y=TRIAL.Y * 10)}),
    ("in one unit", {"trial": TRIAL.assign(Y=TRIAL.Y + 273)}),
    ("codes that mean", {"observational": WIDE.assign(age=WIDE.age.mask(WIDE.index == 0, 9999))}),
    ("with unit=", {"observational": LONG, "formula": "Y ~ T | sex", **BY_PERIOD}),
]


def call(changes):
    return sdd(**{"formula": FORMULA, "trial": TRIAL, "observational": WIDE, "pre": "Y0"} | changes)


@pytest.mark.parametrize(("message", "changes"), REFUSED)
def test_refused(message, changes):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ProcovaError) as caught:
        call(changes)
    assert message in str(caught.value)


@pytest.mark.filterwarnings("ignore:The trial's outcomes contradict")
@pytest.mark.parametrize(("message", "changes"), WARNED)
def test_warned_of_and_repeated_in_the_summary(message, changes):
    with pytest.warns(ProcovaWarning) as caught:
        fit = call(changes | {"draws": 10})
    assert any(message in str(each.message) for each in caught)
    assert message in " ".join(str(fit.summary()).split())
    assert np.isfinite(fit.compare()["std_error"]).all()


def test_an_excluded_level_can_be_reached_as_the_message_says():
    trial = TRIAL[TRIAL.sex != "male"]
    with pytest.raises(ProcovaError, match=r'as\.numeric\(sex == "male"\)'):
        call({"trial": trial})
    fit = quiet(trial, WIDE, 'Y ~ T | as.numeric(sex == "male")')
    assert fit.diagnostics()["share_outside"] == (WIDE.sex == "male").mean()


def test_new_rows_are_checked():
    fit = quiet(TRIAL, WIDE)
    with pytest.raises(ProcovaError, match="new data has no column 'age'"):
        fit.predict(WIDE.drop(columns="age"))
    with pytest.raises(ProcovaError, match="level 'other'"):
        fit.predict(WIDE.assign(sex="other"))


def test_slips_in_the_observational_data_are_caught():
    trial, wide = datasets.simulated_narrow_trial(n_observational=400)
    formula = "Y ~ T | age + severity"
    long = pd.concat([wide.assign(Y=wide.Y0, M=0), wide.assign(M=1)]).reset_index(names="id")
    visit = pd.Categorical.from_codes(long.M, ["screening", "baseline"], ordered=True)
    for period, values in [("baseline", long.M == 0), ("visit", visit)]:
        with pytest.raises(DataError, match="before"):
            sdd(formula, trial, long.assign(**{period: values}), period=period, unit="id")
    for before in (0.0, wide.Y):
        with pytest.raises(DataError, match="no outcome before treatment"):
            sdd(formula, trial, wide.assign(Y0=before), pre="Y0")
    with pytest.raises(DataError, match="swapped"):
        sdd(formula, wide, trial, pre="Y0")

    lost = long[(long.M == 0) | (long.age <= 60) | (long["T"] == 0)]
    with pytest.warns(ProcovaWarning, match="arm 1, after treatment"):
        sdd(formula, None, lost, period="M", unit="id", method="cdd")
    with pytest.warns(ProcovaWarning, match="has the value 999"):
        sdd(formula, None, wide.assign(Y=wide.Y.mask(wide.index == 3, 999)), pre="Y0", method="cdd")
    with pytest.warns(ProcovaWarning, match="has one unit"):
        sdd(formula, None, wide.assign(Y0=wide.Y0 * 20), pre="Y0", method="cdd")

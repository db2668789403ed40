"""Frames and columns as users really have them."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from procova import DataError, MissingDataWarning, ProcovaWarning, procova
from tests.support.checks import FORMULA, assert_close, assert_same_effect
from tests.support.designs import matrices

CONTAINERS = {
    "polars": pl.from_pandas,
    "polars categorical": lambda f: pl.from_pandas(f).cast({"stage": pl.Categorical}),
    "polars enum": lambda f: pl.from_pandas(f).cast({"stage": pl.Enum(["I", "II", "III", "IV"])}),
    "polars wide integers": lambda f: pl.from_pandas(f).cast({"age": pl.Int128, "A": pl.UInt8}),
    "arrow": pa.Table.from_pandas,
    "arrow batch": pa.RecordBatch.from_pandas,
    "arrow dictionary": lambda f: pa.Table.from_pandas(f.astype({"stage": "category"})),
    "arrow encoded": lambda f: pa.table({**f, "stage": pa.array(f.stage).dictionary_encode()}),
    "dict of lists": lambda f: f.to_dict("list"),
    "dict of arrays": lambda f: {name: f[name].to_numpy() for name in f},
    "nullable": lambda f: f.convert_dtypes(),
    "arrow-backed": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda f: f.astype(object),
    "decimal": lambda f: f.assign(baseline=[Decimal(str(value)) for value in f.baseline]),
    "bytes": lambda f: f.assign(stage=f.stage.str.encode("ascii")),
    "duplicate index": lambda f: f.set_axis(np.arange(len(f)) // 3),
    "multi-index": lambda f: f.set_index(["sex", "bmi"], drop=False),
    "unused category": lambda f: f.astype({"stage": pd.CategoricalDtype(["0", "I", "II", "III"])}),
    "sparse": lambda f: f.astype({"age": pd.SparseDtype(float)}),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_fit(container, trial, historical):
    for frame in (trial, historical):
        frame["age"] = frame["age"].mask(frame.index == 4)
        frame["stage"] = frame["stage"].mask(frame.index == 9)
    with pytest.warns(MissingDataWarning):
        fit = procova(FORMULA, *map(CONTAINERS[container], (trial, historical)))
    expected = procova(FORMULA, trial.dropna(), historical.dropna())
    assert_same_effect(fit, expected)
    pd.testing.assert_series_equal(fit.prognostic.params, expected.prognostic.params)


def test_inputs_are_not_changed_and_later_changes_do_not_reach_the_fit(trial, historical):
    trial.loc[3, "age"] = historical.loc[5, "baseline"] = np.nan
    before = trial.copy(), historical.copy()
    arrays = {name: trial[name].to_numpy(copy=True) for name in trial}
    with pytest.warns(MissingDataWarning):
        fit = procova(f"{FORMULA} + bmi", arrays, historical, missing="impute")
    pd.testing.assert_frame_equal(pd.DataFrame(arrays), before[0])
    pd.testing.assert_frame_equal(historical, before[1])
    with pytest.warns(MissingDataWarning):
        expected = str(procova(f"{FORMULA} + bmi", *before, missing="impute").summary())
    arrays["Y"][:] = arrays["bmi"][:] = arrays["A"][:] = 0
    assert str(fit.summary()) == expected


def test_a_level_only_in_the_trial(trial, historical):
    trial.loc[[2, 5, 7, 8], "stage"] = "IV"
    message = (
        r"Column 'stage' has level 'IV' in 4 trial rows \(index 2, 5, 7 and 8\), but the "
        r"historical data has only 'I', 'II' and 'III'. Recode these rows, or remove stage"
    )
    with pytest.raises(DataError, match=message):
        procova(FORMULA, trial, historical)


def test_a_level_only_in_the_historical_data(trial, historical):
    fit = procova(FORMULA, trial[trial.stage != "I"], historical)
    assert_close(fit.score, procova(FORMULA, trial, historical).score[trial.stage != "I"])


@pytest.mark.parametrize("term", ["grade", "factor(grade)"])
@pytest.mark.parametrize("text_in", [0, 1])
def test_text_in_one_frame_and_numbers_in_the_other(term, text_in, trial, historical):
    frames = [frame.assign(grade=frame.age % 3) for frame in (trial, historical)]
    frames[text_in]["grade"] = frames[text_in]["grade"].astype(str)
    with pytest.raises(DataError, match="'grade' holds numbers in the .* but text in the"):
        procova(f"Y ~ A + prog({term})", *frames)


def test_one_and_one_point_zero_are_the_same_level(trial, historical):
    formula = "Y ~ A + prog(baseline + factor(age %% 3))"
    fit = procova(formula, trial.astype({"age": float, "A": float}), historical)
    assert_same_effect(fit, procova(formula, trial, historical))
    assert list(fit.effect().index) == ["1 vs 0"]


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("term", ["prog(baseline)", "prog(log(baseline))", "prog(age) + baseline"])
def test_a_stray_cell_among_numbers_is_named(term, as_text, trial, historical):
    trial["baseline"] = trial["baseline"].astype(str if as_text else object)
    trial.loc[17, "baseline"] = "<5"
    with pytest.raises(DataError, match=r"'baseline'.* '<5' in 1 trial row \(index 17\)"):
        procova(f"Y ~ A + {term}", trial, historical)


def test_numerals_stored_as_text(trial):
    text = trial.astype({"baseline": str})
    with pytest.raises(DataError, match=r"stored as text. Write as.numeric\(baseline\)"):
        procova("Y ~ A + baseline", text)
    expected = procova("Y ~ A + baseline", trial)
    assert_same_effect(procova("Y ~ A + as.numeric(baseline)", text), expected)
    codes = trial.assign(
        site=(trial.age % 3).astype(str), parity=np.where(trial.age > 70, "3+", "1")
    )
    assert "site[T.2]" in procova("Y ~ A + site + factor(parity)", codes).params


def test_small_integers_do_not_overflow():
    frame = {"a": np.array([100, 120], dtype="int8"), "b": np.array([100, 3], dtype="uint8")}
    assert matrices("0 + a:b + I(a^2) + I(b - a)", frame).to_numpy().tolist() == [
        [10_000, 0, 10_000],
        [14_400, -117, 360],
    ]


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_true_is_one(dtype, trial):
    high = trial.Y > 48
    fit = procova("high ~ A", trial.assign(high=high.astype(dtype)))
    assert_close(fit.means()["estimate"], high.groupby(trial.A).mean())


def test_a_text_outcome_is_told_how_to_be_a_number(trial):
    trial["cured"] = np.where(trial.Y > 48, "yes", "no")
    with pytest.raises(DataError, match=r'I\(cured == "yes"\)'):
        procova("cured ~ A", trial)
    assert_same_effect(procova('I(cured == "yes") ~ A', trial), procova("I(Y > 48) ~ A", trial))


@pytest.mark.parametrize(
    ("formula", "value", "message"),
    [
        ("Y ~ A + prog(bmi)", np.inf, "'bmi' is infinite"),
        ("bmi ~ A + prog(age)", -np.inf, "'bmi' is infinite"),
        ("Y ~ A + prog(log(bmi))", 0, r"log\(bmi\) is infinite or undefined"),
        ("Y ~ A + prog(age) + sqrt(bmi)", -1, r"sqrt\(bmi\) is infinite or undefined"),
        ("Y ~ A + prog(age) + center(log(bmi))", 0, r"center\(log\(bmi\)\) is infinite"),
        ("Y ~ A + prog(ns(log(bmi), 2))", 0, r"ns\(log\(bmi\), 2\) is infinite"),
    ],
)
def test_infinity_names_the_term_and_rows(formula, value, message, trial, historical):
    trial.loc[[6, 11], "bmi"] = value
    with pytest.raises(DataError, match=message + r".* in 2 trial rows \(index 6 and 11\)"):
        procova(formula, trial, historical)


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: pd.to_datetime(days, unit="D"),
        lambda days: pd.to_datetime(days, unit="D", utc=True).dt.tz_convert("Asia/Tokyo"),
        lambda days: [datetime.date(1970, 1, 1) + datetime.timedelta(int(day)) for day in days],
        lambda days: pd.to_timedelta(days, unit="D"),
    ],
)
def test_dates_and_durations_count_in_days(convert, trial):
    fit = procova("Y ~ A + age", trial.assign(age=convert(trial.age + 19_000)))
    assert_close(fit.params, procova("Y ~ A + I(age + 19000)", trial).params)


def test_a_factor_with_one_level_is_dropped_with_a_warning(trial):
    men = trial[trial.sex == "male"]
    with pytest.warns(ProcovaWarning, match="sex is 'male' in every trial row"):
        assert_same_effect(procova("Y ~ A + sex", men), procova("Y ~ A", men))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.head(0), "no rows"),
        (lambda f: f.to_numpy(), "must be a pandas, Polars or Arrow table"),
        (lambda f: None, "not NoneType"),
        (lambda f: pl.from_pandas(f).lazy(), r"collect\(\)"),
        (lambda f: pd.concat([f, f[["age"]]], axis=1), "2 columns named 'age'"),
        (lambda f: {**f, "age": [1, 2]}, "'age' has 2"),
        (lambda f: {**f, "age": f.age.set_axis(f.index + 5)}, "different indexes"),
        (lambda f: f.assign(age=[[1]] * len(f)), "'age' holds values that are not numbers"),
        (lambda f: f.assign(age=1j), "'age' holds values that are not numbers"),
        (lambda f: f.assign(age=f.age.astype("category")), "categorical in the trial"),
        (lambda f: f.rename(columns={"age": "Age "}), "Did you mean 'Age '"),
        (lambda f: f.assign(age=None), "Every trial row has a missing value: 120 in 'age'"),
    ],
)
def test_an_unusable_frame_gets_a_message(spoil, message, trial, historical):
    with pytest.raises(DataError, match=message):
        procova(FORMULA, spoil(trial), historical)


def test_a_blank_is_never_quietly_a_label(trial):
    trial["cured"] = np.where(trial.Y > 48, "Yes", "No")
    trial.loc[[3, 4], ["cured", "stage"]] = ""
    with pytest.raises(DataError, match="'cured' is blank in 2 trial rows"):
        procova('I(cured == "Yes") ~ A', trial)
    with pytest.warns(ProcovaWarning, match="'stage' is blank in 2 trial rows"):
        procova("Y ~ A + stage", trial)


def test_a_comparison_with_a_label_that_one_frame_lacks(trial, historical):
    recoded = trial.assign(stage=trial.stage.str.len().astype(str))
    with pytest.warns(ProcovaWarning, match="same in every trial row: column 'stage' has only '1'"):
        procova("Y ~ A + prog(baseline + ifelse(stage == 'III', 1, 0))", recoded, historical)


def test_a_level_lost_with_the_incomplete_rows(trial, historical):
    historical["Y"] = historical["Y"].mask(historical.stage == "III")
    with (
        pytest.warns(MissingDataWarning),
        pytest.raises(DataError, match="among its complete rows"),
    ):
        procova(FORMULA, trial, historical)

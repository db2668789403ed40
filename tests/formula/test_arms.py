import numpy as np
import pandas as pd
import polars as pl
import pytest

from procova import DataError, FormulaError, OptionError, ProcovaError, ProcovaWarning, procova
from tests.support.checks import assert_close


def relabelled(trial, control, treated):
    return trial.assign(A=[(control, treated)[arm] for arm in trial.A])


@pytest.mark.parametrize(
    ("control", "treated", "name"),
    [
        (0, 1, "A"),
        (0.0, 1.0, "A"),
        (False, True, "A[T.True]"),
        (0, -1, "A[T.-1]"),
        ("Placebo", "Drug", "A[T.Drug]"),
        ("CONTROL", "Active", "A[T.Active]"),
        ("control group", "Active", "A[T.Active]"),
    ],
)
def test_the_default_control(control, treated, name, trial):
    fit = procova("Y ~ A + age", relabelled(trial, control, treated))
    assert list(fit.params.index) == ["Intercept", name, "age"]
    assert_close(fit.params, procova("Y ~ A + age", trial).params)


@pytest.mark.parametrize(("control", "treated"), [(1, 2), (2.5, 10)])
def test_the_smallest_number_is_the_control_with_a_warning(control, treated, trial):
    with pytest.warns(ProcovaWarning, match=f"The control is {control}, only because"):
        fit = procova("Y ~ A + age", relabelled(trial, control, treated))
    assert_close(fit.params[f"A[T.{treated}]"], procova("Y ~ A + age", trial).params["A"])


@pytest.mark.parametrize(
    "labels", [("old", "new"), ("Placebo", "Control"), ("Usual care", "Tight control"), ("0", "1")]
)
def test_sort_order_never_decides(labels, trial):
    frame = relabelled(trial, *labels)
    for each in (frame, pl.from_pandas(frame).cast({"A": pl.Categorical})):
        with pytest.raises(OptionError, match="control="):
            procova("Y ~ A", each)
    fit = procova("Y ~ A", frame, control=labels[0])
    assert list(fit.effect().index) == [f"{labels[1]} vs {labels[0]}"]
    assert list(fit.means().index) == list(labels)
    assert_close(fit.effect(), procova("Y ~ A", trial).effect())


@pytest.mark.parametrize(
    ("labels", "categories"),
    [
        (("old", "new"), ["unused", "old", "new"]),
        (("placebo", "drug"), ["drug", "placebo"]),
        ((2, 1), [2, 1]),
    ],
)
def test_a_categorical(labels, categories, trial):
    frame = relabelled(trial, *labels).astype({"A": pd.CategoricalDtype(categories)})
    assert_close(procova("Y ~ A", frame).effect(), procova("Y ~ A", trial).effect())


@pytest.mark.parametrize(
    "term",
    [
        'relevel(factor(A), ref="old")',
        'C(A, Treatment("old"))',
        'factor(A, levels=c("old", "new"))',
    ],
)
def test_the_formula_may_state_the_control(term, trial):
    frame = relabelled(trial, "old", "new")
    assert_close(procova(f"Y ~ {term}", frame).params, procova("Y ~ A", trial).params)
    with pytest.raises(OptionError, match="formula makes 'old' the reference"):
        procova(f"Y ~ {term}", frame, control="new")


def test_control_reverses_the_effect(trial):
    fit = procova("Y ~ A + age", trial, control=1)
    assert list(fit.effect().index) == ["0 vs 1"]
    assert_close(fit.params["A[T.0]"], -procova("Y ~ A + age", trial).params["A"])


def test_numbers_are_arms_never_doses(trial):
    trial["A"] = np.arange(len(trial)) % 4
    assert_close(procova("Y ~ A", trial).means()["estimate"], trial.groupby("A").Y.mean())
    with pytest.raises(FormulaError, match="its own mean"):
        procova("Y ~ I(A * 10)", trial)


def test_treatment_names_a_later_term(trial):
    fit = procova("Y ~ sex + A", trial, treatment="A")
    assert_close(fit.effect(), procova("Y ~ A + sex", trial).effect())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Y ~ age + A", {}, "different values.*treatment="),
        ("Y ~ age", {"treatment": "A"}, "not a term"),
        ("Y ~ A", {"treatment": "arm"}, "no column 'arm'"),
        ("Y ~ A", {"control": 2}, "control=2 is not an arm: column 'A' has 0 and 1"),
        ("Y ~ I(A * age)", {}, "several columns"),
        ("Y ~ A", {"strata": "A"}, "cannot also be in the outcome or the strata"),
    ],
)
def test_a_misread_treatment(formula, options, message, trial):
    with pytest.raises(ProcovaError, match=message):
        procova(formula, trial, **options)


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("placebo ", "only in case or spaces"),
        ("", "blank in 1 trial row"),
        ("Drgu", "has 1 usable row"),
    ],
)
def test_a_mistyped_label_never_becomes_an_arm(label, message, trial):
    frame = relabelled(trial, "Placebo", "Drug")
    frame.loc[0, "A"] = label
    with pytest.raises(DataError, match=message):
        procova("Y ~ A", frame)


def test_one_arm(trial):
    with pytest.raises(DataError, match="only one arm, 1"):
        procova("Y ~ A", trial[trial.A == 1])


def test_sorted_categories_that_hide_a_placebo_warn(trial):
    frame = relabelled(trial, "Placebo + SOC", "Drug + SOC").astype({"A": "category"})
    with pytest.warns(ProcovaWarning, match="reads like one. Pass control="):
        procova("Y ~ A", frame)

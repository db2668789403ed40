"""Bad input to a repeated-measures analysis gets the right result, or a message with a way out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.tree import DecisionTreeRegressor

from procova import (
    DataError,
    FitError,
    FormulaError,
    OptionError,
    ProcovaWarning,
    datasets,
    procova,
    prognostic_model,
)
from tests.support.visits import PLAIN, SCORED, with_empty_rows

TRIAL, HISTORICAL = datasets.simulated_visits(60, 120, seed=2)
LAGGED = PLAIN.replace("us(", "ar1(")
APART = TRIAL[TRIAL["visit"] != 2 + TRIAL["id"] % 2]  # no one has both visits 2 and 3


def labelled(labels):
    return TRIAL.assign(visit=TRIAL["visit"].map(dict(enumerate(labels, start=1))))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("A + us(visit | id) + cs(visit | id)", "one covariance term"),
        ("A * us(visit | id)", "a term of its own"),
        ("A + prog(age + us(visit | id))", "outside prog"),
        ("A + us(visit)", r"us\(visit \| id\)"),
        ("A + us(factor(visit) | id)", "Cannot read"),
        ("A + us(id | id)", "different columns"),
        ("A + adh(visit | id)", "not supported"),
        ("A + (1 | id)", r"write us\(visit \| id\)"),
        ("A + us(visit | sex / id)", "only by arm"),
        ("A + id + us(visit | id)", "cannot be a term"),
        ("A + offset(age) + us(visit | id)", "offset does not apply"),
        ("A:age + visit + us(visit | id)", "mean of its own"),
        ("us(visit | id)", "no treatment"),
    ],
)
@pytest.mark.filterwarnings("ignore::procova.ProcovaWarning")
def test_formulas(right, message):
    with pytest.raises(FormulaError, match=message):
        procova(f"Y ~ {right}", TRIAL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hc": "HC1"}, "does not apply to repeated measures"),
        ({"family": "binomial"}, "does not apply to repeated measures"),
        ({"hc": "KR", "reml": False}, "derived for REML"),
        ({"hc": "KR", "strata": "sex"}, "model-based"),
        ({"fallback": ["ar2"]}, "fallback must be"),
        ({"fallback": ["us"]}, "each once"),
        ({"reml": "no"}, "True or False"),
        ({"id": "age"}, "names 'id' as the participant"),
    ],
)
def test_options(options, message):
    with pytest.raises(OptionError, match=message):
        procova(PLAIN, TRIAL, **options)


@pytest.mark.parametrize("options", [{"hc": "KR"}, {"reml": False}, {"fallback": "cs"}])
def test_its_options_apply_to_nothing_else(options):
    with pytest.raises(OptionError, match="does not apply"):
        procova("Y ~ A", TRIAL[TRIAL["visit"] == 1], **options)


@pytest.mark.parametrize(
    ("trial", "error", "message"),
    [
        (
            pd.concat([TRIAL, TRIAL.head(1).assign(Y=0)]),
            DataError,
            r"one visit \(id 1\).*differ in Y",
        ),
        (TRIAL.assign(A=TRIAL["A"].mask(TRIAL.index == 0, 1 - TRIAL["A"])), DataError, "one arm"),
        (TRIAL.query("not (A == 1 & visit == 3)"), FitError, "No one in arm 1 .* visit 3"),
        (APART, FitError, "no one was seen at both visit 2 and 3.*fallback="),
        (TRIAL[TRIAL["visit"] == 1], DataError, "at least 2"),
        (TRIAL.assign(visit=TRIAL.index), DataError, "the limit is 50"),
        (
            TRIAL.assign(Y=TRIAL["Y"] * (TRIAL["visit"] > 1)),
            FitError,
            "constant.*visit 1.*baseline",
        ),
        (TRIAL.assign(id=TRIAL["id"].mask(TRIAL.index == 3)), DataError, "'id' is missing"),
        (labelled(["Week 1", "week 1", "Week 2", "Week 3"]), DataError, "Spell each visit"),
        (TRIAL.drop(columns="visit"), DataError, "no column 'visit'"),
        (TRIAL.assign(Y=TRIAL["Y"] * 1e200), FitError, "too large or too small"),
    ],
)
def test_data(trial, error, message):
    with pytest.raises(error, match=message):
        procova(PLAIN, trial)


def test_a_stratum_cannot_change():
    with pytest.raises(DataError, match="randomized once.*'late'"):
        procova(PLAIN, TRIAL.assign(late=TRIAL["visit"] > 2), strata="late")


def test_fallbacks_are_tried_in_order_announced_and_use_the_sandwich():
    with pytest.warns(ProcovaWarning, match="both visit 2 and 3.*toeph was used, with HC2"):
        fit = procova(PLAIN, APART, hc="KR", fallback=["toeph", "cs"])
    assert (fit.structure, fit.hc) == ("toeph", "HC2")
    assert_allclose(fit.effect(), procova(PLAIN.replace("us(", "toeph("), APART).effect())
    assert "fallback toeph" in " ".join(fit.summary().as_text().split())
    assert procova(PLAIN, TRIAL, fallback="cs").structure == "us"


def test_a_fit_that_does_not_converge():
    trial = datasets.simulated_visits(8, visits=6, dropout=0)[0]
    with pytest.raises(FitError, match="did not converge.*8 participants.*fallback="):
        procova(PLAIN, trial)
    with pytest.warns(ProcovaWarning, match="fallback cs"):
        assert procova(PLAIN, trial, fallback=["cs"]).structure == "cs"


@pytest.mark.parametrize(
    "labels",
    [
        ["Week 2", "Week 8", "Week 16", "Week 104"],
        ["Day -7", "Day 10", "Week 4", "Month 3"],
        ["C1 D8", "C1 D15", "C2 D1", "C10 D1"],
        ["8", "9", "10", "11"],
        [0.5, 2, 10, 11],
        list(pd.to_datetime(["2020-01-01", "2020-02-01", "2020-11-01", "2021-01-01"])),
    ],
)
def test_visits_are_put_in_the_order_of_time(labels):
    fit = procova(LAGGED, labelled(labels).sample(frac=1, random_state=0))
    expected = procova(LAGGED, TRIAL).effect()
    assert_allclose(fit.effect(), expected, rtol=1e-7)
    assert_allclose(fit.effect(visit=labels[2]), expected.loc[3], rtol=1e-7)


def test_other_text_is_refused_only_where_the_order_matters():
    words = ["start", "middle", "late", "end"]
    trial = labelled(words)
    fit = procova(PLAIN, trial)
    assert_allclose(fit.effect(visit="end"), procova(PLAIN, TRIAL).effect(visit=4))
    assert "give no order" in fit.summary().as_text()
    for call in (
        lambda: procova(LAGGED, trial),
        lambda: procova(PLAIN, trial, fallback="toep"),
        fit.impute,
    ):
        with pytest.raises(DataError, match="order of the visits.*ordered Categorical"):
            call()
    ordered = trial.assign(visit=pd.Categorical(trial["visit"], words, ordered=True))
    assert_allclose(procova(LAGGED, ordered).effect(), procova(LAGGED, TRIAL).effect())


def test_visits_that_differ_between_trial_and_history():
    with pytest.raises(DataError, match="no outcome at visit 4.*It has 1, 2 and 3"):
        procova(SCORED, TRIAL, HISTORICAL[HISTORICAL["visit"] < 4])
    model = prognostic_model("Y ~ age + us(visit | id)", HISTORICAL[HISTORICAL["visit"] < 4])
    with pytest.raises(DataError, match="score is for 'visit' 1, 2 and 3"):
        procova("Y ~ A * visit + prog() + us(visit | id)", TRIAL, model)
    baseline = HISTORICAL.drop_duplicates("id").assign(visit=0, Y=0)
    more = pd.concat([HISTORICAL, baseline]).astype({"visit": str})
    assert_allclose(
        procova(SCORED, TRIAL, more).effect(), procova(SCORED, TRIAL, HISTORICAL).effect()
    )


def test_few_controls_at_a_visit():
    late = HISTORICAL.index[HISTORICAL["visit"] == 4]
    with pytest.warns(ProcovaWarning, match="only 8 historical controls at visit 4"):
        procova(SCORED, TRIAL, HISTORICAL.drop(late[8:]))
    with pytest.raises(FitError, match="score for visit 4 cannot be learned"):
        procova(SCORED, TRIAL, HISTORICAL.drop(late[2:]))
    with pytest.raises(DataError, match="historical data has more than one row"):
        procova(SCORED, TRIAL, pd.concat([HISTORICAL, HISTORICAL.head(1)]))


def test_a_missed_visit_is_no_missing_value():
    gappy = with_empty_rows(TRIAL)
    assert_allclose(procova(PLAIN, gappy, missing="raise").means(), procova(PLAIN, TRIAL).means())
    with pytest.warns(ProcovaWarning, match="No one .* at visit 0"):
        procova(PLAIN, pd.concat([TRIAL, TRIAL.drop_duplicates("id").assign(visit=0, Y=np.nan)]))


def test_an_imputed_covariate_is_the_participants_own_or_their_mean():
    lost = (TRIAL["id"] == 1) | ((TRIAL["id"] == 2) & (TRIAL["visit"] > 1))
    mean = TRIAL[TRIAL["id"] != 1].drop_duplicates("id")["baseline"].mean()
    with pytest.warns(ProcovaWarning, match="Imputed"):
        fit = procova(PLAIN, TRIAL.assign(baseline=TRIAL["baseline"].mask(lost)), missing="impute")
    by_hand = procova(PLAIN, TRIAL.assign(baseline=TRIAL["baseline"].mask(TRIAL["id"] == 1, mean)))
    assert_allclose(fit.impute().means(), by_hand.impute().means())


def test_notes_and_warnings():
    assert (
        "one effect for all visits"
        in procova("Y ~ visit + A + us(visit | id)", TRIAL).summary().as_text()
    )
    assert "one effect" not in procova(PLAIN, TRIAL).summary().as_text()
    with pytest.warns(ProcovaWarning, match="'weight' changes between"):
        procova(f"{PLAIN} + weight", TRIAL.assign(weight=np.sin(TRIAL.index)))
    with pytest.raises(FitError, match="score is collinear"):
        procova(f"{PLAIN} + prog(baseline)", TRIAL, HISTORICAL)
    with pytest.raises(OptionError, match="visit=9 is not a visit"):
        procova(PLAIN, TRIAL).effect(visit=9)
    with pytest.warns(ProcovaWarning, match="Dropped 'twice'"):
        fit = procova(f"{PLAIN} + twice", TRIAL.assign(twice=2 * TRIAL["baseline"]))
    assert_allclose(fit.means(), procova(PLAIN, TRIAL).means())


def test_a_visit_at_which_the_learner_finds_nothing_goes_without_a_score():
    stump = DecisionTreeRegressor(max_depth=2, min_impurity_decrease=1)
    faint = HISTORICAL.assign(
        Y=HISTORICAL["Y"].where(HISTORICAL["visit"] > 1, HISTORICAL["Y"] / 99)
    )
    with pytest.warns(ProcovaWarning, match="Dropped"):
        fit = procova(SCORED, TRIAL, faint, learner=stump)
    unadjusted = TRIAL[TRIAL["visit"] == 1].groupby("A")["Y"].mean()
    assert_allclose(fit.impute().means(visit=1)["estimate"], unadjusted)
    with pytest.raises(FitError, match="same for everyone"):
        procova(SCORED, TRIAL, HISTORICAL.assign(Y=HISTORICAL["Y"] / 99), learner=stump)

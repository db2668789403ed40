"""Models that cannot be fitted, and options that do not apply."""

import numpy as np
import pandas as pd
import pytest

from procova import DataError, FitError, ProcovaError, ProcovaWarning, procova, prognostic_model
from tests.support.checks import FORMULA, assert_same_effect
from tests.support.trials import people

TRIAL, HISTORICAL = people(120), people(200, arms=1)


def test_fewer_rows_than_coefficients(trial, historical):
    with pytest.raises(FitError, match="historical data has 4 coefficients but only 4 usable rows"):
        procova("Y ~ A + prog(age + bmi + baseline)", trial, historical.head(4))
    with pytest.raises(FitError, match="trial data has 4 coefficients but only 4 usable rows"):
        procova(f"{FORMULA} + bmi", trial.groupby("A").head(2), historical)


def test_a_constant_score(trial, historical):
    with pytest.raises(FitError, match="score is constant"):
        procova("Y ~ A + prog(age)", trial.assign(age=61.3), historical)
    unrelated = pd.DataFrame({"age": [0.1, 0.7] * 10, "Y": np.repeat(np.arange(10) / 7, 2)})
    with pytest.raises(FitError, match="score is constant"):
        procova("Y ~ A + prog(age)", trial, unrelated)
    with pytest.warns(ProcovaWarning, match="redundant"), pytest.raises(FitError, match="constant"):
        procova("Y ~ A + prog(age)", trial, historical.assign(age=50))


@pytest.mark.parametrize(
    "right", ["A + w1 + w2 + prog(w1 + w2)", "A + prog(w1) + w1", "A * prog(site) + site"]
)
@pytest.mark.parametrize("left", ["y", "Surv(time, status)"])
def test_a_score_collinear_with_the_other_terms(left, right):
    right = right if left == "y" else right.replace("*", "+")
    with pytest.raises(FitError, match="score is collinear"):
        procova(f"{left} ~ {right}", TRIAL, HISTORICAL)


def test_a_redundant_column_inside_prog_is_dropped(trial, historical):
    with pytest.warns(ProcovaWarning, match=r"Dropped 'I\(age \+ baseline\)'"):
        fit = procova("Y ~ A + prog(baseline + age + I(age + baseline) + stage)", trial, historical)
    assert_same_effect(fit, procova(FORMULA, trial, historical))
    assert "I(age + baseline)" not in fit.prognostic.params
    assert "redundant" in str(fit.summary())


def test_a_redundant_covariate_is_dropped_only_if_the_effect_is_unharmed():
    with pytest.warns(ProcovaWarning, match="Dropped 'twice' and 'A:twice'"):
        fit = procova("y ~ A * (x + twice) + prog(w1)", TRIAL.eval("twice = 2 * x"), HISTORICAL)
    assert_same_effect(fit, procova("y ~ A * x + prog(w1)", TRIAL, HISTORICAL))
    with pytest.raises(FitError, match="effect of 'A' cannot be estimated.*'dose'"):
        procova("y ~ A + dose", TRIAL.eval("dose = 10 * A"))
    with pytest.raises(FitError, match=r"cannot be estimated.*A:site\[T.south\]"):
        procova("y ~ A * site", TRIAL.query("not (site == 'south' and A == 0)"))


@pytest.mark.parametrize("hc", ["HC2", "HC3"])
def test_leverage_one(hc):
    trial = TRIAL.assign(site=TRIAL.site.mask(TRIAL.index == 7, "west"))
    with pytest.raises(FitError, match=r"leverage is 1 in 1 trial row \(index 7\)"):
        procova("y ~ A + site", trial, hc=hc)
    assert "fits 1 row exactly" in str(procova("y ~ A + site", trial).summary())


def test_outcomes_with_nothing_left_to_vary():
    with pytest.raises(DataError, match="constant"):
        procova("y ~ A + w1", TRIAL.assign(y=3.0))
    with pytest.raises(FitError, match="fits the outcome exactly"):
        procova("y ~ A + copy", TRIAL.eval("copy = y / 3 + 1"))
    with pytest.raises(FitError, match="exactly in arm 0"):
        procova("y ~ A", TRIAL.eval("y = y * A + 0.1"))


@pytest.mark.parametrize("role", ["trial", "historical"])
@pytest.mark.parametrize(
    ("family", "spoil", "culprit"),
    [
        ("binomial", lambda f: (f.w1 > 0.2) * 1, "w1"),
        ("binomial", lambda f: f.event * (f.site != "south"), r"site\[T.south\]"),
        ("binomial", lambda f: f.event | (f.site == "east"), "site"),
        ("poisson", lambda f: f["count"] * (f.site != "north"), r"site\[T.north\]"),
    ],
)
def test_separation_names_the_term(role, family, spoil, culprit):
    frames = {
        "trial": TRIAL.assign(out=TRIAL.event),
        "historical": HISTORICAL.assign(out=HISTORICAL.event),
    }
    frames[role]["out"] = spoil(frames[role])
    has_limit = role == "trial" and culprit != "w1"
    expected = (pytest.warns, ProcovaWarning) if has_limit else (pytest.raises, FitError)
    with expected[0](expected[1], match=f"The {role} data shows separation: .*{culprit}"):
        procova("out ~ A + w1 + site + prog(w1 + w2 + site)", **frames, family=family)


@pytest.mark.parametrize(
    ("family", "values", "message"),
    [
        ("binomial", TRIAL.event + 1, r"must be 0 or 1.*is 2 in .*I\(out == <code>\)"),
        ("binomial", TRIAL.event / 2, "must be 0 or 1"),
        ("binomial", 0, "no events"),
        ("poisson", TRIAL.event - 1, "negative: -1 in"),
        ("poisson", TRIAL["count"] * TRIAL.A, "Arm 0 has no events"),
    ],
)
def test_an_outcome_that_its_family_cannot_fit(family, values, message):
    with pytest.raises(ProcovaError, match=message):
        procova("out ~ A + w1", TRIAL.assign(out=values), family=family)


def test_a_covariate_made_from_the_historical_outcome_warns():
    with pytest.warns(ProcovaWarning, match="fits the historical outcome exactly"):
        prognostic_model("y ~ .", HISTORICAL[["y", "w1"]].eval("change = y - w1"))


def test_a_rate_given_as_a_count_warns():
    with pytest.warns(ProcovaWarning, match="not a whole number.*offset"):
        procova("I(count / exposure) ~ A", TRIAL, family="poisson")


def test_treated_rows_in_the_historical_data(trial, historical):
    historical.loc[[4, 6], "A"] = 1
    with pytest.raises(DataError, match=r"controls only.*2 historical rows \(index 4 and 6\)"):
        procova(FORMULA, trial, historical)
    assert procova(FORMULA, trial, historical.drop(columns="A")).nobs == len(trial)
    with pytest.raises(ProcovaError, match="treatment 'A' cannot be inside"):
        procova("Y ~ A + prog(age + A)", trial, historical.drop(columns="A"))


@pytest.mark.parametrize("share", [1, 0.6])
def test_historical_data_that_repeats_the_trials_controls(share, trial, historical):
    repeated = trial[trial.A == 0].sample(frac=share, random_state=0)
    with pytest.warns(ProcovaWarning, match=f"{len(repeated)} of the trial's 60 control rows"):
        procova(FORMULA, trial, pd.concat([historical, repeated]))


@pytest.mark.parametrize("size", [100, 300, 1000, 3000])
def test_a_narrow_trial_within_a_broad_history_is_no_repeat(size):
    trial, historical = people(600), people(size, arms=1)
    historical["w1"] = (historical.w1**3 * size / 10).round()
    trial["w1"] = (trial.w1 * size / 100).round()
    fit = procova("event ~ A + prog(w1)", trial, historical)
    assert "repeated" not in str(fit.summary())


def test_rows_that_match_by_chance_are_not_repeats():
    fit = procova("event ~ A + prog(site)", TRIAL, HISTORICAL, family="binomial")
    assert "repeated" not in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ A + prog(w1)", {"hc": "hc3"}, "Did you mean 'HC3'"),
        ("y ~ A + prog(w1)", {"cov_type": "HC3"}, 'Write hc="HC3"'),
        ("y ~ A + prog(w1)", {"family": "logistic"}, "family must be"),
        ("y ~ A + prog(w1)", {"missing": "omit"}, "missing must be"),
        ("y ~ A + prog(w1)", {"center": "yes"}, "center must be"),
        ("y ~ A + prog(w1)", {"seed": -1}, "seed must be"),
        ("y ~ A + prog(w1)", {"strata": TRIAL.site}, "strata must be"),
        ("y ~ A + prog(w1)", {"strata": "centre"}, "no column 'centre'"),
        ("y ~ A + prog(w1)", {"treatment": TRIAL.A}, "treatment must be"),
        ("y ~ A + prog(w1)", {"historical": None}, "none were given"),
        (
            "y ~ A + prog(w1)",
            {"historical": HISTORICAL[["w1"]]},
            "historical data has no column 'y'",
        ),
        (
            "y ~ A + prog(w1)",
            {"learner": "forest", "cov_type": "estimated"},
            "'forest' has none",
        ),
        ("y ~ A", {"historical": None, "center": True}, "center=True applies to a score"),
        ("y ~ A", {"historical": None, "learner": "ridge"}, "learner= applies to a score"),
        ("y ~ A", {"historical": None, "cov_type": "estimated"}, "no first stage"),
        ("Surv(time, status) ~ A + prog(w1)", {"family": "poisson"}, "does not apply"),
        ("Surv(time, status) ~ A + prog(w1)", {"hc": "HC1"}, "does not apply"),
        ("Surv(time, status) ~ A + prog(w1)", {"center": True}, "does not apply"),
        ("Surv(time, status) ~ A + prog(w1)", {"cov_type": "estimated"}, "no estimated covariance"),
        ("Surv(time, status) ~ A + prog(w1) + offset(x)", {}, "does not apply"),
    ],
)
def test_an_option_is_never_ignored(formula, options, message):
    with pytest.raises(ProcovaError, match=message):
        procova(formula, TRIAL, **{"historical": HISTORICAL} | options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ A + prog(w1)", {}, "nothing inside"),
        ("y ~ A + prog()", {"learner": "ridge"}, "already fitted"),
        ("event ~ A + prog()", {"family": "binomial"}, "family is gaussian"),
        ("w1 ~ A + prog()", {}, "outcome's 'w1' cannot be inside"),
    ],
)
def test_a_model_that_does_not_suit_the_analysis(formula, options, message):
    with pytest.raises(ProcovaError, match=message):
        procova(formula, TRIAL, prognostic_model("y ~ w1", HISTORICAL), **options)


def test_empty_and_tiny_strata():
    with pytest.raises(DataError, match="empty: site='south' has 0 in arm 1"):
        procova("y ~ A", TRIAL.query("not (site == 'south' and A == 1)"), strata="site")
    trial = TRIAL.sort_values("A").assign(pair=np.arange(120) % 60)
    with pytest.raises(DataError, match="pair=0 has 1 in arm 0"):
        procova("y ~ A", trial, strata="pair")
    with pytest.warns(ProcovaWarning, match="small.*rare=True has 2 in arm 0"):
        procova("y ~ A", trial.eval("rare = pair < 2"), strata="rare")


def test_several_strata_columns_are_their_combinations():
    trial = people(400).eval("high = x > 0")
    combined = trial.assign(both=trial.site + trial.high.astype(str))
    assert_same_effect(
        procova("y ~ A", trial, strata=["site", "high"]), procova("y ~ A", combined, strata="both")
    )


def test_allocation_that_differs_between_strata():
    trial = people(400).assign(z=np.arange(400) // 200)
    trial["A"] = np.where(trial.z, trial.index % 4 > 0, trial.index % 2) * 1
    with pytest.warns(ProcovaWarning, match="control has 25% to 50%"):
        procova("y ~ A", trial, strata="z")


def test_a_fitted_model_gets_the_checks_that_its_data_would():
    with pytest.raises(DataError, match="controls only, but 'A' is 1"):
        procova("y ~ A + prog()", TRIAL, prognostic_model("y ~ w1", people(200)))
    with pytest.raises(DataError, match="60 of the trial's treated rows are repeated"):
        procova("y ~ A + prog()", TRIAL, prognostic_model("y ~ w1", TRIAL.drop(columns="A")))
    with pytest.warns(ProcovaWarning, match="60 of the trial's 60 control rows"):
        procova("y ~ A + prog()", TRIAL, prognostic_model("y ~ w1", TRIAL[TRIAL.A == 0]))


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_the_name_of_a_lone_level_does_not_decide_whether_there_is_a_result(outcome, family):
    lone = TRIAL.query("A == 0 and count > 0").index[0]
    first, last = (TRIAL.assign(site=TRIAL.site.mask(TRIAL.index == lone, name)) for name in "az")
    with pytest.warns(ProcovaWarning, match="standard error of 'Intercept' is 0"):
        fit = procova(f"{outcome} ~ A + site", first, family=family)
    assert_same_effect(fit, procova(f"{outcome} ~ A + site", last, family=family))
    assert np.isfinite(fit.tidy()).all(axis=None)


def test_a_covariate_that_is_not_from_baseline_warns():
    with pytest.warns(ProcovaWarning, match="'product' is constant in arm 0 only"):
        procova("y ~ A + x + product", TRIAL.eval("product = A * x"))
    with pytest.warns(ProcovaWarning, match="'y' leads the outcome"):
        procova("I(y - x) ~ A + prog(y + w1)", TRIAL, HISTORICAL)

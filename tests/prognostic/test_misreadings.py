"""Right numbers that a reader could take for other ones are named, warned of or refused."""

import numpy as np
import pandas as pd
import pytest

from procova import (
    DataError,
    OptionError,
    ProcovaWarning,
    ate,
    datasets,
    power,
    procova,
    prognostic_model,
    sdd,
)
from procova.display.layout import Facts, Grid
from procova.display.numbers import format_estimate, p_value
from tests.support.checks import FORMULA, assert_close
from tests.support.trials import people

TRIAL, PAST = people(300), people(300, arms=1)


def text_of(summary):
    return " ".join(str(summary).split())


def effect_table(summary):
    grids = [block for block in summary._blocks if isinstance(block, Grid)]
    return next(grid for grid in grids if "effect" in grid.title.lower())


def test_a_stratified_hazard_ratio_is_not_called_marginal(tmp_path):
    formula = "Surv(time, status) ~ A + prog(w1 + w2)"
    plain, stratified = (procova(formula, TRIAL, PAST, strata=each) for each in (None, "site"))
    assert "marginal hazard ratio" in text_of(plain.summary())
    assert "the arm alone, stratified by site, would" in text_of(stratified.summary())
    stratified.report(tmp_path / "out.html")
    assert "marginal" not in (tmp_path / "out.html").read_text(encoding="utf-8").lower()


@pytest.mark.parametrize("labels", [("Standard", "Active"), ("Usual", "new")])
def test_categories_in_the_alphabets_order_get_a_warning(labels):
    def arms(order, **options):
        return TRIAL.assign(A=pd.Categorical(np.take(labels, TRIAL["A"]), order, **options))

    with pytest.warns(ProcovaWarning, match="their order is the alphabet's"):
        flipped = procova("y ~ A", arms(labels[::-1]))
    assert "Pass control= to settle it" in text_of(flipped.summary())
    assert flipped.control == labels[1]
    assert procova("y ~ A", arms(labels[::-1]), control=labels[0]).control == labels[0]
    assert procova("y ~ A", arms(labels[::-1], ordered=True)).control == labels[1]


@pytest.mark.parametrize("name", ["A", "arms", "TRT01P", "Treatment", "treatment_group"])
def test_a_later_term_that_is_named_like_the_arms_gets_a_warning(name):
    trial = TRIAL.rename(columns={"A": name})
    with pytest.warns(ProcovaWarning, match=f"'event', is taken as the treatment, though '{name}'"):
        fit = procova(f"y ~ event + {name}", trial)
    assert fit.treatment == fit.glance()["treatment"].item() == "event"
    assert procova(f"y ~ event + {name}", trial, treatment=name).treatment == name
    assert procova(f"y ~ {name} + event", trial).treatment == name


@pytest.mark.parametrize("outcome", ["log(Y)", "I(log10(Y))", "np.log1p(Y)", "I(log(Y) - 1)"])
def test_a_ratio_of_mean_logarithms_is_refused(outcome, trial):
    fits = procova(f"{outcome} ~ A + age", trial), ate(f"{outcome} ~ A | age", trial)
    for fit in fits:
        with pytest.raises(OptionError, match="geometric means"):
            fit.effect("ratio")
    assert procova("logged ~ A", trial.rename(columns={"Y": "logged"})).effect("ratio").size


def test_a_confidence_level_in_place_of_alpha_is_refused(trial):
    fit = procova("Y ~ A", trial)
    for ask in (fit.conf_int, lambda alpha: fit.effect(alpha=alpha)):
        with pytest.raises(OptionError, match="For a 95% interval write alpha=0.05"):
            ask(0.95)


@pytest.mark.parametrize("formula", ["y ~ w1 + w2", "count ~ site + x"])
def test_validating_on_the_training_rows_or_the_treated_gets_a_warning(formula):
    model = prognostic_model(formula, PAST)
    with pytest.warns(ProcovaWarning, match="200 of these 200 rows are among those"):
        model.validate(PAST[:200])
    with pytest.warns(ProcovaWarning, match="'A' has 0 and 1 in the validation data"):
        model.validate(TRIAL)


def test_new_rows_that_match_by_chance_get_none():
    assert prognostic_model("event ~ site", PAST).validate(people(200, arms=1)).nobs == 200


@pytest.mark.parametrize(
    ("formula", "family", "asked"),
    [
        ("y ~ A + prog(w1)", "gaussian", {"margin": -1, "method": "ye"}),
        ("event ~ A + prog(w1)", "binomial", {"margin": 0.8, "contrast": "odds_ratio"}),
        ("Surv(time, status) ~ A + prog(w1)", "gaussian", {"margin": 0.8}),
    ],
)
def test_a_summary_leads_with_the_effect_that_was_asked_for(formula, family, asked):
    fit, asked = procova(formula, TRIAL, PAST, family=family), asked | {"alternative": "greater"}
    (effect,), summary = fit.effect(**asked).itertuples(), fit.summary(**asked)
    table = effect_table(summary)
    ((*_, interval, _, p),) = table.rows
    assert interval == f"[{format_estimate(effect.conf_low, effect.std_error)}, inf]"
    assert p == p_value(effect.p_value)
    assert f"the effect is greater than {asked['margin']}" in table.footnote
    facts = next(block for block in summary._blocks if isinstance(block, Facts))
    assert ("Ye's variance" in dict(facts.items).get("Inference", "")) == ("method" in asked)


@pytest.mark.filterwarnings("ignore:The trial's outcomes contradict")
def test_so_do_the_other_methods_summaries():
    asked = {"margin": 1.5, "alternative": "less"}
    fits = [
        ate("Y ~ D | age + severity", datasets.simulated_cohort(300)),
        sdd("Y ~ T | age", *datasets.simulated_narrow_trial(), pre="Y0", method="cdd", draws=20),
    ]
    for fit in fits:
        table = effect_table(fit.summary(**asked))
        assert table.rows[0][-1] == p_value(fit.effect(**asked)["p_value"].iloc[0])
        assert "the effect is less than 1.5" in table.footnote


def test_a_covariate_in_another_unit_gets_a_note(trial, historical):
    assert "historical range" not in text_of(procova(FORMULA, trial, historical).summary())
    in_months = procova(FORMULA, trial.assign(age=12 * trial["age"]), historical)
    assert "outside the historical range of age." in text_of(in_months.summary())


def test_a_plan_names_its_method_and_takes_a_models_file(tmp_path):
    model = prognostic_model("event ~ w1 + w2", PAST, family="binomial")
    model.save(tmp_path / "model.json")
    plans = [power(0.1, 500, model=each) for each in (model, tmp_path / "model.json")]
    assert_close(*(plan.power for plan in plans))
    assert "method='schuler'" in repr(plans[0])


@pytest.mark.parametrize("column", ["Y", "age"])
def test_a_vast_code_for_missing_is_named(column, trial, historical):
    trial = trial.astype({column: float})
    trial.loc[[3, 5], column] = 8.99e307  # Stata's
    with pytest.raises(DataError, match=rf"'{column}' is beyond 1e\+300 in 2 trial rows"):
        procova(FORMULA, trial, historical)

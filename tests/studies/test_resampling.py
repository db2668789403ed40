"""Every analysis, simulated from a user's own controls."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.duration.hazard_regression import PHReg
from typer.testing import CliRunner

from procova import (
    DataError,
    FormulaError,
    OptionError,
    ProcovaWarning,
    datasets,
    procova,
    prognostic_model,
    read_table,
    simulate,
)
from procova.cli import app
from procova.studies.runner import stream
from tests.studies.test_batches import work_of
from tests.support.checks import assert_close
from tests.support.real_data import data_file

pytestmark = pytest.mark.filterwarnings("ignore::procova.ProcovaWarning")
RANDOM = np.random.default_rng(0)


def with_outcomes(frame):
    size = len(frame)
    happens = RANDOM.weibull(1.5, size) * np.exp((frame.Y - 48) / 15)
    ends = RANDOM.uniform(0.3, 2.5, size)
    grades = pd.cut(frame.Y, [-np.inf, 38, 46, 55, np.inf], labels=["none", "mild", "bad", "worst"])
    return frame.assign(
        time=np.minimum(happens, ends),
        event=happens <= ends,
        CNSR=np.where(happens <= ends, 0, 2),
        grade=grades,
        visits=RANDOM.negative_binomial(2, 1 / (1 + np.exp(frame.Y / 50))),
        good=(frame.Y > 48) * 1,
        ward=RANDOM.integers(60, size=size),
    )


CONTROLS = with_outcomes(datasets.simulated_trial(4, 1000)[1].drop(columns="A"))
VISITS = datasets.simulated_visits(4, 300, dropout=0)[1].sample(frac=1, random_state=0)
MMRM = "Y ~ A * visit + prog(baseline + age) * visit + us(visit | id)"


@pytest.fixture
def draw(monkeypatch):
    def one(data, formula, n, n_historical=0, **options):
        work = work_of(data, formula, monkeypatch, 40, 40 if "prog" in formula else 0, **options)
        return getattr(work, "single", work).generator(np.random.default_rng(1), n, n_historical)

    return one


@pytest.mark.parametrize(
    ("data", "formula", "options", "of_draws"),
    [
        (CONTROLS, "Surv(time, event) ~ A + prog(baseline) + strata(sex)", {}, {"dropout": 0.2}),
        (CONTROLS, "Surv_CNSR(time, CNSR) ~ A + age", {}, {}),
        (CONTROLS, "grade ~ A + prog(baseline)", {"family": "ordinal"}, {"dropout": 0.1}),
        (CONTROLS, "visits ~ A + prog(baseline)", {"family": "negative_binomial"}, {}),
        (CONTROLS, "Y ~ A + prog(age)", {"strata": "sex", "randomization": "minimization"}, {}),
        (CONTROLS, "Y ~ A + prog(baseline)", {"cluster": "ward", "average": "cluster"}, {}),
        (CONTROLS, "Y ~ A + prog(age)", {"missing_outcome": "weight"}, {"dropout": 0.2}),
        (CONTROLS, "Y ~ A + age", {"missing_outcome": "weight", "strata": "sex"}, {}),
        (VISITS, MMRM, {}, {"dropout": 0.3}),
        (VISITS, MMRM, {"reml": False, "fallback": ["cs"], "hc": "classical"}, {}),
    ],
)
def test_a_replicate_is_procovas_analysis_of_its_draw(
    data, formula, options, of_draws, monkeypatch
):
    n = 20 if "cluster" in options else 80
    arguments = {"n": n, "n_historical": n, "effect": 0.6, **options, **of_draws}
    study = simulate(data, formula=formula, replicates=1, **arguments)
    (row,) = study.table.dropna(subset="truth").itertuples()

    random = stream(0, f"resampled, n = {n}, n_historical = {n}", 0).spawn(1)[0]
    trial, past = work_of(data, formula, monkeypatch, **arguments).draw(random)
    hc = str(study).partition('hc="')[2].partition('"')[0]
    fit = procova(formula, trial, past if "prog" in formula else None, **options | {"hc": hc})
    truth, expected = 0.6, fit.effect().iloc[-1]
    if "Surv" in formula or options.get("family") == "ordinal":
        truth, expected = (np.log if "Surv" in formula else special.logit)(0.6), fit.tidy().iloc[0]
    error = row.mean_se_fixed if np.isnan(row.mean_se_estimated) else row.mean_se_estimated
    assert_close([row.truth, row.mean_estimate, error], [truth, *expected.iloc[:2]])
    assert row.power == (expected.p_value < 0.05)


@pytest.mark.parametrize(("ratio", "dropout"), [(0.6, 0), (1.7, 0), (0.6, 0.3)])
def test_a_time_to_event_has_the_chosen_hazard_ratio(ratio, dropout, draw):
    formula = "Surv(time, event) ~ A"
    trial, _ = draw(CONTROLS, formula, 20_000, effect=ratio, dropout=dropout)
    assert trial.event.dtype == bool
    early = np.minimum(trial.time, 0.7), trial.event & (trial.time < 0.7)
    for time, event in [(trial.time, trial.event), early]:  # the hazards are proportional
        fit = PHReg(time, trial[["A"]], event).fit()
        assert abs(fit.params[0] - np.log(ratio)) < 3 * fit.bse[0] < 0.1
    by_arm = trial.groupby("A").apply(lambda arm: arm.time.corr(arm.Y), include_groups=False)
    assert by_arm.min() > 0.25  # the covariates still predict the time


def test_the_hazard_ratio_holds_within_strata_of_a_real_trial(draw):
    controls = read_table(data_file("ACTG175.rda")).query("arms == 0")
    trial, _ = draw(controls, "Surv(days, cens) ~ A + strata(strat)", 20_000, effect=0.5)
    fit = PHReg(trial.days, trial[["A"]], trial.cens, strata=trial.strat).fit()
    assert abs(fit.params[0] - np.log(0.5)) < 3 * fit.bse[0] < 0.1


def test_treatment_leaves_censoring_alone_and_dropout_adds_to_it(draw):
    formula = "Surv(time, event) ~ A"
    trial, _ = draw(CONTROLS, formula, 20_000, effect=0.5)
    fit = PHReg(trial.time, trial[["A"]], ~trial.event).fit()
    assert abs(fit.params[0]) < 3 * fit.bse[0] < 0.1

    whole, lost = (draw(CONTROLS, formula, 20_000, effect=1, dropout=d)[0] for d in (0, 0.4))
    assert set(whole.time) <= set(CONTROLS.time)
    staying = 0.6 ** (whole.time / CONTROLS.time.max())
    assert (lost.time == whole.time).mean() == pytest.approx(staying.mean(), abs=0.01)
    assert not lost.event[lost.time < whole.time].any()


@pytest.mark.parametrize("chance", [0.35, 0.5, 0.7])
def test_an_ordinal_outcome_has_the_chosen_probability(chance, draw):
    trial, _ = draw(CONTROLS, "grade ~ A", 20_000, family="ordinal", effect=chance)
    assert trial.grade.dtype == CONTROLS.grade.dtype
    control, treated = (arm.grade.cat.codes for _, arm in trial.groupby("A"))
    higher = stats.mannwhitneyu(treated, control).statistic / 10_000**2
    assert higher == pytest.approx(chance, abs=0.015)


def test_participants_are_drawn_with_all_their_visits(draw):
    data = VISITS.assign(who=VISITS.id, was=VISITS.Y)
    effect = {1: 0, 2: 1, 3: 1, 4: 5}
    trial, past = draw(data, MMRM, 6000, 100, effect=effect, dropout=0.3)
    people = trial.groupby("id")
    assert (people.size() == 4).all()
    assert (people[["who", "A"]].nunique() == 1).all(axis=None)
    assert (people.ngroups, past.id.nunique(), past.Y.isna().sum()) == (6000, 100, 0)
    assert set(trial.who).isdisjoint(past.who)
    assert set(trial.id).isdisjoint(past.id)
    seen = trial.dropna()
    assert_close(seen.Y - seen.was, seen.A * seen.visit.map(effect))
    stayed = trial.pivot(index="id", columns="visit", values="Y").notna()
    assert (np.diff(stayed * 1) <= 0).all()
    assert stayed.mean().tolist() == pytest.approx(0.7 ** (np.arange(1, 5) / 4), abs=0.02)


def test_dropout_loses_that_share_of_the_trials_outcomes(draw):
    trial, past = draw(CONTROLS, "good ~ A + prog(age)", 20_000, 100, effect=0.1, dropout=0.25)
    assert trial.good.isna().groupby(trial.A).mean().tolist() == pytest.approx([0.25] * 2, abs=0.02)
    assert past.good.notna().all()


def test_taking_lost_outcomes_as_failures_shrinks_the_effect():
    options = {"effect": 0.3, "dropout": 0.5, "n": 1000, "n_historical": 0, "replicates": 10}
    table = simulate(
        CONTROLS, formula="good ~ A", family="binomial", missing_outcome=0, **options
    ).table
    row = table.iloc[-1]
    assert abs(row.bias + 0.15) < 3 * row.bias_mcse < 0.05


def test_minimization_balances_the_margins_and_not_the_cells(draw):
    options = {"strata": ["sex", "stage"], "randomization": "minimization", "probability": 1}
    trial, _ = draw(CONTROLS, "Y ~ A", 900, ratio=2, **options)

    def excess(*by):
        return (trial.A - 2 / 3).groupby([trial[name] for name in by]).sum().abs().max()

    assert max(excess("sex"), excess("stage")) <= 2 < excess("sex", "stage")


def test_clusters_are_drawn_and_randomized_whole(draw):
    data = CONTROLS.assign(was=CONTROLS.ward, region=CONTROLS.ward % 2)
    trial, past = draw(data, "Y ~ A + prog(age)", 50, 30, cluster="ward", strata="region")
    wards = trial.groupby("ward")
    assert (wards.ngroups, past.ward.nunique()) == (50, 30)
    assert (wards[["was", "A"]].nunique() == 1).all(axis=None)
    assert (wards.size() == wards.was.first().map(data.ward.value_counts())).all()
    assert set(trial.was).isdisjoint(past.was)
    assert (wards.first().groupby("region").A.agg(lambda a: abs(2 * a.sum() - len(a))) <= 1).all()


def test_a_locked_score_and_a_subset(tmp_path):
    model = prognostic_model("Y ~ baseline + age", datasets.simulated_trial(seed=5)[1])
    model.save(tmp_path / "model.json")
    options = {"formula": "Y ~ A + prog()", "effect": 2, "n": 100, "replicates": 400}
    youngest = 50
    table = simulate(CONTROLS, model=model, subset="age >= youngest", **options).table
    older = CONTROLS[CONTROLS.age >= youngest]
    from_file = simulate(older, model=tmp_path / "model.json", **options).table
    assert_close(table.mean_se_estimated, from_file.mean_se_estimated)
    row = table.iloc[1]
    assert 0.91 < row.coverage_estimated < 0.98
    assert row.empirical_sd < 0.85 * row.unadjusted_empirical_sd


def test_reused_clusters_are_named():
    with pytest.warns(ProcovaWarning, match="up to 80 clusters and the data has 60"):
        simulate(CONTROLS, formula="Y ~ A", cluster="ward", effect=1, **SIZES)


SIZES = {"n": 40, "n_historical": 40, "replicates": 1}
MINIMIZED = {"randomization": "minimization", "strata": "sex"}
SURVIVAL = "Surv(time, event) ~ A"


@pytest.mark.parametrize(
    ("scenario", "formula", "options", "error", "message"),
    [
        ("D-5", "I(Y) ~ A", {"dropout": 0.1}, OptionError, "dropout= applies to resampling"),
        ("D-5", "I(Y) ~ A", {"subset": "W1 > 0"}, OptionError, "subset= applies to resampling"),
        (CONTROLS, "Y ~ A", {"dropout": 20}, OptionError, "such as 0.2"),
        (CONTROLS, "Y ~ A", {"probability": 0.9}, OptionError, "applies to randomization"),
        (CONTROLS, "Y ~ A", {**MINIMIZED, "probability": 0.2}, OptionError, "from 0.5 to 1"),
        (CONTROLS, "Y ~ A", {**MINIMIZED, "ratio": 1.03}, OptionError, "small whole numbers"),
        (CONTROLS, "Y ~ A", {"randomization": "minimization"}, OptionError, "needs its factors"),
        (CONTROLS, "Y ~ A", {"effect": {1: 2}}, OptionError, "needs repeated measures"),
        (CONTROLS, "Y ~ A", {"cluster": "stage"}, DataError, "8 clusters or more, not 3"),
        (CONTROLS, "Y ~ A", {"cluster": "ward", "strata": "sex"}, DataError, "in one stratum"),
        (CONTROLS, "Y ~ A + prog()", {"model": 3}, OptionError, "PrognosticModel or its file"),
        (CONTROLS, SURVIVAL, {"effect": 0}, OptionError, "No effect is 1"),
        (CONTROLS, SURVIVAL, {"cluster": "ward"}, OptionError, "does not apply"),
        (CONTROLS, "Surv(time) ~ A", {"dropout": 0.1}, DataError, "no control is censored"),
        (CONTROLS, "Surv(time, time < 1) ~ A", {}, FormulaError, "in both"),
        (
            CONTROLS,
            "grade ~ A",
            {"family": "ordinal", "effect": 0},
            OptionError,
            "0.5 is no effect",
        ),
        (VISITS, MMRM, {"effect": {4: 3}}, OptionError, "lacks 1, 2 and 3"),
        (VISITS, MMRM, {"family": "binomial"}, OptionError, "does not apply"),
    ],
)
def test_refusals(scenario, formula, options, error, message):
    with pytest.raises(error, match=message):
        simulate(scenario, formula=formula, **SIZES | {"effect": 1} | options)


def test_the_command(tmp_path):
    VISITS.to_csv(tmp_path / "visits.csv", index=False)
    CONTROLS.to_csv(tmp_path / "controls.csv", index=False)
    prognostic_model("Y ~ age", datasets.simulated_trial(seed=5)[1]).save(tmp_path / "model.json")

    def run(name, *flags):
        flags = [str(tmp_path / name), "--n=30", "--replicates=1", "--json", *flags]
        result = CliRunner().invoke(app, ["simulate", *flags])
        return [row["mean_estimate"] for row in json.loads(result.stdout)["table"]]

    def direct(name, **options):
        return simulate(tmp_path / name, n=30, replicates=1, **options).table.mean_estimate

    effect = {1: 0, 2: 1, 3: 2, 4: 3}
    flags = [f"--effect={visit}={size}" for visit, size in effect.items()]
    assert_close(
        run("visits.csv", f"--formula={MMRM}", "--n-historical=60", "--dropout=0.2", *flags),
        direct("visits.csv", formula=MMRM, n_historical=60, dropout=0.2, effect=effect),
    )
    options = {"formula": "Y ~ A + prog()", "model": tmp_path / "model.json", "effect": -2}
    for design in [{"cluster": "ward", "average": "cluster"}, {**MINIMIZED, "probability": 0.9}]:
        given = options | design | {"subset": "age > 45"}
        flags = [f"--{name}={value}" for name, value in given.items()]
        assert_close(run("controls.csv", *flags), direct("controls.csv", **given))

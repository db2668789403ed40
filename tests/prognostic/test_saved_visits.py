"""A score for each visit: its file, what that reveals, and the plan for one visit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from procova import (
    DataError,
    OptionError,
    load_model,
    procova,
    prognostic_model,
    rbridge,
    sample_size,
)
from procova.prognostic.score.file.dropouts import Dropouts
from procova.prognostic.score.file.envelope import fingerprint
from tests.support.checks import assert_close, assert_same_covariance
from tests.support.trials import people

pytestmark = pytest.mark.filterwarnings("ignore::procova.MissingDataWarning")
BY_VISIT = Path(__file__).parents[1] / "reference" / "model_version_2_by_visit.json"
ANALYSIS = "y ~ A * week + prog() * week + us(week | id)"


def visits(rows, arms, leaving=0.1):
    random, base = np.random.default_rng(rows), people(rows, arms)
    base["id"] = [f"{arms}-{row}" for row in range(rows)]
    frames = [
        base.assign(week=week, y=base.y * week / 8 + random.normal(size=rows))[
            np.arange(rows) >= round(leaving * rows) * position
        ]
        for position, week in enumerate([4, 8, 12])
    ]
    return pd.concat(frames, ignore_index=True)


TRIAL, HISTORICAL = visits(80, 2), visits(100, 1)
ONE_LEAVES = visits(100, 1, 0).query("not (id == '1-7' and week == 12)")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def test_a_file_by_visit_opens_for_good():
    """Never regenerate this file or these numbers: users hold files like it."""
    model = load_model(BY_VISIT)
    assert model.fingerprint == "6761dbee3bfe924c528042d5dc9f140b09ee2f03717e08f30f6224a289bc12fc"
    rows = {"w1": [0.5, -2], "site": ["east", "south"], "week": [4, 12]}
    assert_close(model.predict(rows), [0.185182626112, -2.016147174677])
    assert_close(
        procova(ANALYSIS, TRIAL, model).effect(visit=12)["std_error"], [0.4669414516], 1e-6
    )


@pytest.mark.parametrize(
    ("historical", "right", "options"),
    [
        (HISTORICAL, "scale(w1) + w2 + site", {}),
        (ONE_LEAVES, "w1 * site + ns(w2, df=2)", {"unseen": "average", "missing": "impute"}),
        (ONE_LEAVES, "0 + site + w1", {}),
        (HISTORICAL, "w1 + w2 + site", {"learner": "ridge", "versus": "w1"}),
    ],
)
def test_a_file_gives_what_the_raw_data_would(historical, right, options, path):
    model = prognostic_model(f"y ~ {right} + us(week | id)", historical, **options)
    model.save(path)
    loaded = load_model(path)
    assert (loaded.visits, loaded.nobs) == (model.visits, model.nobs)
    assert np.abs(loaded.predict(TRIAL) - model.predict(TRIAL)).max() < 1e-12
    fits = [procova(ANALYSIS, TRIAL, each) for each in (loaded, model)]
    assert_same_covariance(*(fit.cov_params() for fit in fits), 1e-8)
    assert loaded.fingerprint == model.fingerprint
    assert loaded.fingerprint in str(fits[0].summary())
    assert str(loaded.summary()) == str(model.summary())
    assert_close(loaded.validate().tidy(), model.validate().tidy())
    plans = [sample_size(0.5, model=each, visit=8) for each in (loaded, model)]
    assert_close(*(plan.tidy() for plan in plans))


def recovered(content):
    """The covariate of whoever left before the last visit, by each route."""
    before, after = content["by_visit"][1:]

    def means(visit):
        intercept, slope = (each["estimate"] for each in visit["coefficients"])
        sizes, _, outcomes, _ = np.array(visit["validation"]["groups"]).T
        totals = [visit["validation"]["outcome_mean"], visit["score"]["mean"]]
        totals.append(sizes @ outcomes / sizes.sum())
        direct = [visit["centred"]["centres"][1], visit["columns"][0]["spread"]["mean"]]
        return np.array([*direct, *((total - intercept) / slope for total in totals)])

    return before["nobs"] * means(before) - after["nobs"] * means(after)


def test_the_visits_means_do_not_give_away_a_lone_dropout(path, monkeypatch):
    def saved():
        prognostic_model("y ~ w1 + us(week | id)", ONE_LEAVES).save(path)
        return json.loads(path.read_text())

    secret = ONE_LEAVES.query("id == '1-7'").w1.iloc[0]
    assert np.abs(recovered(saved()) - secret).min() > 0.1
    monkeypatch.setattr(Dropouts, "exposed", None)
    assert_close(recovered(saved()), [secret] * 5, 1e-8)


@pytest.mark.parametrize(
    ("right", "learner", "message"),
    [("w1", "ridge", "a learner keeps"), ("scale(w1)", "linear", "a term's centre")],
)
def test_a_lone_dropout_whom_nothing_can_hide(right, learner, message, path):
    model = prognostic_model(f"y ~ {right} + us(week | id)", ONE_LEAVES, learner=learner)
    with pytest.raises(OptionError, match=f"'1-7'.*{message}"):
        model.save(path)


def test_a_level_that_is_rare_at_one_visit(path):
    rare = HISTORICAL.id.isin([f"1-{row}" for row in range(15, 21)])
    frame = HISTORICAL.assign(site=HISTORICAL.site.mask(rare, "west"))
    with pytest.raises(OptionError, match="For week 12: .* exactly"):
        prognostic_model("y ~ w1 + site + us(week | id)", frame).save(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["by_visit"].pop(), "visits are wrong"),
        (lambda c: c["by_visit"][0]["variables"][1]["levels"].reverse(), "not the formula's"),
        (lambda c: c.update(formula="y ~ w1 + us(week | id)"), "not that of its visits"),
        (lambda c: c["covariance_roots"].reverse(), "two forms disagree"),
        (lambda c: c.update(redundant=["w1"]), "redundant columns"),
        (lambda c: c["by_visit"].__setitem__(0, dict(c, by_visit=[])), "lacks"),
    ],
)
def test_a_consistent_fingerprint_is_not_enough(change, message, path):
    content = json.loads(BY_VISIT.read_text())
    del content["fingerprint"]
    change(content)
    path.write_text(json.dumps(content | {"fingerprint": fingerprint(content)}))
    with pytest.raises(DataError, match=message):
        load_model(path)


def test_a_plan_for_one_visit_is_that_of_its_rows():
    model = prognostic_model("y ~ w1 + w2 + us(week | id)", HISTORICAL)
    for visit, week in [(8, 8), ("8", 8), (None, 12)]:
        alone = prognostic_model("y ~ w1 + w2", HISTORICAL[HISTORICAL.week == week])
        plans = [sample_size(0.5, model=model, visit=visit, versus="w1")]
        plans.append(sample_size(0.5, model=alone, versus="w1"))
        assert_close(*(plan.tidy() for plan in plans))
        assert f"week {week}" in str(plans[0].summary())
    blinded = TRIAL.drop(columns="A").assign(y=lambda f: 2 * f.y)
    by_visit = plans[0].reestimate(ANALYSIS, blinded, model)
    assert by_visit.n_total > plans[0].n_total
    assert (
        by_visit.n_total
        == plans[1].reestimate("y ~ prog()", blinded[blinded.week == 12], alone).n_total
    )
    with pytest.raises(OptionError, match="visit=5 is not a visit"):
        sample_size(0.5, model=model, visit=5)
    with pytest.raises(OptionError, match="score for each visit"):
        sample_size(0.5, model=alone, visit=8)
    with pytest.raises(OptionError, match="not for one visit"):
        plans[1].reestimate(ANALYSIS, blinded, model)


@pytest.mark.usefixtures("r")
@pytest.mark.parametrize(("historical", "learner"), [(ONE_LEAVES, "linear"), (HISTORICAL, "ridge")])
def test_r_computes_each_visits_score_from_the_file(historical, learner, path):
    prognostic_model("y ~ w1 + site + us(week | id)", historical, learner=learner).save(path)
    check = rbridge.crosscheck(procova(ANALYSIS, TRIAL, path))
    assert check.passed, str(check)
    errors = check.table.groupby("quantity")["relative_error"].max()
    assert errors["Scores"] < 1e-12
    assert ("Covariance, estimated" in errors) == (learner == "linear")

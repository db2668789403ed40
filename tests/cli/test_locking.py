"""lock, validate and power, for a learner and at an interim."""

import json

import pytest
from typer.testing import CliRunner

from procova import load_model, prognostic_model, sample_size
from procova.cli import app
from tests.support.checks import assert_close
from tests.support.trials import people

HISTORICAL, CONTROLS = people(120, arms=1).round(4), people(80, arms=1).round(4)


def run(*arguments):
    return CliRunner().invoke(app, arguments)


def run_json(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def locked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HISTORICAL.to_csv("past.csv", index=False)
    CONTROLS.to_csv("new.csv", index=False)
    options = ["--learner=ridge", "--seed=3", "--unseen=average", "--versus=w1"]
    return run_json("lock", "y ~ w1 + w2", "past.csv", "-o", "m.json", *options)


def test_lock_takes_a_learner(locked):
    options = {"learner": "ridge", "seed": 3, "unseen": "average", "versus": "w1"}
    model = prognostic_model("y ~ w1 + w2", HISTORICAL, **options)
    assert (locked["fingerprint"], locked["coefficients"]) == (model.fingerprint, [])


def test_validate(locked, tmp_path):
    model = load_model("m.json")
    for files, frame in [(["new.csv"], CONTROLS), ([], None)]:
        found = run_json("validate", "m.json", *files)
        assert_close(found["figures"][0]["estimate"], model.validate(frame).correlation)
    assert "Calibration slope" in run("validate", "m.json", "new.csv", "--plot=c.svg").stdout
    assert (tmp_path / "c.svg").exists()
    assert "not a model file" in " ".join(run("validate", "new.csv", "m.json").output.split())


def test_power_against_a_rival_for_survival_and_at_an_interim(locked):
    plan = run_json("power", "--effect=0.4", "--model=m.json", "--versus=w1")
    assert plan["n_versus"] == sample_size(0.4, model="m.json").n_versus
    plan = run_json("power", "--effect=0.7", "--contrast=hazard_ratio", "--event-probability=0.4")
    assert plan["n_events"] == 247
    stated = ["power", "--effect=0.4", "--sd=1", "--correlation=0.7", "--model=m.json"]
    plan = run_json(*stated, "--blinded=new.csv", "--formula=y ~ prog()")
    expected = sample_size(0.4, sd=1, correlation=0.7).reestimate("y ~ prog()", CONTROLS, "m.json")
    assert plan["n_total"] == expected.n_total
    assert "go together" in run(*stated, "--blinded=new.csv").output

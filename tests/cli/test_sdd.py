import json

import numpy as np
import pytest
from typer.testing import CliRunner

from procova.cli import app
from tests.support.checks import assert_close
from tests.support.synthesis import FORMULA, example, lengthened, quiet

TRIAL, OBSERVED = example()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = {"trial": TRIAL, "wide": OBSERVED, "long": lengthened(OBSERVED)}
    for name, frame in (frames | {"young": TRIAL.assign(age=TRIAL.age - 15)}).items():
        frame.to_csv(f"{name}.csv", index=False)
    return lambda words: CliRunner().invoke(app, ["sdd", FORMULA, "--draws", "20", *words.split()])


def test_json_has_pythons_numbers(run):
    result = run("trial.csv long.csv --period M --unit id --compare --predict trial.csv --json")
    content, fit = json.loads(result.stdout), quiet(TRIAL, OBSERVED)
    for key, table in (("effect", fit.effect()), ("compare", fit.compare())):
        assert [row[table.index.name] for row in content[key]] == table.index.tolist()
        assert_close([[row[name] for name in table] for row in content[key]], table)
    assert content["weights"] == pytest.approx(fit.weights.to_dict())
    assert content["diagnostics"] == pytest.approx(fit.diagnostics().to_dict())
    assert_close(content["predictions"], fit.predict(TRIAL))


def test_the_tables_and_the_plot(run, tmp_path):
    result = run("trial.csv wide.csv --pre Y0 --compare --predict trial.csv --plot effect.png")
    for title in ("Assumption", "Outside the trial", "linear_transform", "each new row"):
        assert title in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert (tmp_path / "effect.png").read_bytes().startswith(b"\x89PNG")


def test_no_trial_and_warnings(run):
    alone = json.loads(run("wide.csv --pre Y0 --method cdd --json").stdout)
    assert (alone["nobs"], len(alone["effect"])) == (0, 1)
    assert np.isfinite(alone["effect"][0]["std_error"])
    young = json.loads(run("young.csv wide.csv --pre Y0 --json").stdout)
    assert "outside the observational range" in young["warnings"][0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trial.csv wide.csv", "outcome before treatment"),
        ("wide.csv --pre Y0", "needs a trial"),
        ("trial.csv wide.csv long.csv --pre Y0", "not 3 files"),
        ("trial.csv wide.csv --pre Y0 --plot a.doc", ".png"),
        ("trial.csv wide.csv --pre Y0 --covariate age", "--plot"),
    ],
)
def test_a_mistake_is_one_message(run, words, message):
    result = run(words)
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith("Error: ")
    assert message in result.stderr


def test_a_population(run):
    found = json.loads(
        run("trial.csv wide.csv --pre Y0 --population age>75 --compare --json").stdout
    )
    fit = quiet(TRIAL, OBSERVED)
    ((row,), expected) = found["effect"], fit.effect(population="age>75").iloc[0]
    assert row["population"] == "age>75"
    assert_close([row[name] for name in expected.index], expected)
    assert_close(
        [found["compare"][0]["estimate"], found["intercept"]], [row["estimate"], fit.intercept]
    )
    text = run("trial.csv wide.csv --pre Y0 --population age>75").stdout
    assert f"over {(OBSERVED.age > 75).sum()} of the 240" in text

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from procova import ate
from procova.cli import app
from tests.support.checks import assert_close
from tests.support.cohorts import FORMULA, cohort

FRAME, GIVEN = cohort(arms=3, binary=True)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in {"data": FRAME, **GIVEN}.items():
        frame.to_csv(f"{name}.csv", index=False)
    return lambda flags, formula=FORMULA: CliRunner().invoke(
        app, ["ate", formula, "data.csv", *flags.split()]
    )


def test_it_prints_the_summary_and_writes_the_plot(run, tmp_path):
    result = run("--method rcl --r 4 --k 2 --control 1 --folds 3 --seed 7 --plot out.png")
    fit = ate(FORMULA, FRAME, method="rcl", r=4, k=2, control=1, folds=3, seed=7)
    assert result.stdout == f"{fit.summary()}\n"
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_json_from_given_predictions(run):
    flags = "--method dml --trim 0.1 --contrast ratio --pairs all --alpha 0.1 --json"
    found = json.loads(run(f"{flags} --predictions outcome.csv propensity.csv").stdout)
    fit = ate(FORMULA, FRAME, predictions=GIVEN, method="dml", trim=0.1)
    effect = pd.DataFrame(found["effect"]).set_index("comparison")
    assert_close(effect, fit.effect("ratio", pairs="all", alpha=0.1))
    assert (found["nobs"], found["warnings"]) == (400, [])
    assert [row["arm"] for row in found["overlap"]] == [0, 1, 2]
    assert found["compare"][-1]["method"] == "regression"
    assert found["compare"][-1]["std_error"] is None
    assert found["balance"][0]["covariate"] == "Z1"


@pytest.mark.parametrize(
    ("flags", "formula"),
    [
        ("--method dlm", FORMULA),
        ("--plot out.txt", FORMULA),
        ("--alpha 5", FORMULA),
        ("--predictions outcome.csv data.csv", FORMULA),
        ("", "Y ~ Z1 | Z2"),
        ("", "Y ~ D | print(Z1)"),
    ],
)
def test_bad_input_is_one_message(run, flags, formula):
    result = run(flags, formula)
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith("Error: ")
    assert result.stderr.count("\n") == 1


def test_the_estimand_repeats_and_clusters(run):
    frame = cohort()[0].assign(site=lambda f: f.index % 40)
    frame.to_csv("data.csv", index=False)
    found = json.loads(run("--estimand ATT --repeats 2 --cluster site --json").stdout)
    fit = ate(FORMULA, frame, estimand="ATT", repeats=2, cluster="site")
    assert_close(pd.DataFrame(found["effect"]).set_index("comparison"), fit.effect(), 1e-6)
    assert [found[key] for key in ("estimand", "repeats", "n_clusters")] == ["ATT", 2, 40]
    assert "not --estimand ATC" in run("--estimand ATC --method rcl").stderr

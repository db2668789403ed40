import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks.studies.panel.designs import Design
from procova import fit_panel
from procova.cli import app
from tests.support.panels import FORMULA, panel_frame


@pytest.fixture
def run(tmp_path):
    frame = panel_frame()
    dates = dict(enumerate(pd.date_range("2024-01-01", periods=4, freq="W"), start=1))
    dated = frame.assign(week=frame["period"].map(dates), start=frame["start"].map(dates))
    dated.drop(columns="period").to_csv(tmp_path / "panel.csv", index=False)

    def invoke(*options, formula=FORMULA):
        fixed = ["panel", formula, str(tmp_path / "panel.csv"), "--time", "week", "--draws", "99"]
        return CliRunner().invoke(app, [*fixed, *options])

    return invoke


def test_the_json_has_the_librarys_numbers(run):
    found = json.loads(run("--json", "--conf-int", "--subgroups", "x", "--event-study").stdout)
    panel = fit_panel(FORMULA, panel_frame())
    expected = [panel.test(lag=lag, draws=99).pvalue for lag in (None, 0, 1, 2, 3)]
    assert [test["p_value"] for test in found["tests"]] == pytest.approx(expected)
    assert found["tests"][1]["comparisons"][0]["start"] == "2024-01-07"
    assert [row["estimate"] for row in found["effect"]] == pytest.approx(panel.tidy()["estimate"])
    assert found["conf_int"] == pytest.approx(panel.conf_int(draws=99))
    assert (found["nobs"], found["warnings"], len(found["subgroups"])) == (60, [], 2)
    assert found["event_study"][0]["lag"] == -3


def test_the_tables(run):
    text = run("--conf-int", "--subgroups", "x", "--event-study", "--subgroup", "z > 0.2").stdout
    assert max(map(len, text.splitlines())) <= 80
    for words in ("units with z > 0.2", "At lag 3", "Constant effect", "x <= ", "Event study"):
        assert words in text
    one = run("--lag", "1", "--test-start", "2024-01-14", "--no-refit").stdout
    assert "after a start in period 2024-01-14" in one
    assert "NOT exact" in one


def test_errors_are_one_message_and_conditions_are_restricted(run):
    for result in (run("--unit", "patient"), run("--subgroup", "len(z) > print(1)")):
        assert result.exit_code == 1
        assert result.stderr.startswith("Error: ")
        assert not result.stdout


def test_clusters_gaps_and_the_overall_effect(tmp_path):
    design = Design(12, people=(3, 9), gaps=0.15)
    frame = design.draw(np.random.default_rng(0), 1).rename(columns={"id": "ward"})
    frame.to_csv(file := tmp_path / "wards.csv", index=False)

    def invoke(words):
        fixed = ["panel", "Y ~ x", str(file), "--cluster", "ward", "--draws", "99"]
        return CliRunner().invoke(app, [*fixed, *words.split()])

    assert "pass --missing ignore" in invoke("").stderr
    found = json.loads(invoke("--missing ignore --overall --conf-int --json").stdout)
    expected = fit_panel("Y ~ x", frame, cluster="ward", missing="ignore").effect(overall=True)
    assert found["overall"][0]["std_error"] == pytest.approx(expected["std_error"].iloc[0])
    assert found["gaps"] == 60 - frame.groupby(["ward", "period"]).ngroups
    assert (found["statistic"], found["conf_int_statistic"]) == ("likelihood", "cdm")
    text = " ".join(invoke("--missing ignore --lag 0 --overall --conf-int").stdout.split())
    assert "Overall" in text
    assert "from the statistic cdm. The tests above use likelihood" in text

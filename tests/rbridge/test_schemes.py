"""Minimization and clusters, against the second program."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from procova import ProcovaWarning, procova, prognostic_model, rbridge
from procova.cli import app
from tests.support.schemes import MINIMIZED, cluster_trial, minimized_trial

pytestmark = [pytest.mark.usefixtures("r"), pytest.mark.filterwarnings("ignore:The CR. interval")]
COUNT = "count ~ A + prog(x + w) + offset(log(years))"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ A * prog(x + w)", {"average": "cluster", "strata": "region"}),
        ("event ~ A * prog(x + w)", {"family": "binomial", "average": "cluster", "hc": "HC3"}),
        (COUNT, {"family": "poisson", "hc": "HC1", "strata": "group"}),
    ],
)
def test_clusters(formula, options):
    history = cluster_trial(20, seed=1).drop(columns="A")
    fit = procova(formula, cluster_trial(24, arms=3), history, cluster="site", **options)
    check = rbridge.crosscheck(fit, alpha=0.1)
    assert check.passed, str(check)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("event ~ A * prog(x + w)", {"family": "binomial"}),
        (COUNT, {"family": "poisson", "hc": "HC2"}),
        (COUNT, {"family": "negative_binomial"}),
        ("grade ~ A + prog(x + w)", {"family": "ordinal"}),
        ("Surv(time, event) ~ A + prog(x + w)", {}),
    ],
)
def test_minimization(formula, options):
    history = minimized_trial(seed=1).drop(columns="A")
    fit = procova(formula, minimized_trial(240, (1, 1, 1)), history, **MINIMIZED, **options)
    check = rbridge.crosscheck(fit.restricted_mean(1) if fit.family == "survival" else fit)
    assert check.passed, str(check)


def test_repeated_measures_have_the_errors_of_simple_randomization():
    first = minimized_trial(60)
    both = pd.concat([first.assign(visit=1), first.assign(visit=2, y=first["y"] + first["w"])])
    formula = "y ~ A * visit + x + us(visit | entry)"
    fit = procova(formula, both, **MINIMIZED)
    pd.testing.assert_frame_equal(fit.effect(), procova(formula, both).effect())
    assert rbridge.crosscheck(fit).passed


def test_a_locked_score_and_a_separated_fit(tmp_path):
    prognostic_model(
        "event ~ x", cluster_trial(seed=1).drop(columns="A"), family="binomial", cluster="site"
    ).save(path := tmp_path / "model.json")
    trial = cluster_trial().assign(rare=lambda frame: frame["y"] > 2)
    with pytest.warns(ProcovaWarning, match="separation"):
        fit = procova(
            "event ~ A + rare + prog()",
            trial,
            path,
            family="binomial",
            cluster="site",
            average="cluster",
        )
    check = rbridge.crosscheck(fit)
    assert check.passed, str(check)
    fit.report(tmp_path / "page.html", randomization_test=True)
    assert "cluster-robust CR2" in (tmp_path / "page.html").read_text()


def test_a_check_beside_further_analyses_says_that_it_leaves_them_out(tmp_path):
    trial, page = minimized_trial(60), tmp_path / "page.html"
    test = {"draws": 19}
    procova("y ~ A + x", trial).report(page, check_r=True, subgroups="z", randomization_test=test)
    assert "Passed in part" in page.read_text()
    assert "Not checked: The subgroups and the randomization test." in page.read_text()
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    flags = ["--check-r", "--randomization-test", "--draws=19", "--json"]
    output = CliRunner().invoke(app, ["fit", "y ~ A + x", str(path), *flags]).stdout
    check = json.loads(output)["crosscheck"]
    assert (check["passed"], check["complete"]) == (True, False)
    assert check["not_checked"][0].startswith("The randomization test.")

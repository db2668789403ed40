"""Minimization and clusters, against the second program."""

import pytest

from procova import procova, rbridge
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

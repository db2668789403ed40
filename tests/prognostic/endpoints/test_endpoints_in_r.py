"""The cross-check reruns each endpoint, and R's own packages agree."""

import numpy as np
import pytest

from procova import procova, prognostic_model
from procova.rbridge import crosscheck
from tests.support.endpoints import QUIET, patients
from tests.support.r import run_r
from tests.support.real_data import data_file

pytestmark = QUIET
NB, OFFSET = {"family": "negative_binomial"}, " + offset(log(exposure))"


def assert_passes(fit, **effect):
    check = crosscheck(fit, **effect)
    assert check.passed, str(check)
    assert check.complete or "infinite" in check.not_checked[0]
    return set(check.table["quantity"])


@pytest.mark.parametrize(
    ("formula", "options", "effect"),
    [
        ("grade ~ A + x + prog(w1 + w2)", {"family": "ordinal"}, {"margin": 0.45}),
        ("label ~ A * x", {"family": "ordinal", "strata": "site", "hc": "HC1"}, {"pairs": "all"}),
        ("y ~ A", {"family": "ordinal", "hc": "HC3"}, {"contrast": "win_odds", "adjust": "holm"}),
        ("grade ~ A", {"family": "ordinal"}, {"alternative": "greater"}),
        ("flares ~ A * prog(w1 + w2)" + OFFSET, NB | {"strata": "site"}, {"exposure": 2}),
        ("flares ~ A + x" + OFFSET, NB | {"hc": "classical"}, {"contrast": "ratio"}),
        ("flares ~ A + x", NB | {"hc": "HC3"}, {}),
        ("I(flares * (site != 'east')) ~ A + site" + OFFSET, NB, {}),
        ("event ~ A * prog(w1)" + OFFSET, NB, {}),
        ("count ~ A * prog(w1 + w2)" + OFFSET, {"family": "poisson"}, {"exposure": 0.5}),
        ("event ~ A", {"family": "binomial", "strata": "site"}, {"method": "mh", "alpha": 0.1}),
    ],
)
def test_the_crosscheck(r, formula, options, effect):
    historical = patients(150, arms=1) if "prog" in formula else None
    assert_passes(procova(formula, patients(240, arms=3), historical, **options), **effect)


@pytest.mark.parametrize("kind", ["restricted_mean", "survival_at"])
@pytest.mark.parametrize("strata", [None, "site"])
def test_the_crosscheck_of_survival_means(r, kind, strata):
    formula = "Surv(time, status) ~ A + site + prog(w1 + w2)"
    fit = procova(formula, patients(240, arms=3), patients(150, arms=1), strata=strata)
    assert "Means" in assert_passes(getattr(fit, kind)(9), contrast="ratio")
    assert_passes(getattr(fit, kind)(7.5), method="ye")


def test_the_crosscheck_has_rates_and_mantel_haenszel_unasked(r):
    trial = patients(120)
    assert "Rates, fixed" in assert_passes(procova("flares ~ A" + OFFSET, trial, **NB))
    fit = procova("event ~ A", trial, family="binomial", strata="site")
    assert "Mantel-Haenszel" in assert_passes(fit)


def test_the_crosscheck_of_sparse_strata_in_the_indomethacin_trial(r):
    options = {"family": "binomial", "strata": ["site", "risk"], "control": "0_placebo"}
    fit = procova('I(outcome == "1_yes") ~ rx', data_file("trials/indo_rct.rda"), **options)
    assert_passes(fit, method="mh")


@pytest.mark.parametrize(
    ("outcome", "family"), [("flares", "negative_binomial"), ("label", "ordinal")]
)
def test_the_crosscheck_with_a_saved_score(r, tmp_path, outcome, family):
    model = prognostic_model(f"{outcome} ~ w1 + w2", patients(300, arms=1), family=family)
    model.save(tmp_path / "model.json")
    fit = procova(f"{outcome} ~ A + prog()", patients(120), tmp_path / "model.json", family=family)
    assert "Scores" in assert_passes(fit)


def test_glm_nb_with_an_offset_a_trend_and_least_squares_means():
    trial = patients(240, arms=3)
    code = """
    control <- glm.control(epsilon = 1e-14, maxit = 200)
    m <- glm.nb(flares ~ factor(A) + x + offset(log(exposure)), d, control = control)
    trend <- glm.nb(flares ~ I(A^2) + x + offset(log(exposure)), d, control = control)
    at <- predict(m, data.frame(A = 0:2, x = mean(d$x), exposure = 1), "response", se.fit = TRUE)
    list(theta = m$theta, table = coef(summary(m))[, 1:2], trend = coef(summary(trend))[2, 1:2],
      means = cbind(at$fit, at$se.fit), resid = unname(residuals(m, "response")))
    """
    found = run_r(code, ["MASS"], d=trial)
    fit = procova("flares ~ A + x" + OFFSET, trial, hc="classical", **NB)
    ours = {
        "theta": fit.theta,
        "table": fit.tidy().iloc[:, :2],
        "trend": fit.trend_test({0: 0, 1: 1, 2: 4}).iloc[0, :2],
        "means": fit.means(weights="equal", exposure=1).iloc[:, :2],
        "resid": fit.resid,
    }
    for name, value in ours.items():
        np.testing.assert_allclose(value, found[name], rtol=1e-6, atol=1e-6, err_msg=name)

"""The mixed model against its second implementation, in R."""

import pytest

from procova import datasets, procova, prognostic_model, rbridge
from procova.estimation.repeated import sandwich
from tests.support.r import require_r_packages
from tests.support.visits import PLAIN

TRIAL, HISTORICAL = datasets.simulated_visits(80, 150, seed=3)
THREE_ARMS = TRIAL.assign(A=TRIAL["A"] * (1 + TRIAL["id"] % 2))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("A * visit + prog(baseline + sex) * visit + A:age + us(visit | id)", {"strata": "sex"}),
        ("A * visit + prog(baseline) + toeph(visit | id)", {"hc": "KR"}),
        ("A * visit + prog(age) * A + ar1(visit | id)", {"hc": "KR-linear"}),
        ("A * visit + prog(age) + cs(visit | A / id)", {"hc": "classical", "reml": False}),
        ("A * week + prog(baseline) + csh(visit | id)", {"hc": "HC3", "learner": "ridge"}),
        ("A * visit + prog(baseline) + age + toep(visit | id)", {"hc": "HC0", "missing": "impute"}),
    ],
)
@pytest.mark.filterwarnings("ignore::procova.ProcovaWarning")
def test_r_agrees(r, formula, options):
    require_r_packages("nlme")
    trial = THREE_ARMS.assign(week=TRIAL["visit"] ** 2, Y=TRIAL["Y"].mask(TRIAL["id"] == 5))
    trial = trial.assign(age=trial["age"].mask(trial["id"] == 9)).sample(frac=0.95, random_state=0)
    check = rbridge.crosscheck(procova(f"Y ~ {formula}", trial, HISTORICAL, **options))
    assert check.passed, check


def test_the_cross_check_can_fail(r, monkeypatch):
    require_r_packages("nlme")
    monkeypatch.setitem(sandwich.POWERS, "HC2", 0.6)
    assert not rbridge.crosscheck(procova(PLAIN, TRIAL)).passed


def test_r_reruns_the_effect_asked_for_with_one_score_for_all_visits(r):
    require_r_packages("nlme")
    model = prognostic_model("Y ~ baseline", HISTORICAL[HISTORICAL["visit"] == 4])
    fit = procova("Y ~ A * visit + prog() + cs(visit | id)", THREE_ARMS, model)
    for effect in ({"visit": [3, 4], "margin": 1, "alternative": "less"}, {"adjust": "holm"}):
        assert "Passed in part" in str(rbridge.crosscheck(fit, **effect))


def test_r_agrees_on_the_imputed_estimates(r):
    require_r_packages("nlme")
    trial = TRIAL.assign(Y=TRIAL["Y"].mask(TRIAL["id"] == 5))
    formula = "Y ~ A * visit + prog(baseline + age) * visit + ar1(visit | A / id)"
    fit = procova(formula, trial, HISTORICAL)
    events = {
        "id": range(1, 41),
        "visit": [2, 3, 4, 3] * 10,
        "strategy": ["JR", "CIR", "CR", "MAR", "CIR"] * 8,
    }
    for imputed in (fit.impute("CIR", reference=1), fit.impute(events=events, delta={1: [1, 3]})):
        check = rbridge.crosscheck(imputed)
        assert check.passed, check
        assert (check.table["quantity"] == "Imputed effects").sum() == 4

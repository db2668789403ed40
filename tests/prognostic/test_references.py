"""ACTG 175 against values computed in R: stacked estimating equations, and RobinCar2."""

import numpy as np
import pandas as pd
import pytest

from procova import procova
from tests.support.checks import assert_close
from tests.support.references import ROBINCAR, STACKED, fit_case


@pytest.mark.parametrize("name", STACKED)
@pytest.mark.filterwarnings("ignore::procova.MissingDataWarning")
def test_stacked_equations(name, actg):
    case = STACKED[name]
    fit = fit_case(case, actg)
    assert (fit.nobs, fit.prognostic.nobs) == (case["nobs"], case["nobs_historical"])
    assert_close(fit.params, case["params"], 1e-7)
    assert_close(fit.means()["estimate"], case["means"], 1e-7)
    for kind in ("fixed", "estimated"):
        assert_close(fit.cov_params(kind), case[f"cov_{kind}"], 1e-7)
        means = np.array(case[f"means_cov_{kind}"])
        assert_close(fit.means(kind)["std_error"] ** 2, np.diag(means), 1e-7)
        differences = np.diag(means)[1:] + means[0, 0] - 2 * means[0, 1:]
        assert_close(fit.effect(cov_type=kind)["std_error"] ** 2, differences, 1e-7)


def robincar_data(case, study):
    return study if case["subset"] == "all rows" else study[study.arms < 2]


@pytest.mark.parametrize("name", [name for name in ROBINCAR if "contrasts" in ROBINCAR[name]])
def test_ye_is_robincar2(name, actg):
    case = ROBINCAR[name]
    strata = "strat" if case["scheme"] == "permuted-block" else None
    fit = procova(case["formula"], robincar_data(case, actg), family=case["family"], strata=strata)
    means = fit.means(method="ye")
    assert_close(means["estimate"], case["marginal_means"], 1e-6)
    assert_close(means["std_error"] ** 2, np.diag(case["covariance"]), 1e-6)
    for theirs, expected in case["contrasts"].items():
        ours = theirs.removeprefix("log_").removeprefix("risk_")
        table, expected = fit.effect(ours, method="ye", pairs="all"), pd.DataFrame(expected)
        assert list(table.index) == [text.replace("v.s.", "vs") for text in expected["comparison"]]
        if not theirs.startswith("log_"):
            assert_close(table[["estimate", "std_error"]], expected[["estimate", "se"]], 1e-6)
        if theirs == "difference" or theirs.startswith("log_"):
            assert_close(table[["statistic", "p_value"]], expected[["z", "p"]], 1e-6)


@pytest.mark.parametrize("name", [name for name in ROBINCAR if "log_hr" in ROBINCAR[name]])
def test_survival_is_robincar2(name, actg):
    case = ROBINCAR[name]
    fit = procova(case["formula"].replace("~", "~ arms +"), robincar_data(case, actg))
    assert_close(fit.logrank, [case["logrank_z"], case["logrank_p"]], 1e-6)
    assert_close([fit.params["arms"], fit.bse["arms"]], [case["log_hr"], case["log_hr_se"]], 1e-4)
    assert fit.glance().loc[0, "n_events"] == case["events"]

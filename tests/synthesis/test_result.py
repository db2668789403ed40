import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from procova import MissingDataWarning, OptionError, ProcovaWarning, sdd
from procova.data.simulated_narrow_trial import simulated_narrow_trial
from procova.synthesis.methods import METHODS
from procova.synthesis.result import fit_of
from tests.support.checks import assert_close
from tests.support.synthesis import FORMULA, example, quiet

TRIAL, OBSERVED = example()
FIT = quiet(TRIAL, OBSERVED)
INSIDE = np.all(
    [OBSERVED[x].between(TRIAL[x].min(), TRIAL[x].max()) for x in ("age", "severity")], 0
)


def test_the_example_data_gives_no_warning():
    fit = sdd(FORMULA, *simulated_narrow_trial(), pre="Y0")
    assert (fit.method, fit.nobs, fit.nobs_observational) == ("direct", 300, 2000)


def test_the_effects_average_the_predictions():
    table, each = FIT.effect(), FIT.predict(OBSERVED)
    assert table.index.tolist() == ["all", "inside", "outside"]
    assert_close(table["estimate"], [each.mean(), each[INSIDE].mean(), each[~INSIDE].mean()])
    assert FIT.tidy().equals(table)
    assert_close(FIT.compare("inside").loc["direct"], table.loc["inside"])


def test_margin_and_alternative():
    row = FIT.effect(alpha=0.1, margin=-1, alternative="less").loc["all"]
    assert row.p_value == pytest.approx(stats.t.cdf((row.estimate + 1) / row.std_error, 19))
    assert row.conf_high == pytest.approx(row.estimate + stats.t.ppf(0.9, 19) * row.std_error)


def test_the_diagnostics():
    found, cells = FIT.diagnostics(), fit_of(FIT).model.trial_rows().cells[:, 1:]
    cells = cells - OBSERVED[["Y", "Y0"]].mean(axis=None) / TRIAL.Y.std(ddof=0)
    assert found["share_outside"] == pytest.approx(1 - INSIDE.mean())
    assert found["condition_number"] == pytest.approx(
        np.linalg.cond(cells / np.linalg.norm(cells, axis=0))
    )
    assert found["misfit_df"] == 5


@pytest.mark.filterwarnings("ignore:The trial's outcomes contradict")
@pytest.mark.parametrize("method", METHODS)
def test_every_summary_states_its_assumption(method):
    fit = quiet(TRIAL, OBSERVED, method=method)
    text = fit.summary().as_text()
    assert "Assumption" in text
    assert max(map(len, text.splitlines())) <= 80
    assert (fit.weights is None) == (method in ("trial", "two_step", "linear_transform"))


def test_with_no_trial_or_nobody_outside_it():
    fit = quiet(None, OBSERVED, method="cdd")
    assert fit.effect().index.tolist() == ["all"]
    assert fit.compare().index.tolist() == ["cdd", "observational"]
    assert "Trial" not in str(fit.summary())
    assert not fit.plot().axes[0].patches
    broad = quiet(TRIAL, OBSERVED[INSIDE])
    assert broad.effect().index.tolist() == ["all", "inside"]
    with pytest.raises(OptionError, match="population must be 'all' or 'inside'"):
        broad.compare("outside")


def test_the_plot_shades_the_trial_along_the_covariate_that_excludes_most():
    axes = quiet(TRIAL, OBSERVED, "Y ~ T | sex + severity + log(age)").plot().axes[0]
    assert axes.get_xlabel() == "age"
    assert tuple(axes.patches[0].get_bbox().intervalx) == (TRIAL.age.min(), TRIAL.age.max())
    by_sex = FIT.plot("sex").axes[0].lines[0].get_ydata()
    assert_close(by_sex, FIT.predict().groupby(OBSERVED.sex).mean())
    with pytest.raises(OptionError, match="Did you mean 'age'"):
        FIT.plot("agee")


def test_users_text_stays_text():
    name = "<b>$x^^$"
    fit = quiet(*(f.rename(columns={"age": name}) for f in example()), f"Y ~ T | `{name}`")
    assert "<b>" not in fit._repr_html_()
    fit.plot().canvas.draw()


def test_a_result_is_apart_from_its_inputs_and_picklable():
    trial, observed = example()
    fit = quiet(trial, observed)
    pd.testing.assert_frame_equal(observed, OBSERVED)
    observed.loc[:, "age"], trial.loc[:, "age"] = 0, 0
    weights = fit.weights
    weights.iloc[0] = 9
    for each in (pickle.loads(pickle.dumps(fit)), fit, pickle.loads(pickle.dumps(FIT))):
        assert str(each.summary()) == str(FIT.summary())
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.method = "cdd"


def test_missing_values():
    holes = OBSERVED.assign(Y0=OBSERVED.Y0.mask(OBSERVED.index == 0))
    holes.loc[1, "age"] = np.nan
    with pytest.warns(MissingDataWarning, match="Dropped 2 of 240 observational rows"):
        predicted = sdd(FORMULA, TRIAL, holes, pre="Y0", method="cdd").predict()
    assert predicted[:2].isna().all()
    assert_close(predicted[2:], quiet(TRIAL, OBSERVED[2:], method="cdd").predict())
    imputed = quiet(TRIAL, holes, missing="impute")
    assert_close(imputed.weights, quiet(TRIAL, holes.fillna({"age": holes.age.mean()})).weights)
    assert "Imputed for missing values in the observational data: 1" in " ".join(
        str(imputed.summary()).split()
    )
    with pytest.warns(MissingDataWarning):
        assert FIT.predict(holes).isna().tolist() == (holes.index == 1).tolist()


@pytest.mark.parametrize("age", [10, 100])
def test_a_new_row_beyond_the_data_gets_a_warning(age):
    new = pd.DataFrame({"age": [50, age], "severity": 5, "sex": "male"}, index=["a", "b"])
    with pytest.warns(ProcovaWarning, match=r"1 new row \(index 'b'\), 'age' is outside"):
        assert np.isfinite(FIT.predict(new)).all()

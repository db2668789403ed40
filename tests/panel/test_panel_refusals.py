import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from procova import DataError, FitError, FormulaError, OptionError, ProcovaWarning, fit_panel
from tests.support.panels import FORMULA, NEVER, panel_frame

FRAME = panel_frame()
UNIT = FRAME["id"] == 103
CELL = UNIT & (FRAME["period"] == 2)


def changed(column, rows, value):
    return FRAME.assign(**{column: FRAME[column].mask(rows, value)})


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.concat([FRAME, FRAME[CELL]]), "duplicate rows for unit 103 in period 2"),
        (FRAME[~CELL], "Rows are missing for unit 103 in period 2"),
        (changed("Y", CELL, np.nan), r"missing: 'Y' for 1 unit \(103\)"),
        (changed("Y", CELL, np.inf), "index 9"),
        (changed("x", UNIT, np.nan), r"missing: 'x' for 1 unit \(103\)"),
        (changed("x", CELL, 9), r"covariate 'x' varies within 1 unit \(103\)"),
        (changed("x", CELL, np.nan), r"covariate 'x' varies within 1 unit \(103\)"),
        (changed("start", CELL, 9), r"start 'start' varies within 1 unit \(103\)"),
        (changed("start", FRAME["period"] < FRAME["start"], np.nan), "varies within 36 units"),
        (changed("start", UNIT, 0), r"outside the periods \(1 to 4\).*\(103\): it is 0.*missing"),
        (changed("start", UNIT, 5), "outside the periods"),
        (changed("start", UNIT, 2.5), "between two of them"),
        (FRAME.assign(start=FRAME["start"].astype(object).fillna("never")), "has 'never'.*missing"),
        (
            FRAME.assign(start=pd.Timestamp("2024-01-01")),
            "holds dates, but the periods are numbers",
        ),
        (changed("id", CELL, np.nan), "unit 'id' is missing in 1 panel row"),
        (changed("period", CELL, np.nan), "period 'period' is missing in 1 panel row"),
        (FRAME.assign(period="V" + FRAME["period"].astype(str)), "Periods must be numbers"),
        (FRAME.assign(id=FRAME["id"] + 10**17), "too many digits"),
        (FRAME[FRAME["period"] == 1], "too few periods"),
        (FRAME.assign(period=np.arange(240)), "240 different periods"),
        (FRAME[FRAME["id"] < 104], "has 3 units"),
        (FRAME.assign(start=2), "Every unit starts in period 2, so the design cannot identify"),
        (FRAME.assign(start=np.nan), "No unit starts"),
        (FRAME.assign(Y=1.0), "constant"),
        (FRAME.assign(Y=FRAME["id"]), "never changes within a unit"),
        (FRAME.assign(x=FRAME["start"].notna()), "is determined by the start"),
        (FRAME.drop(columns="period"), "no column 'period'.*time="),
    ],
)
def test_bad_data_is_named(frame, message):
    with pytest.raises(DataError, match=message):
        fit_panel(FORMULA, frame)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y ~ x + start", "'start' is the start"),
        ("Y ~ x + is.na(start)", "'start' is the start"),
        ("Y ~ x + factor(period)", "'period' is the period"),
        ("Y ~ Y + x", "'Y' is the outcome"),
        ("Y ~ x - 1", "needs an intercept"),
        ("Y ~ offset(x)", "offset"),
        ("Surv(Y, z) ~ x", "Surv"),
        ("I(Y * is.na(start)) ~ x", "cannot be in the outcome"),
        ("I(Y > mean(Y)) ~ x", "depends on all the rows"),
        ("I(scale(Y)^2) ~ x", "depends on all the rows"),
    ],
)
def test_a_formula_that_would_break_the_tests_is_refused(formula, message):
    with pytest.raises(FormulaError, match=message):
        fit_panel(formula, FRAME)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"effects": "lags"}, OptionError, "Did you mean 'lagged'"),
        ({"method": "em"}, OptionError, "method must be"),
        ({"design": "single"}, DataError, 'Use design="staggered"'),
        ({"design": "crossover"}, DataError, "where the sequences switch"),
        ({"learner": LogisticRegression()}, OptionError, "classifier"),
        ({"sign": 1}, OptionError, "does not apply"),
        ({"sign": 2, "method": "moments"}, OptionError, "1, -1 or None"),
        ({"sign": 1, "method": "moments", "revealed": [101]}, OptionError, "Leave one"),
        ({"revealed": "x > -99"}, OptionError, "every unit"),
        ({"revealed": 10}, OptionError, "a list of units"),
        ({"unit": "period"}, OptionError, "three different columns"),
        ({"strata": 3}, OptionError, "column's name"),
        ({"strata": "id"}, DataError, "all units have the same start"),
        ({"strata": "period"}, DataError, "varies within"),
        ({"seed": -1}, OptionError, "seed"),
    ],
)
def test_bad_options_of_the_fit(options, error, message):
    with pytest.raises(error, match=message):
        fit_panel(FORMULA, FRAME, **options)


@pytest.mark.parametrize("method", ["moments", "parametric"])
@pytest.mark.parametrize(
    ("layout", "options", "message"),
    [
        ({"starts": (3, NEVER)}, {}, "cannot identify 2 lagged effects.*1 independent equation"),
        ({"starts": (1, 2, NEVER), "periods": 2}, {}, "cannot identify 2 lagged effects"),
        ({"starts": (1, NEVER)}, {"effects": "constant"}, "cannot identify a constant effect"),
        ({"starts": (1, 3)}, {"effects": "constant", "design": "crossover"}, "differ between"),
    ],
)
def test_a_design_whose_moments_cannot_identify_the_effects(method, layout, options, message):
    frame = panel_frame(**layout)
    with pytest.raises(FitError, match=message):
        fit_panel(FORMULA, frame, method=method, **options)
    assert fit_panel(FORMULA, frame, **options).test(draws=9).exact


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lag": 4}, OptionError, "lag must be a whole number from 0 to 3"),
        ({"lag": -1}, OptionError, "lag must be"),
        ({"lag": 2, "start": 3}, OptionError, "from 0 to 1"),
        ({"start": 7}, OptionError, "The starts are 1, 2, 3 and 4"),
        ({"start": "soon"}, OptionError, "No unit starts"),
        ({"start": np.nan}, OptionError, "No unit starts"),
        ({"statistic": "t"}, OptionError, "statistic must be"),
        ({"alternative": "less"}, OptionError, "no direction"),
        ({"draws": 0}, OptionError, "draws"),
        ({"null_effect": np.nan}, OptionError, "finite"),
        ({"refit": "no"}, OptionError, "True or False"),
        ({"subgroup": "Y > 0"}, DataError, "cannot use 'Y'"),
        ({"subgroup": "start == 1"}, DataError, "cannot use 'start'"),
        ({"subgroup": "x > 0 and z > 0"}, FormulaError, "with & and"),
        ({"subgroup": ""}, FormulaError, "cannot be read"),
        ({"subgroup": np.ones((60, 2), dtype=bool)}, OptionError, "must be a condition"),
        ({"subgroup": "x"}, OptionError, "true or false"),
        ({"subgroup": "x > 99"}, OptionError, "selects no unit"),
        ({"subgroup": [101, 7]}, DataError, "names 7"),
        ({"subgroup": [True] * 3}, OptionError, "3 truth values"),
        ({"subgroup": np.arange(60) % 2}, OptionError, "holds 0 and 1"),
        ({"subgroup": FRAME["Y"] > 0}, DataError, "varies within"),
        ({"subgroup": pd.Series([True] * 60)}, DataError, "index is not the units' labels"),
        ({"subgroup": [101]}, FitError, "nothing to shuffle"),
        ({"subgroup": FRAME["start"] <= 2, "lag": 2}, FitError, "nothing to shuffle"),
    ],
)
def test_bad_options_of_a_test(options, error, message):
    with pytest.raises(error, match=message):
        fit_panel(FORMULA, FRAME).test(**options)


def test_what_a_design_cannot_give():
    everyone_starts = fit_panel(FORMULA, panel_frame(starts=(1, 2, 3, 4)))
    with pytest.raises(OptionError, match="no untreated controls"):
        everyone_starts.test(lag=3)
    assert "No test at lag 3" in str(everyone_starts.summary(draws=9))
    with pytest.raises(FitError, match="event study cannot identify"):
        fit_panel(FORMULA, panel_frame(starts=(1, NEVER))).event_study()
    with pytest.raises(FitError, match="crossover"):
        fit_panel(FORMULA, panel_frame(starts=(1, 3)), design="crossover").event_study()
    with pytest.raises(DataError, match="holds labels"):
        everyone_starts.subgroups("site")
    with pytest.raises(FitError, match="a quarter of the units"):
        everyone_starts.subgroups("x > 2")
    with pytest.raises(OptionError, match="no p-value reaches"):
        everyone_starts.conf_int(draws=9)
    with pytest.raises(OptionError, match="alpha"):
        everyone_starts.conf_int(95)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.assign(x=FRAME["x"] + 3 * FRAME["start"].fillna(5)), {}, "cohorts differ in 'x'"),
        (FRAME.assign(z=2), {}, "Dropped 'z'"),
        (FRAME.replace({"period": {4: 9}, "start": {4: 9}}), {}, "unevenly spaced"),
        (changed("site", UNIT, "d"), {"strata": "site"}, r"1 unit \(103\) cannot be shuffled"),
    ],
)
def test_warnings_reach_the_summary(frame, options, message):
    with pytest.warns(ProcovaWarning, match=message) as caught:
        panel = fit_panel(FORMULA, frame, **options)
    assert str(caught[0].message)[:30] in str(panel.summary(draws=9))

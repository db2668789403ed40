"""Row order, units, labels and the frame's type change nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from procova import fit_panel
from tests.support.panels import panel_frame

FRAME = panel_frame(effects=0.3)
METHODS = st.sampled_from(["mixture", "moments", "parametric"])


def results(frame, formula="Y ~ x + z + site", second_start=2, **options):
    panel = fit_panel(formula, frame, **options)
    tests = [
        panel.test(draws=99),
        panel.test(draws=99, statistic="aipw", subgroup="z > 0.3"),
        panel.test(draws=99, start=second_start, lag=1),
    ]
    if "x" in formula:  # the halves of tied units follow their labels
        tests.append(panel.test(draws=99, statistic="split"))
    return [test.pvalue for test in tests], np.sort(panel.cate.to_numpy(), axis=0), panel.tidy()


def assert_same(first, second, factor=1.0):
    assert first[0] == second[0]
    np.testing.assert_allclose(first[1] * factor, second[1], atol=1e-5 * factor)
    np.testing.assert_allclose(first[2]["p_value"], second[2]["p_value"], rtol=1e-5)


@settings(max_examples=8)
@given(METHODS, st.integers(0, 99), st.sampled_from(["Y ~ x + z + site", "Y ~ site", "Y ~ 1"]))
def test_row_order_and_labels(method, seed, formula):
    random = np.random.default_rng(seed)
    names = dict(zip(FRAME["id"].unique(), map("P{}".format, random.permutation(60)), strict=True))
    other = FRAME.sample(frac=1, random_state=seed)
    other = other.assign(id=other["id"].map(names), site=other["site"].replace({"a": "z"}))
    options = {"method": method, "strata": "site" if seed % 2 else None, "effects": "constant"}
    if seed % 3:
        options["effects"] = "lagged"
    assert_same(results(FRAME, formula, **options), results(other, formula, **options))


@settings(max_examples=8)
@given(METHODS, st.sampled_from([1e-120, 1e-3, 7.0, 1e120]), st.floats(-1e4, 1e4))
def test_units(method, factor, shift):
    other = FRAME.assign(Y=(FRAME["Y"] + shift) * factor, x=FRAME["x"] * 1e3 + shift)
    assert_same(results(FRAME, method=method), results(other, method=method), factor)


MONTHS = dict(enumerate(pd.date_range("2024-01-31", periods=4, freq="ME"), start=1))
VISITS = pd.CategoricalDtype(["week 4", "week 8", "week 12", "week 16"], ordered=True)


@pytest.mark.parametrize(
    ("recode", "second"),
    [
        (lambda c: c * 0.1 + 2000, 2000.2),
        (lambda c: c.map(MONTHS), "2024-02-29"),
        (lambda c: c.map(MONTHS).dt.tz_localize("UTC"), MONTHS[2]),
        (lambda c: c.map(MONTHS).dt.date, MONTHS[2].date()),
        (lambda c: c.map(MONTHS).dt.strftime("%Y-%m"), "2024-02"),
        (lambda c: c.map(MONTHS).dt.strftime("%Y-%m-%d").fillna(""), np.datetime64("2024-02-29")),
        (lambda c: (c + 7).astype("Int64").astype("string"), 9),
        (lambda c: c.astype("category"), "2"),
        (lambda c: c.fillna(np.inf), 2),
        (lambda c: c.map(dict(enumerate(VISITS.categories, start=1))).astype(VISITS), "week 8"),
    ],
)
def test_periods_of_every_type(recode, second):
    other = FRAME.assign(period=recode(FRAME["period"]), start=recode(FRAME["start"]))
    assert_same(results(FRAME), results(other, second_start=second))


def test_other_frames_and_the_dot():
    expected = results(FRAME)
    assert_same(expected, results(pl.from_pandas(FRAME)))
    assert_same(expected, results(FRAME.to_dict("list")))
    assert expected[0][:3] == results(FRAME, "Y ~ .")[0]


def test_every_way_to_give_a_subgroup():
    frame = FRAME.sample(frac=1, random_state=0)
    panel, cutoff = fit_panel("Y ~ x", frame), 0.4
    by_unit = frame.groupby("id")["z"].first() > cutoff
    ways = [
        "z > cutoff",
        by_unit,
        by_unit[::-1],
        by_unit.to_numpy(),
        frame["z"] > cutoff,
        FRAME["z"] > cutoff,
        pl.Series(frame["z"].to_numpy()) > cutoff,
        by_unit.index[by_unit],
        set(by_unit.index[by_unit].astype(str)),
    ]
    tables = [panel.test(subgroup=each, draws=99).tidy() for each in ways]
    assert tables[0]["units"].item() == by_unit.sum()
    assert all(table.equals(tables[0]) for table in tables)

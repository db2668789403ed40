import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from procova import procova
from procova.display.numbers import format_estimate
from tests.support.trials import people

AWKWARD = ['<b>5 & "high"</b>', r"[50%] $x_1^2$ \end{table} #~", "=HYPERLINK(1)"]


@pytest.fixture(scope="module")
def awkward():
    trial = people(240, arms=3)
    return procova(
        "y ~ A + w1", trial.assign(A=np.array(AWKWARD)[trial.A]), control=AWKWARD[0]
    ).summary()


def test_labels_stay_text_in_html(awkward):
    page = ElementTree.fromstring(awkward.as_html())
    assert page.find(".//b") is None
    assert f"{AWKWARD[1]} vs {AWKWARD[0]}" in [cell.text for cell in page.iter("th")]


def test_labels_stay_text_in_latex(awkward):
    latex = awkward.as_latex()
    assert r"{[}50\%{]} \$x\_1\textasciicircum{}2\$ \textbackslash{}end\{table\} \#" in latex
    for columns, body in re.findall(
        r"tabular\}\{@\{\}\S+?(r+)@\{\}\}(.*?)\\end\{tabular", latex, re.S
    ):
        rows = [line for line in body.splitlines() if line.endswith(r"\\")]
        assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {len(columns)}


def test_labels_stay_text_in_a_spreadsheet(awkward):
    cells = [cell for row in csv.reader(io.StringIO(awkward.as_csv())) for cell in row]
    assert "'=HYPERLINK(1)" in cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize(
    ("unit", "origin"), [(1e-12, 0), (1e-4, 0), (1, 1.7e9), (1e5, 0), (1e15, 0)]
)
def test_any_unit_and_long_labels_fit_in_80_columns(unit, origin):
    trial = people(400, arms=8).rename(columns={"x": "x" * 100})
    trial = trial.assign(
        y=origin + unit * trial.y, A="A long name for the arm\nwith dose " + trial.A.astype(str)
    )
    fit = procova(f"y ~ A + {'x' * 100}", trial, control=trial.A.min())
    text = str(fit.summary())
    assert max(map(len, text.splitlines())) <= 80
    row = fit.summary().tables[2].data[1]
    assert all(cell in text for cell in row[1:])
    assert [float(cell) for cell in row[1:3]] == pytest.approx(
        list(fit.effect().iloc[0, :2]), abs=unit / 1000
    )


@given(st.floats(-1e6, 1e6), st.floats(-100, 100))
def test_a_number_keeps_the_digits_that_its_error_supports(z, power):
    error = 10**power
    text = format_estimate(z * error, error)
    assert abs(float(text) - z * error) <= 0.051 * error
    assert float(format_estimate(error, error)) == pytest.approx(error, rel=1e-3)
    assert len(text) <= 20


def test_a_spread_that_overflows_does_not_stop_a_table():
    assert format_estimate(1.5, float("inf")) == "1.5"

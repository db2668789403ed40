"""Formulas and hypotheses that once meant something else than in R or statsmodels."""

import numpy as np
import pandas as pd
import pytest
from patsy import DesignInfo

import procova
from procova import DataError, FormulaError, OptionError, ProcovaWarning, rbridge
from procova.formula import limits
from procova.formula.hypotheses import read_hypotheses
from tests.support.designs import matrices, mixed_frame
from tests.support.r import r_strings, run_r

ON_THE_EDGE = """
I(log(power, 10) >= 3) + floor(log(power, 10)) + floor(log(2^k, base = 2)) + floor(log(3^k, 3))
cut(tenths, seq(4, 12, 0.3), labels = FALSE) + cut(tenths, seq(12, 4, by = -0.1), labels = FALSE)
cut(tenths, seq(4, 12, length.out = 40.5), labels = FALSE) + cut(tenths, 25, labels = FALSE)
round(tenths / 7, 1.6) + round(tenths / 7, 0.5) + round(power * tenths, -0.6) + round(tenths / 7, k)
round(tenths, 400) + round(tenths, -400) + round(tenths / 3, 15) + round(tenths + 0.05, 1)
cut(tenths, quantile(tenths, seq(0, 1, 0.04)), include.lowest = TRUE, labels = FALSE)
I(tenths >= mean(tenths)) + I(tenths > median(tenths)) + I(tenths <= quantile(tenths, 0.56))
I(tenths %in% seq(4, 12, 0.1)) + I(tenths %in% 4.1:8.1) + I(tenths %/% 0.1) + I(tenths %/% 0.3)
""".strip().splitlines()


def test_a_value_on_an_edge_falls_on_the_same_side_as_in_r():
    k = np.resize(np.arange(1, 16), 76)
    frame = pd.DataFrame({"tenths": np.arange(41, 117) / 10, "k": k, "power": 10.0**k})
    code = f"lapply({r_strings(ON_THE_EDGE)}, function(x) model.matrix(reformulate(x), frame))"
    for right, theirs in zip(ON_THE_EDGE, run_r(code, frame=frame), strict=True):
        np.testing.assert_allclose(matrices(right, frame), theirs, rtol=1e-14, err_msg=right)


def test_a_chain_of_equations_is_several_restrictions():
    fit = procova.procova("Y ~ A + prog(baseline + age)", *procova.datasets.simulated_trial())
    chained, apart = fit.wald_test("A = prog = 0"), fit.wald_test("A = 0, prog = 0")
    assert chained.df_num == 2
    assert chained.pvalue == pytest.approx(apart.pvalue, rel=1e-9, abs=0)
    assert 3e-18 < chained.pvalue < 5e-18


@pytest.mark.parametrize(
    "text",
    [
        "a = b = c = 1",
        "(a = b = 0), (c / 4 = 1)",
        "a + a - 2 * -b = c - (1 - b) = 3, c",
        "-a - b - c = -1e-3",
        "a / 2 * 3 = (b + 1) * 2 = +c",
    ],
)
def test_hypotheses_are_read_as_statsmodels_reads_them(text):
    matrix, values = read_hypotheses(text, ["a", "b", "c"])
    theirs = DesignInfo(["a", "b", "c"]).linear_constraint(text)
    np.testing.assert_allclose(matrix, theirs.coefs)
    np.testing.assert_allclose(values, theirs.constants.ravel())


@pytest.mark.parametrize(
    "text", ["a * b", "1 / a", "a >= 0", "(a = 1) + b", "a # b", "a ** 2", "b0"]
)
def test_what_is_no_linear_equation_is_refused(text):
    with pytest.raises(OptionError, match="Cannot read the hypothesis"):
        read_hypotheses(text, ["a", "b"])


@pytest.mark.parametrize(
    "right",
    [
        "as.numeric(factor(as.character(k)))",
        "as.integer(I(as.factor(as.character(k))))",
        "ifelse(a > 0, factor(k), 0)",
        'ifelse(a > 0, "none", no = cut(b, c(0, 3, 6)))',
    ],
)
def test_labels_where_r_takes_codes_warn(right):
    with pytest.warns(ProcovaWarning, match=r"labels \(.*where R takes its codes.*as.character"):
        matrices(right, mixed_frame(30, seed=1))


@pytest.mark.parametrize(
    "levels", [["high", "Low", "mid"], ["65-80", "<65", ">80"], ["é", "f", "g"]]
)
@pytest.mark.parametrize(
    "right", ['factor(g, labels = c("p", "q", "r"))', "ordered(g)", "C(g, Helmert)"]
)
def test_an_order_that_depends_on_the_locale_warns(levels, right):
    frame = pd.DataFrame({"g": levels * 3})
    with pytest.warns(ProcovaWarning, match="in R in most locales. Give the order with levels="):
        matrices(right, frame)
    matrices("g", frame)
    matrices('ordered(g, levels = c("{}", "{}", "{}"))'.format(*levels), frame)
    matrices(right, pd.DataFrame({"g": ["High", "low", "mid"] * 3}))


@pytest.fixture
def tied(trial):
    ranks = trial.age.rank(method="first") / len(trial)
    return trial.assign(
        floor=ranks.clip(lower=0.3), ceiling=ranks.clip(upper=0.7), both=ranks.clip(0.3, 0.7)
    )


def test_a_knot_on_the_lower_boundary_stays_and_warns(tied):
    with pytest.warns(ProcovaWarning, match="lower boundary, 0.3.*R 4.3 and later"):
        ours = matrices("0 + ns(floor, df = 4)", tied)
    code = "x <- frame$floor; unclass(ns(x, knots = quantile(x, 1:3 / 4)))[, ]"
    np.testing.assert_allclose(ours, run_r(code, ["splines"], frame=tied), atol=1e-10)


@pytest.mark.parametrize("call", ["ns({}, df = 4)", "bs({}, df = 6)"])
@pytest.mark.parametrize("column", ["ceiling", "both"])
def test_a_knot_on_the_upper_boundary_moves_an_eighth(tied, call, column):
    first, middle, _ = tied[column].quantile([0.25, 0.5, 0.75])
    first += (middle - first) / 8 * (column == "both")
    knots = f"knots = c({first}, {middle}, {0.7 - (0.7 - middle) / 8})"
    with pytest.warns(ProcovaWarning, match="upper boundary, 0.7.*an eighth"):
        ours = matrices(call.format(column), tied)
    np.testing.assert_allclose(ours, matrices(f"{call[:3]}{column}, {knots})", tied), atol=1e-12)


@pytest.mark.parametrize(
    "term", ["ns(floor, df = 4)", "splines::ns(both, 4)", "bs(ceiling, df = 6)"]
)
def test_the_cross_check_places_tied_knots_itself(r, tied, term):
    with pytest.warns(ProcovaWarning):
        fit = procova.procova(f"Y ~ A + {term}", tied)
    assert rbridge.crosscheck(fit).passed


def test_an_absurd_degree_is_refused(trial):
    with pytest.raises(FormulaError, match="degree must be a whole number from 1 to 100"):
        procova.procova("Y ~ A + bs(age, degree = 4000)", trial)


def test_a_design_larger_than_memory_is_refused_before_it_is_made(monkeypatch):
    assert 1e8 < limits._memory() < 1e15
    monkeypatch.setattr(limits, "_memory", lambda: 2e8)
    frame = pd.DataFrame({"x": np.arange(50_000.0), "site": np.arange(50_000) % 1000})
    with pytest.raises(DataError, match="0.4 GB, and there is only 0.2 GB.*1,000 levels"):
        matrices("factor(site)", frame)
    with pytest.raises(FormulaError, match="0.4 GB, and there is only 0.2 GB"):
        matrices("ns(x, df = 1000)", frame)


def test_running_out_of_memory_later_is_a_refusal_too(monkeypatch, trial):
    def exhausted(*arguments, **keywords):
        return np.empty(2**58)

    monkeypatch.setattr("procova.formula.design.Design.matrix", exhausted)
    with pytest.raises(DataError, match="not enough memory.*Unable to allocate"):
        procova.procova("Y ~ A + age", trial)

"""Contrasts, margins, pairs and joint tests."""

import numpy as np
import pytest
from scipy import stats

from procova import FitError, OptionError, ProcovaWarning, procova
from tests.support.checks import assert_close
from tests.support.r import run_r
from tests.support.trials import people

HISTORICAL = people(200, arms=1)
COLUMNS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def linear():
    return procova("y ~ A + prog(w1 + w2)", people(160, arms=4), HISTORICAL)


@pytest.fixture(scope="module")
def binary():
    return procova("event ~ A + prog(w1 + w2)", people(200), HISTORICAL, family="binomial")


def test_an_additive_effect_is_the_coefficient(linear):
    for cov_type in ("fixed", "estimated"):
        assert_close(
            linear.effect(cov_type=cov_type, alpha=0.1),
            linear.tidy(cov_type=cov_type, alpha=0.1)[1:4],
        )
    assert list(linear.effect()) == list(linear.means()) == list(linear.tidy()) == COLUMNS


def test_all_pairs(linear):
    table = linear.effect(pairs="all")
    assert list(table.index) == ["1 vs 0", "2 vs 0", "3 vs 0", "2 vs 1", "3 vs 1", "3 vs 2"]
    assert_close(table.loc["3 vs 1"], linear.t_test("A[T.3] - A[T.1]").summary_frame().iloc[0])


def test_the_joint_test_is_the_wald_test_of_the_arms_coefficients(linear):
    beta, covariance = linear.params[1:4], linear.cov_params().iloc[1:4, 1:4]
    f = beta @ np.linalg.solve(covariance, beta) / 3
    test = linear.joint_test()
    assert_close([test.statistic, test.pvalue], [f, stats.f.sf(f, 3, linear.df_resid)])
    assert_close(linear.wald_test(np.eye(5)[1:4], use_f=False).pvalue, stats.chi2.sf(3 * f, 3))


def test_with_two_arms_the_joint_test_is_the_effects(binary):
    for method in ("sandwich", "ye"):
        assert_close(
            binary.joint_test(method=method).pvalue, binary.effect(method=method)["p_value"].iloc[0]
        )


def test_a_repeated_hypothesis_counts_once(linear):
    assert_close(
        linear.wald_test("prog = 1, 2 * prog = 2").pvalue, linear.t_test("prog = 1").pvalue
    )
    with pytest.raises(FitError, match="contradict"):
        linear.wald_test("prog = 1, prog = 2")


@pytest.mark.parametrize(
    "hypothesis", ["B = 0", "prog * prog = 1", "", [1, 0], np.zeros(5), None, "prog - prog"]
)
def test_an_unreadable_hypothesis(hypothesis, linear):
    with pytest.raises(OptionError, match="Cannot read the hypothesis"):
        linear.t_test(hypothesis)


def test_margins_and_alternatives_mean_what_they_do_in_t_test():
    trial = people(60)  # with equal arms, HC2 and n - 2 degrees of freedom are the pooled t test
    alternatives = ["two-sided", "greater", "less"]
    in_r = run_r(
        """lapply(c("two.sided", "greater", "less"), function(side) with(
             with(trial, t.test(y[A == 1], y[A == 0], side, mu = -0.3, var.equal = TRUE)),
             as.character(c(statistic, p.value, conf.int))))""",
        trial=trial,
    )
    for alternative, expected in zip(alternatives, in_r, strict=True):
        table = procova("y ~ A", trial, hc="HC2").effect(margin=-0.3, alternative=alternative)
        assert_close(table.iloc[0, 2:], expected)


def test_unadjusted_ratios_have_the_textbook_intervals():
    trial = people(200)
    (c0, e0), (c1, e1) = trial.groupby(["A", "event"]).size().unstack().to_numpy()
    fit = procova("event ~ A", trial, family="binomial")
    textbook = {
        "ratio": (
            e1 / (e1 + c1) / (e0 / (e0 + c0)),
            1 / e1 - 1 / (e1 + c1) + 1 / e0 - 1 / (e0 + c0),
        ),
        "odds_ratio": (e1 * c0 / (e0 * c1), 1 / e1 + 1 / c1 + 1 / e0 + 1 / c0),
    }
    for contrast, (ratio, variance) in textbook.items():
        z, reach = (
            np.log(ratio / 0.8) / np.sqrt(variance),
            np.exp(stats.norm.isf(0.05) * np.sqrt(variance)),
        )
        expected = [ratio, ratio * np.sqrt(variance), z, stats.norm.sf(z), ratio / reach, np.inf]
        assert_close(fit.effect(contrast, margin=0.8, alternative="greater").iloc[0], expected)


def test_a_function_as_the_contrast(binary):
    assert_close(binary.effect(lambda treated, control: treated - control), binary.effect())
    logged, ratio = (
        binary.effect(lambda a, b: np.log(a / b)).iloc[0],
        binary.effect("ratio").iloc[0],
    )
    assert_close(logged[["statistic", "p_value"]], ratio[["statistic", "p_value"]])
    own = binary.effect(lambda a, b: a / b).iloc[0]
    assert_close(own["statistic"], (ratio["estimate"] - 1) / ratio["std_error"])
    with pytest.warns(ProcovaWarning, match="tested against 0"):
        binary.effect(lambda a, b: 1 / (a - b))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"contrast": "risk_ratio"}, OptionError, "contrast must be"),
        ({"contrast": lambda a: a}, OptionError, "two means"),
        ({"contrast": lambda a, b: np.log(-a)}, FitError, "finite and smooth"),
        ({"contrast": lambda a, b: 1}, FitError, "does not change"),
        ({"contrast": "ratio", "margin": -0.1}, OptionError, "itself a ratio"),
        ({"margin": "0.1"}, OptionError, "finite number"),
        ({"alpha": 95}, OptionError, "alpha=0.05"),
        ({"alternative": "two.sided"}, OptionError, "Did you mean 'two-sided'"),
        ({"pairs": "every"}, OptionError, "pairs must be"),
        ({"method": "ge"}, OptionError, "method must be"),
        ({"cov_type": "robust"}, OptionError, "cov_type must be"),
        ({"method": "ye", "cov_type": "estimated"}, OptionError, "does not apply"),
    ],
)
def test_a_bad_request(options, error, message, binary):
    with pytest.raises(error, match=message):
        binary.effect(**options)


def test_ratios_that_do_not_exist(linear):
    with pytest.raises(OptionError, match="needs a binary outcome"):
        linear.effect("odds_ratio")
    trial = people(100)
    with pytest.raises(FitError, match="needs means above 0"):
        procova("I(y - 9) ~ A", trial).effect("ratio")
    with pytest.warns(ProcovaWarning, match="Arm 0 has 0 events"):
        sparse = procova("I(event * (A2 == 1)) ~ A + w1", trial.assign(A2=trial.A))
    with pytest.raises(FitError, match="Arm 0 has no events"):
        sparse.effect("ratio")


def test_ye_has_no_small_sample_correction():
    with pytest.raises(OptionError, match='hc="HC3" does not apply'):
        procova("y ~ A + w1", people(100), hc="HC3").effect(method="ye")


def test_ye_is_refused_only_for_a_variance_that_is_negative(linear, monkeypatch):
    covariance = np.eye(4)
    covariance[1, 2] = covariance[2, 1] = 1.5
    monkeypatch.setattr("procova.prognostic.outcomes.glm.fit.ye_covariance", lambda *_: covariance)
    assert_close(linear.effect(method="ye")["std_error"], np.sqrt(2))
    with pytest.raises(FitError, match="negative variance"):
        linear.effect(method="ye", pairs="all")
    with pytest.raises(FitError, match="negative variance"):
        linear.joint_test(method="ye")


def test_a_negative_ye_variance_is_an_error_and_the_sandwich_still_works():
    random, arm = np.random.default_rng(0), np.repeat([0, 1], [25, 75])
    x = random.normal(size=100) * np.where(arm, 1, 2)
    fit = procova("y ~ A + x", {"A": arm, "x": x, "y": x + random.normal(0, 0.3, 100)})
    with pytest.raises(FitError, match="negative variance"):
        fit.effect(method="ye")
    assert fit.effect()["std_error"].iloc[0] > 0

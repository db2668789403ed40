"""two_stage() alone. test_against_peers.py sets it against the closed forms."""

import pickle

import numpy as np
import pytest
from scipy.special import expit

from procova import ProcovaError, procova, two_stage
from tests.support.checks import assert_close, assert_same_covariance
from tests.support.trials import people

X, Y = np.random.default_rng(0).gamma(4, size=(2, 80))


def mean(theta, data):
    return data - theta


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_ratio_of_means_has_the_delta_methods_variance(unit):
    x, y = X * unit, Y[:50]
    fit = two_stage(
        mean, lambda b, t, data: data - b * t, x, y, theta0=0, beta0=[0], names=["ratio"]
    )
    fixed = y.var() / 50 / x.mean() ** 2
    estimated = fixed + y.mean() ** 2 / x.mean() ** 4 * x.var() / 80
    assert_close([*fit.theta, fit.params["ratio"]], [x.mean(), y.mean() / x.mean()])
    assert_close(
        [fit.cov_params("fixed").iloc[0, 0], fit.bse["ratio"] ** 2], [fixed, estimated], 1e-8
    )
    assert (fit.nobs, fit.nobs_first) == (50, 80)
    assert "SE estimated" in str(pickle.loads(pickle.dumps(fit)).summary())


def test_a_logistic_pair_with_a_covariate_in_the_thousands():
    trial, historical = (
        f.assign(w1=3000 + 800 * f.w1, one=1.0) for f in (people(200), people(300, 1))
    )

    def logistic(x, coefficients, data):
        return x * (data.event.to_numpy() - expit(x @ coefficients))[:, None]

    def first(theta, data):
        return logistic(data[["one", "w1"]].to_numpy(), theta, data)

    def second(beta, theta, data):
        return logistic(
            np.column_stack([data.one, data.A, data[["one", "w1"]] @ theta]), beta, data
        )

    general = two_stage(first, second, historical, trial, theta0=[0, 0], beta0=[0, 0, 0])
    fit = procova("event ~ A + prog(w1)", trial, historical, family="binomial")
    assert_close(general.conf_int(), fit.conf_int(), 1e-7)
    assert_same_covariance(general.cov_params(), fit.cov_params(), 1e-7)


def test_an_equation_that_only_defines_a_parameter():
    def second(beta, theta, data):
        return np.column_stack(
            [data - beta[0], np.full(len(data), np.log(beta[0] / theta[0]) - beta[1])]
        )

    fit = two_stage(mean, second, X, Y, theta0=[1], beta0=[1, 0])
    assert_close(
        fit.bse["beta1"] ** 2, (X.var() / X.mean() ** 2 + Y.var() / Y.mean() ** 2) / 80, 1e-8
    )


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (lambda b, t, y: (y - b).mean(), {}, "one row for each observation"),
        (lambda b, t, y: y["nothing"], {}, "raised IndexError"),
        (lambda b, t, y: np.where(y > 5, np.nan, y - b), {}, "not finite at the starting values"),
        (lambda b, t, y: y + np.exp(b), {}, "did not converge|do not determine"),
        (lambda b, t, y: np.outer(y - b.sum(), [1, 2]), {"beta0": [0, 0]}, "do not determine"),
        (lambda b, t, y: (y <= b) - 0.5, {"beta0": np.median(Y)}, "smooth"),
        (lambda b, t, y: y - b, {"names": ["a", "b"]}, "names must hold 1"),
        (lambda b, t, y: y - b, {"beta0": [np.nan]}, "finite starting values"),
    ],
)
def test_a_mistake_gets_a_message(second, options, message):
    with pytest.raises(ProcovaError, match=message):
        two_stage(mean, second, X, Y, **{"theta0": [0], "beta0": [0]} | options)


@pytest.mark.parametrize("seed", range(10))
def test_a_step_in_theta_is_refused_and_a_kink_is_not(seed):
    x, y = np.random.default_rng(seed).normal(size=(2, 200))
    start = {"theta0": [0], "beta0": [0]}
    with pytest.raises(ProcovaError, match="not smooth"):
        two_stage(mean, lambda b, t, data: (data > t) - b, x[:50], y, **start)
    huber = two_stage(mean, lambda b, t, data: np.clip(data - t - b, -1.3, 1.3), x[:50], y, **start)
    added = huber.cov_params("estimated") - huber.cov_params("fixed")
    assert_close(added, x[:50].var() / 50, 1e-3)

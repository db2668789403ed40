import os

import numpy as np
import pytest

FORMULA = "Y ~ A + prog(baseline + age + stage)"


def unavailable(reason):
    (pytest.fail if os.environ.get("PROCOVA_NO_SKIPS") else pytest.skip)(reason)


def assert_close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol)


def assert_same_covariance(actual, expected, rtol=1e-9):
    """On the scale of correlations, so that an entry near 0 is not held to a relative error."""
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(np.asarray(actual) / scale, np.asarray(expected) / scale, 0, rtol)


def assert_same_effect(fit, other, rtol=1e-9):
    assert fit.nobs == other.nobs
    for cov_type in (None, "fixed"):
        columns = ["estimate", "std_error"]
        tables = [each.effect(cov_type=cov_type)[columns] for each in (fit, other)]
        assert_close(*tables, rtol)

"""Tests and intervals from estimates and their covariance."""

import numbers
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import special

from procova.errors import FitError, OptionError, check_choice, quoted
from procova.estimation.arrays import Array, diagonal

Alternative = Literal["two-sided", "greater", "less"]
ALTERNATIVES: tuple[Alternative, ...] = get_args(Alternative)


class Inference(NamedTuple):
    """The columns of every table of estimates."""

    estimate: Array
    std_error: Array
    statistic: Array
    p_value: Array
    conf_low: Array
    conf_high: Array


def standard_errors(covariance: Array) -> Array:
    return np.sqrt(diagonal(covariance))


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, numbers.Real) and 0 < alpha <= 0.5):
        raise OptionError(
            f"alpha must be above 0 and at most 0.5, not {quoted(alpha)}. "
            "For a 95% interval write alpha=0.05."
        )


def critical_value(tail: float, df: Array | float | None) -> Array:
    """Student's t, or the normal if `df` is None or infinite."""
    if df is None:
        return np.asarray(-special.ndtri(tail))
    return -np.asarray(np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail)))


def infer(
    estimate: Array,
    std_error: Array,
    df: Array | float | None,
    *,
    alpha: float = 0.05,
    null: Array | float = 0.0,
    alternative: str = "two-sided",
) -> Inference:
    """Wald inference with Student's t on `df` degrees of freedom, or the normal if None."""
    check_alpha(alpha)
    check_choice("alternative", alternative, ALTERNATIVES)
    statistic = (estimate - null) / std_error
    tail = float(alpha) / 2 if alternative == "two-sided" else float(alpha)
    reach = critical_value(tail, df) * std_error
    low, high = estimate - reach, estimate + reach
    if alternative == "two-sided":
        p_value = 2 * _lower_tail(-np.abs(statistic), df)
    elif alternative == "greater":
        p_value, high = _lower_tail(-statistic, df), np.full_like(high, np.inf)
    else:
        p_value, low = _lower_tail(statistic, df), np.full_like(low, -np.inf)
    return Inference(estimate, std_error, statistic, p_value, low, high)


def exponentiated(logged: Inference) -> Inference:
    """A ratio's table from its logarithm's: the test stays, the rest changes scale."""
    ratio = np.exp(logged.estimate)
    with np.errstate(over="ignore"):
        low, high = np.exp(logged.conf_low), np.exp(logged.conf_high)
    return Inference(ratio, ratio * logged.std_error, logged.statistic, logged.p_value, low, high)


def wald(difference: Array, covariance: Array) -> tuple[float, int]:
    """The χ² statistic for `difference` being 0, and its degrees of freedom."""
    scale = standard_errors(covariance)
    # On the correlation scale, the rank does not depend on the coefficients' units.
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-14 * len(values) * values[-1]
    parts = vectors.T @ (difference / scale)
    if (np.abs(parts[~kept]) > 1e-6 * max(1.0, np.abs(parts).max())).any():
        raise FitError(
            "These hypotheses contradict each other, or their covariance is singular. "
            "Test fewer of them together."
        )
    return float((parts[kept] ** 2 / values[kept]).sum()), int(kept.sum())


def _lower_tail(statistic: Array, df: Array | float | None) -> Array:
    return np.asarray(special.ndtr(statistic) if df is None else special.stdtr(df, statistic))

"""Comparisons of arm means, by the delta method."""

import numbers
from collections.abc import Callable
from itertools import combinations
from typing import Literal, get_args

import numpy as np

from procova.errors import FitError, OptionError, check_choice, quoted, warn
from procova.estimation.arrays import Array, Codes, diagonal
from procova.estimation.derivatives import jacobian
from procova.estimation.inference import Inference, exponentiated, infer
from procova.estimation.multiplicity import Adjustment, adjusted

NamedContrast = Literal["difference", "ratio", "odds_ratio"]
Contrast = NamedContrast | Callable[[float, float], float]
Pairs = Literal["control", "all"]
CONTRASTS: tuple[NamedContrast, ...] = get_args(NamedContrast)
LOGGED = CONTRASTS[1:]


def arm_pairs(arm_count: int, pairs: str = "control") -> Codes:
    """Rows of (arm, reference arm). The control is arm 0."""
    check_choice("pairs", pairs, get_args(Pairs))
    every = [(arm, reference) for reference, arm in combinations(range(arm_count), 2)]
    return np.array(every if pairs == "all" else every[: arm_count - 1], dtype=np.intp)


def from_control(arm_count: int) -> Array:
    """Rows that take the control's mean from each other arm's."""
    return np.column_stack([-np.ones(arm_count - 1), np.eye(arm_count - 1)])


def compare_means(
    means: Array,
    covariance: Array,
    pairs: Codes,
    contrast: Contrast,
    df: Array | float | None,
    *,
    alpha: float = 0.05,
    margin: float | None = None,
    alternative: str = "two-sided",
    adjust: Adjustment | None = None,
) -> Inference:
    """One row for each pair. A function as the contrast needs a single fit, not a batch."""
    errors = np.sqrt(np.abs(diagonal(covariance)))
    estimate, gradient, null = linearize(means, errors, pairs, contrast, margin)
    blocks = covariance[..., pairs[:, :, None], pairs[:, None, :]]
    variances = np.einsum("...i,...ij,...j->...", gradient, blocks, gradient)
    if means.ndim == 1:  # in a batch, a failed fit gives NaN and spares the rest
        check_positive(variances)
    std_error = np.sqrt(variances)
    table = infer(estimate, std_error, df, alpha=alpha, null=null, alternative=alternative)
    if adjust is not None:
        joint = joint_covariance(gradient, pairs, covariance)
        table = adjusted(table, joint, df, adjust, alpha=alpha, alternative=alternative)
    return exponentiated(table) if contrast in LOGGED else table


def joint_covariance(gradient: Array, pairs: Codes, covariance: Array) -> Array:
    """Of the pairs' contrasts, from their gradients and the covariance of one fit's means."""
    slopes = pair_slopes(gradient, pairs, len(covariance))
    return slopes @ covariance @ slopes.T


def pair_slopes(gradient: Array, pairs: Codes, arm_count: int) -> Array:
    """(pairs, arms): each contrast's gradient in all the means."""
    slopes = np.zeros((len(pairs), arm_count))
    np.put_along_axis(slopes, pairs, gradient, axis=1)
    return slopes


def linearize(
    means: Array, errors: Array, pairs: Codes, contrast: Contrast, margin: float | None
) -> tuple[Array, Array, float]:
    """On the scale of the test: each pair's contrast, its gradient, and its null value.

    `errors` sets the step of a numerical derivative.
    """
    null = null_value(margin, logged=contrast in LOGGED)
    if callable(contrast):
        estimate, gradient = _user_contrast(contrast, means, errors, pairs)
        if margin is None:
            null = _value_at_no_effect(contrast, means, estimate)
    else:
        check_choice("contrast", contrast, CONTRASTS)
        scaled, slope = _on_scale(contrast, means)
        estimate = scaled[..., pairs[:, 0]] - scaled[..., pairs[:, 1]]
        gradient = slope[..., pairs] * np.array([1.0, -1.0])
    return estimate, gradient, null


def check_positive(variances: Array) -> None:
    if not (variances > 0).all():
        raise FitError(
            'This gives a zero or negative variance, as method="ye" can with a strong covariate '
            'and small or unequal arms. Use method="sandwich".'
        )


def null_value(margin: float | None, *, logged: bool) -> float:
    """The effect under the null hypothesis, on the scale of the test."""
    if margin is None:
        return 0.0
    if isinstance(margin, bool) or not isinstance(margin, numbers.Real) or not np.isfinite(margin):
        raise OptionError(f"margin must be a finite number, not {quoted(margin)}.")
    if logged and margin <= 0:
        raise OptionError(
            f"The margin of a ratio is itself a ratio, such as 0.8 or 1.25, not {margin}."
        )
    return float(np.log(margin) if logged else margin)


def _on_scale(contrast: str, means: Array) -> tuple[Array, Array]:
    """The means on the scale where the contrast is a difference, and that map's slope."""
    if contrast == "difference":
        return means, np.ones_like(means)
    if contrast == "ratio":
        return np.log(means), 1 / means
    return np.log(means / (1 - means)), 1 / (means * (1 - means))


def _user_contrast(
    contrast: Callable[[float, float], float], means: Array, errors: Array, pairs: Codes
) -> tuple[Array, Array]:
    def value(point: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                result = float(contrast(point[0], point[1]))
        except Exception as error:
            raise OptionError(
                "The contrast must take two means, treated then control, and return one number, "
                f"like lambda treated, control: treated - control. It raised: {error!r}"
            ) from error
        if not np.isfinite(result):
            raise FitError(
                f"The contrast is {result} at or next to the means {point[0]:g} and "
                f"{point[1]:g}. Use one that is finite and smooth there."
            )
        return np.array(result)

    steps = np.maximum(1e-3 * errors, 1e-11 * np.abs(means))
    estimate = np.array([value(means[pair]) for pair in pairs])
    gradient = np.array([jacobian(value, means[pair], steps[pair]) for pair in pairs])
    if not gradient.any(axis=-1).all():
        raise FitError(
            "The contrast does not change with the means, so it has no standard error. "
            "Use a smooth function of both."
        )
    return estimate, gradient


def _value_at_no_effect(
    contrast: Callable[[float, float], float], means: Array, estimate: Array
) -> float:
    """f(m, m), so that a user's ratio is tested against 1 and a difference against 0."""
    try:
        with np.errstate(all="ignore"):
            values = np.array([float(contrast(mean, mean)) for mean in means])
    except (ArithmeticError, ValueError):
        values = np.array([np.nan])
    if np.isfinite(values).all() and np.ptp(values) <= 1e-12 * np.abs(estimate).max():
        return float(values[0])
    warn(
        "The contrast has no single value when the two means are equal, so it is tested "
        "against 0. Give margin= to test against another value."
    )
    return 0.0

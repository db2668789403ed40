"""The estimators of the arms' means, which differ only in their weights."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from procova.errors import FitError, OptionError, check_choice, check_size, counted, quoted
from procova.estimation.arrays import Array, Codes, Mask
from procova.estimation.weighting import (
    calibrated_weights,
    inverse_weights,
    mean_and_influence,
    moment_ratio,
    rcl_weights,
)
from procova.formula.values import Level
from procova.observational.nuisance import Predictions

AteMethod = Literal["calibrated", "rcl", "dml", "aipw", "ipw", "regression"]
METHODS: tuple[AteMethod, ...] = get_args(AteMethod)
DIVIDING = ("dml", "aipw", "ipw")
# Their error is of first order in the learners' own, so no formula holds for every learner.
WITHOUT_FORMULA = ("ipw", "regression")
DEFAULT_ORDER, HIGHEST_ORDER = (2, 1), 50
PAPER_TRIM = 0.01
STABLE_MOMENT = 3  # standard errors from 0
# Less than this is 0 for a divisor: the square of its inverse would overflow.
_SMALLEST_PROPENSITY = 1e-100


@dataclass(frozen=True)
class Method:
    name: AteMethod
    r: int = DEFAULT_ORDER[0]
    k: int = DEFAULT_ORDER[1]
    trim: float | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.name, METHODS)
        if isinstance(self.r, numbers.Real) and self.r == 1:
            raise OptionError(
                "r=1 is unstable: RCL would divide by the mean of arm less propensity, which is "
                "near 0 for any good model. Use r=2."
            )
        check_size("r", self.r, 2, HIGHEST_ORDER)
        check_size("k (at most r)", self.k, 1, self.r)
        is_number = isinstance(self.trim, numbers.Real) and not isinstance(self.trim, bool)
        if self.trim is not None and not (is_number and 0 <= self.trim < 0.5):
            raise OptionError(
                f"trim must be a probability below 0.5, such as 0.01, not {quoted(self.trim)}."
            )
        if self.trim is not None and self.name not in DIVIDING:
            raise OptionError(
                f'trim applies to "dml", "aipw" and "ipw", not to method="{self.name}", which '
                "never divides by the predicted propensity. Leave it out."
            )
        if (self.r, self.k) != DEFAULT_ORDER and self.name != "rcl":
            raise OptionError(
                f'r and k apply to method="rcl", not to method="{self.name}". Leave them out.'
            )
        # A trim of 0 is no trim, and the two must compare equal.
        object.__setattr__(self, "trim", float(self.trim) if self.trim else None)

    @property
    def has_formula(self) -> bool:
        return self.name not in WITHOUT_FORMULA

    @property
    def canonical(self) -> "Method":
        """DML and AIPW are one estimator."""
        return replace(self, name="dml") if self.name == "aipw" else self

    @property
    def label(self) -> str:
        if self.name == "rcl":
            return f"RCL({self.r}, {self.k})"
        if self.name in DIVIDING:
            return self.name.upper() + (f", trim {self.trim:g}" if self.trim else "")
        return self.name.capitalize()


@dataclass(frozen=True)
class Observed:
    """All that a method works from."""

    outcome: Array
    arms: Codes
    levels: Sequence[Level]
    predictions: Predictions
    describe: Callable[[Mask], str] = lambda rows: counted(int(rows.sum()), "row")


@dataclass(frozen=True)
class Means:
    values: Array
    influence: Array  # a row for each arm
    weights: Array  # each unit's, in its own arm


def estimate_means(method: Method, observed: Observed) -> Means:
    count, rows = observed.predictions.outcome.shape
    values, influence, own = np.empty(count), np.empty((count, rows)), np.zeros(rows)
    for arm in range(count):
        weights = _weights(method, observed, arm)
        predicted = np.zeros(rows) if method.name == "ipw" else observed.predictions.outcome[arm]
        with np.errstate(over="ignore", invalid="ignore"):
            values[arm], influence[arm] = mean_and_influence(
                observed.outcome, predicted, weights, normalized=method.name == "rcl"
            )
            spread = influence[arm] @ influence[arm]
        if not np.isfinite(spread):
            raise FitError(
                "The outcome or its predictions are too large for their variance to be computed. "
                "Rescale them."
            )
        own += weights
    return Means(values, influence, own)


def _weights(method: Method, observed: Observed, arm: int) -> Array:
    members, propensity = observed.arms == arm, observed.predictions.propensity[arm]
    if method.name == "regression":
        return np.zeros(len(members))
    if method.name == "calibrated":
        return calibrated_weights(members, propensity)
    if method.name == "rcl":
        _check_stable(method.r, moment_ratio(members, propensity, method.r), observed.levels[arm])
        return rcl_weights(members, propensity, method.r, method.k)
    if method.trim:
        propensity = np.clip(propensity, method.trim, 1 - method.trim)
    if (zero := members & (propensity < _SMALLEST_PROPENSITY)).any():
        raise FitError(
            f"{method.name.upper()} divides by the propensity of a row's own arm, and for arm "
            f"{quoted(observed.levels[arm])} that is 0 in {observed.describe(zero)}. Pass "
            f'trim={PAPER_TRIM}, or use method="calibrated" or method="rcl".'
        )
    return inverse_weights(members, propensity)


def _check_stable(r: int, ratio: float, level: Level) -> None:
    if ratio > STABLE_MOMENT:
        return
    if r % 2:
        cause = "An odd moment is near 0 when the arms are of about equal size. Use r=2."
    else:
        way_out = "a smaller r" if r > 2 else 'method="calibrated"'
        cause = (
            "A few rows carry that moment, as when an arm is very small or is predicted almost "
            f"perfectly. Check the overlap, or use {way_out}."
        )
    raise FitError(
        f"r={r} is unstable here. RCL divides by the mean of (arm - propensity)^{r}, and for arm "
        f"{quoted(level)} that is only {ratio:.1f} standard errors from 0, where more than "
        f"{STABLE_MOMENT} are needed. {cause}"
    )

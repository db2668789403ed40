"""Whom an effect is averaged over, and which methods can average over them."""

from typing import Literal, get_args

import numpy as np

from procova.errors import OptionError, check_choice, listed, quoted
from procova.estimation.arrays import Array, Codes
from procova.formula.arms import Arms

Estimand = Literal["ATE", "ATT", "ATC", "overlap"]
ESTIMANDS: tuple[Estimand, ...] = get_args(Estimand)
# The estimands whose population is one arm, and that arm.
TARGET_ARM = {"ATT": 1, "ATC": 0}
TITLES = {
    "ATE": "Average treatment effect",
    "ATT": "Average effect on the treated",
    "ATC": "Average effect on the controls",
    "overlap": "Average effect where the arms overlap",
}


def target_weights(estimand: Estimand, arms: Codes, propensity: Array) -> Array:
    """t: how much each row counts in the population. For overlap, E[t | Z] = π(1 − π)."""
    if estimand == "overlap":
        return np.asarray((arms - propensity[1]) ** 2)
    if estimand == "ATE":
        return np.ones(len(arms))
    return np.asarray(arms == TARGET_ARM[estimand], dtype=float)


def population(estimand: Estimand, arms: Arms) -> str:
    if estimand == "overlap":
        return "all rows, each weighted by the product of its two propensities"
    if estimand == "ATE":
        return "all rows"
    return f"the rows with {arms.column} = {arms.levels[TARGET_ARM[estimand]]}"


def obstacle(estimand: Estimand, method: str, trim: float | None) -> str | None:
    """Why the method cannot give the estimand, if it cannot."""
    if method == "rcl" and estimand != "ATE":
        return (
            f'method="rcl" gives only the average effect in everyone, not estimand="{estimand}". '
            'Use method="calibrated" or method="dml".'
        )
    if trim and estimand == "overlap":
        return (
            'trim does not apply to estimand="overlap", which never divides by a propensity. '
            "Leave it out."
        )
    return None


def check_estimand(estimand: Estimand, method: str, trim: float | None) -> None:
    check_choice("estimand", estimand, ESTIMANDS)
    if reason := obstacle(estimand, method, trim):
        raise OptionError(reason)


def check_two_arms(estimand: Estimand, arms: Arms) -> None:
    if estimand != "ATE" and len(arms.levels) > 2:
        raise OptionError(
            f'estimand="{estimand}" needs exactly two arms, and {quoted(arms.column)} has '
            f"{len(arms.levels)} ({listed(arms.levels)}). Keep the rows of two arms, or use "
            'estimand="ATE".'
        )

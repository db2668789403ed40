"""Signs, other than poor overlap, that the data or an option is not what the user meant."""

import numpy as np

from procova.errors import OptionError, quoted, warn
from procova.estimation.arrays import Array
from procova.observational.cohort import Cohort
from procova.observational.estimands import TARGET_ARM, Estimand
from procova.observational.nuisance import Predictions

LEADING_SHARE, FEWEST_ROWS_TO_JUDGE = 0.5, 100


def warn_if_exact(cohort: Cohort, fitted: Predictions) -> None:
    outcome, arms = cohort.units.outcome, cohort.units.arms
    errors = outcome - fitted.outcome[arms, np.arange(len(arms))]
    if np.abs(errors).mean() < 1e-5 * outcome.std():
        warn(
            "The covariates and the arm predict the outcome exactly. Check that no covariate was "
            "computed from the outcome."
        )


def warn_of_leading_row(cohort: Cohort, influence: Array) -> None:
    if influence.shape[1] < FEWEST_ROWS_TO_JUDGE:
        return
    for own in influence[1:]:
        squares = (own - influence[0]) ** 2
        if squares.max() > LEADING_SHARE * squares.sum():
            warn(
                f"Over {LEADING_SHARE:.0%} of an effect's variance is owed to "
                f"{cohort.rows.describe(squares == squares.max())}. Check its outcome and "
                "covariates for an error or a code that means missing, and its weight."
            )
            return


def check_trim(trim: float, cohort: Cohort, propensity: Array, estimand: Estimand) -> None:
    levels, arms = cohort.arms.levels, cohort.units.arms
    if trim >= 1 / len(levels):
        raise OptionError(
            f"trim must be below 1/{len(levels)}, since {len(levels)} propensities add up to 1."
        )
    for arm, level in enumerate(levels):
        if arm != TARGET_ARM.get(estimand) and (propensity[arm, arms == arm] < trim).mean() > 0.5:
            warn(f"trim={trim:g} changes the weights of most of arm {quoted(level)}. Lower it.")


def warn_of_constant_arms(cohort: Cohort) -> None:
    for arm, level in enumerate(cohort.arms.levels):
        own = cohort.units.outcome[cohort.units.arms == arm]
        if not np.ptp(own):
            warn(
                f"The outcome is {own[0]:g} in every row of arm {quoted(level)}, so the standard "
                "errors leave out the uncertainty of that arm's mean."
            )

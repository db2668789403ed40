"""Whether the arms are alike enough to be compared: overlap, weights and balance."""

import numpy as np
import pandas as pd

from procova.display.numbers import percent
from procova.errors import quoted, warn
from procova.estimation.arrays import Array
from procova.estimation.contrasts import arm_pairs
from procova.estimation.weighting import effective_size, standardized_differences
from procova.observational.cohort import Cohort

# A propensity is near 0 below this part of the arm's share: 0.01 for two equal arms.
NEAR_ZERO = 0.02
# Shares of all rows with such a propensity, for a note in the summary and for a warning.
THIN_OVERLAP, POOR_OVERLAP = 0.01, 0.1
# The effective size, as a share of the arm's, below which a few weights carry its mean.
FEW_EFFECTIVE = 0.05
# The usual bound on a standardized difference.
BALANCED = 0.1


def near_zero(propensity: Array, size: int) -> int:
    return int(np.count_nonzero(propensity < NEAR_ZERO * size / len(propensity)))


def overlap_table(cohort: Cohort, propensity: Array, weights: Array) -> pd.DataFrame:
    rows = []
    for arm, values in enumerate(propensity):
        members = cohort.units.arms == arm
        own, size = weights[members], int(members.sum())
        rows.append(
            {
                "n": size,
                "propensity_min": values[members].min(),
                "propensity_max": values[members].max(),
                "others_min": values[~members].min(),
                "others_max": values[~members].max(),
                "near_zero": near_zero(values, size),
                "effective_n": effective_size(own),
                "largest_weight": np.abs(own).max() / np.abs(own).sum(),
            }
        )
    return pd.DataFrame(rows, index=pd.Index(cohort.arms.levels, name=cohort.arms.column))


def balance_table(cohort: Cohort, weights: Array) -> pd.DataFrame:
    before, after = standardized_differences(cohort.units.features, cohort.units.arms, weights)
    comparisons = cohort.arms.comparisons(arm_pairs(len(cohort.arms.levels)))
    index = pd.MultiIndex.from_product(
        [comparisons, cohort.covariates], names=["comparison", "covariate"]
    )
    return pd.DataFrame({"unweighted": before.T.ravel(), "weighted": after.T.ravel()}, index=index)


def largest_imbalances(balance: pd.DataFrame, most: int) -> pd.DataFrame:
    """Each covariate's largest absolute difference over the comparisons, the worst first."""
    largest = balance.abs().groupby(level="covariate", sort=False).max()
    return largest.iloc[np.argsort(-largest.max(axis=1).to_numpy(), kind="stable")[:most]]


def warn_of_poor_overlap(cohort: Cohort, propensity: Array, weights: Array) -> None:
    for arm, level in enumerate(cohort.arms.levels):
        own = weights[cohort.units.arms == arm]
        if (share := near_zero(propensity[arm], len(own)) / len(weights)) > POOR_OVERLAP:
            warn(
                f"Overlap is poor: {percent(share)} of the rows have almost no chance of arm "
                f"{quoted(level)}, so their outcome under it is extrapolated, and the interval "
                "does not count that. Restrict the data to those who could have had any arm, "
                "check that no covariate follows from the treatment, or use a smoother "
                "propensity learner."
            )
        elif own.any() and (size := effective_size(own)) < FEW_EFFECTIVE * len(own):
            warn(
                f"A few large weights carry arm {quoted(level)}: its {len(own):,} rows count as "
                f"{size:,.1f}. The estimate and its standard error are both unstable. Look at "
                "the overlap, and compare the methods."
            )

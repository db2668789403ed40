"""What is kept of a cell's fits: moments of a few quantities for each term, and the failures."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from procova.estimation.arrays import Array
from procova.estimation.inference import critical_value
from procova.studies.moments import merged, moments_of
from procova.studies.runner import Results

QUANTITIES = (
    "estimate",
    "mean_se_fixed",
    "mean_se_estimated",
    "coverage_fixed",
    "coverage_estimated",
    "variance_ratio",
    "power",
    "unadjusted_estimate",
    "unadjusted_mean_se",
    "unadjusted_coverage",
    "unadjusted_power",
    "truth",
)
CELL = ["scenario", "n", "n_historical"]  # the columns that name a cell in a study's tables
TERM, FAILURE = "term: ", "failure: "
MOST_REASONS = 20
_OTHER = f"{FAILURE}Other reasons."


class Fits(NamedTuple):
    """One term, in one replicate or over many. NaN stands for what an analysis does not have."""

    estimate: Any
    se_fixed: Any
    se_estimated: Any
    df: Array | float  # infinite for the normal
    unadjusted: Array | float = np.nan
    unadjusted_se: Array | float = np.nan
    unadjusted_df: Array | float = np.inf
    truth: Array | float = np.nan


def tally(
    parts: Iterable[Mapping[str, Fits]], failures: Mapping[str, int], alpha: float
) -> Results:
    """Each part has the terms of one replicate, or of several."""
    by_term: dict[str, list[Array]] = {}
    for part in parts:
        for term, fits in part.items():
            fields = np.broadcast_arrays(*fits) if np.ndim(fits.estimate) else fits
            by_term.setdefault(term, []).append(np.array(fields, float).reshape(len(fits), -1))
    results = {
        TERM + term: moments_of(_quantities(Fits(*columns), alpha))
        for term, each in by_term.items()
        if (columns := np.hstack(each)).size
    }
    for message, count in failures.items():
        results = merge(results, {FAILURE + message: np.array(count)} if count else {})
    return results


def _cause(message: str) -> str:
    """The same for messages that differ only in their counts and rows."""
    return re.sub(r"\([^)]*\)|(?<!Arm )(?<![\w'])\d[\d,.]*| and |s\b|\W", "", message)


def _quantities(fits: Fits, alpha: float) -> Array:
    def within(distance: Array | float, reach: Array | float) -> Array:
        return np.where(np.isnan(distance + reach), np.nan, np.abs(distance) <= reach)

    def critical_values(df: Array | float) -> Array:
        distinct, which = np.unique(df, return_inverse=True)  # each one takes microseconds
        return critical_value(alpha / 2, distinct)[which]

    critical = critical_values(fits.df)
    default = np.where(np.isnan(fits.se_estimated), fits.se_fixed, fits.se_estimated)
    unadjusted_reach = critical_values(fits.unadjusted_df) * fits.unadjusted_se
    columns = [
        fits.estimate,
        fits.se_fixed,
        fits.se_estimated,
        within(fits.estimate - fits.truth, critical * fits.se_fixed),
        within(fits.estimate - fits.truth, critical * fits.se_estimated),
        (fits.se_estimated / fits.se_fixed) ** 2,
        1 - within(fits.estimate, critical * default),
        fits.unadjusted,
        fits.unadjusted_se,
        within(fits.unadjusted - fits.truth, unadjusted_reach),
        1 - within(fits.unadjusted, unadjusted_reach),
        fits.truth,
    ]
    return np.array(np.broadcast_arrays(*columns))


def merge(first: Results, second: Results) -> Results:
    results = dict(first)
    for key, value in second.items():
        if key.startswith(TERM):
            results[key] = merged(results[key], value) if key in results else value
            continue
        known = {_cause(each): each for each in results if each.startswith(FAILURE)}
        reason = known.get(_cause(key), _OTHER if len(known) >= MOST_REASONS else key)
        results[reason] = np.asarray(results.get(reason, 0) + value)
    return results

"""What the summary says in words: the assumptions, and where this data strains them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from procova.display.numbers import format_estimate
from procova.errors import joined, listed
from procova.observational.clusters import covariance_of_means
from procova.observational.estimands import population
from procova.observational.fit import AteFit
from procova.observational.methods import Method, estimate_means
from procova.observational.overlap import (
    BALANCED,
    THIN_OVERLAP,
    largest_imbalances,
    population_size,
)

# RCL and the calibrated estimate this many standard errors apart do not estimate one thing.
DISAGREEMENT = 3
# Below this many rows in an arm, or events, the normal approximation is rough.
SMALL_ARM, FEW_EVENTS = 50, 10
FEW_CLUSTERS = 20


def rough_error(fit: AteFit) -> float:
    """A standard error that sets the decimals, for rows that have none of their own."""
    return float(fit.cohort.units.outcome.std() * 2 / np.sqrt(fit.nobs))


def method_notes(fit: AteFit) -> Iterator[str]:
    method = fit.method
    yield (
        "The effect is causal only if the covariates hold all that affects both the treatment and "
        "the outcome, and none was affected by the treatment. The data cannot show that."
    )
    if fit.estimand == "ATE":
        yield (
            "RCL is the right choice when the outcome model can be trusted and the propensities "
            "are noisy or near 0. It is not doubly robust: if the outcome model is wrong, RCL is "
            "biased however many rows there are, and its interval misses. The calibrated method "
            "and DML need only one of the two models to be right."
        )
    if fit.estimand == "overlap":
        yield (
            "The propensity model defines this population. If that model is wrong and the effect "
            "varies, the estimate is an average over somewhat different people."
        )
    if len(fit.repeats) > 1:
        effects = np.array([s.means[1:] - s.means[0] for s in fit.splits(method)])
        widest = effects[:, np.ptp(effects, axis=0).argmax()]
        low, high = (format_estimate(end, rough_error(fit)) for end in (widest.min(), widest.max()))
        yield (
            f"Over the {len(effects):,} splits {'the' if effects.shape[1] == 1 else 'one'} "
            f"difference runs from {low} to {high}, and the standard error counts that spread. "
            "Overlap and balance are those of the first split."
        )
    if method.name == "rcl" and (gap := _gap_from_calibrated(fit)) > DISAGREEMENT:
        yield (
            f"Here RCL and the calibrated method are {gap:.1f} standard errors apart. That points "
            "to a wrong outcome model, and so to bias in RCL."
        )
    if method.trim:
        yield "Trimming lowers the variance, at the price of bias if the outcome model is wrong."
    if not method.has_formula:
        model = "propensity" if method.name == "ipw" else "outcome"
        yield f"This method is biased by any error in the {model} model, its shrinkage included."
        if not fit.has_errors:
            way_out = "Pass draws=200 to refit it on resampled rows, or use"
            yield (
                f"There is no standard error, because a formula would ignore the fitting of the "
                f'{model} model. {way_out if fit.cross_fitting else "Use"} method="calibrated".'
            )
    if not fit.cross_fitting:
        yield "The intervals hold only if each row was predicted by models that had not seen it."


def _gap_from_calibrated(fit: AteFit) -> float:
    """The largest gap between the two methods' effects, in standard errors of that gap."""
    other = estimate_means(Method("calibrated"), fit.observed)
    gaps, influence = fit.means.values - other.values, fit.means.influence - other.influence
    covariance = covariance_of_means(influence[1:] - influence[0], fit.cohort.units.clusters)
    errors = np.sqrt(np.diag(covariance))
    return float((np.abs(gaps[1:] - gaps[0]) / np.maximum(errors, 1e-6 * rough_error(fit))).max())


def sample_notes(fit: AteFit, overlap: pd.DataFrame, balance: pd.DataFrame) -> Iterator[str]:
    units, sample = fit.cohort.units, fit.cohort.sample
    size = population_size(fit.observed)
    if len(thin := overlap.index[overlap["near_zero"] > THIN_OVERLAP * size]):
        who = "the rows" if fit.estimand == "ATE" else population(fit.estimand, fit.cohort.arms)
        yield (
            f"Over {THIN_OVERLAP:.0%} of {who} have almost no chance of arm "
            f"{listed(thin, 'or')}. For them every method leans on the outcome model, and "
            "intervals tend to be too short."
        )
    largest = largest_imbalances(balance, len(balance))["weighted"].sort_values(ascending=False)
    if len(uneven := largest.index[largest > BALANCED]):
        yield (
            f"After weighting, the arms still differ by over {BALANCED} standard deviations in "
            f"{joined(list(uneven))}. The estimate relies on the outcome model to adjust for that."
            + (" IPW has none." if fit.method.name == "ipw" else "")
        )
    sizes, events = overlap["n"].to_numpy(), np.bincount(units.arms, units.outcome)
    if fit.df is not None and fit.df + 1 < FEW_CLUSTERS:
        yield (
            f"An arm is in under {FEW_CLUSTERS} clusters, so intervals may cover less than they "
            "claim."
        )
    elif sizes.min() < SMALL_ARM:
        yield f"An arm has under {SMALL_ARM} rows, so intervals may cover less than they claim."
    elif units.binary and np.minimum(events, sizes - events).min() < FEW_EVENTS:
        yield (
            f"An arm has under {FEW_EVENTS} events, or rows without one, so intervals may cover "
            "less than they claim."
        )
    if sample.dropped:
        yield (
            "Rows with missing values were dropped. The effect is for those that remain, and can "
            "be biased if going missing depends on the outcome."
        )
    if sample.imputed:
        yield (
            "Missing covariates were given the mean or commonest level. What they confound is "
            "then only partly adjusted for."
        )

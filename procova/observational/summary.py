"""The summary of an observational analysis."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from procova.display.grids import effect_grid, hypothesis_notes, sample_grid
from procova.display.layout import Block, Facts, Grid, Notes, grouped
from procova.display.numbers import confidence, format_estimate, percent
from procova.display.summary import Summary
from procova.errors import FitError, check_choice, counted, joined, listed, quoted
from procova.estimation.contrasts import CONTRASTS, NamedContrast, Pairs
from procova.estimation.inference import Alternative
from procova.observational.clusters import covariance_of_means
from procova.observational.estimands import TARGET_ARM, TITLES, population
from procova.observational.fit import AteFit
from procova.observational.methods import Method, estimate_means
from procova.observational.overlap import (
    BALANCED,
    THIN_OVERLAP,
    largest_imbalances,
    population_size,
)

_METHODS = {
    "calibrated": "doubly robust, with isotonic calibration of the propensities",
    "rcl": "Robust Causal Learning, which never divides by a propensity",
    "dml": "doubly robust, with inverse propensity weights",
    "aipw": "doubly robust, with inverse propensity weights",
    "ipw": "inverse propensity weights, and no outcome model",
    "regression": "the outcome model alone",
}
_FOR_OVERLAP = {
    "ipw": "overlap weights, and no outcome model",
    "regression": _METHODS["regression"],
}
_BINARY: dict[NamedContrast, str] = {
    "difference": "Risk difference",
    "ratio": "Risk ratio",
    "odds_ratio": "Odds ratio",
}
_CONTINUOUS = {"difference": "Difference in means", "ratio": "Ratio of means"}
MOST_COVARIATES = 12
# RCL and the calibrated estimate this many standard errors apart do not estimate one thing.
DISAGREEMENT = 3
# Below this many rows in an arm, or events, the normal approximation is rough.
SMALL_ARM, FEW_EVENTS = 50, 10
FEW_CLUSTERS = 20


def summarize(
    fit: AteFit,
    alpha: float,
    contrast: NamedContrast,
    pairs: Pairs,
    margin: float | None,
    alternative: Alternative,
) -> Summary:
    check_choice("contrast", contrast, CONTRASTS)
    overlap, balance = fit.overlap(), fit.balance()
    effects, missing_scales = _effects(fit, alpha, contrast, pairs, margin, alternative)
    comparison, failures = _comparison(fit, alpha)
    blocks: list[Block] = [_facts(fit), _sample(fit), effects, comparison, _overlap(fit, overlap)]
    if len(balance):
        blocks.append(_balance(fit, balance))
    notes = [
        *fit.warnings,
        *_method_notes(fit),
        *_sample_notes(fit, overlap, balance),
        *missing_scales,
        *failures,
    ]
    return Summary(f"{TITLES[fit.estimand]} in observational data", [*blocks, Notes(notes)])


def _facts(fit: AteFit) -> Facts:
    fitting, method = fit.cross_fitting, fit.method
    learners = "none: the predictions were given"
    if fitting:
        learners = (
            f"{fitting.outcome_learner} for the outcome and {fitting.propensity_learner} for the "
            f"propensity, cross-fitted on {fitting.folds} folds"
        )
    if len(fit.repeats) > 1:
        learners += f"; the median of {len(fit.repeats):,} splits"
    description = _METHODS[method.name]
    if fit.estimand == "overlap":
        description = _FOR_OVERLAP.get(method.name, "overlap weights, with the outcome model")
    reference = "normal"
    if fit.df is not None:
        clusters = f"{fit.cluster_count:,} clusters of {quoted(fit.cohort.cluster)}"
        reference = f"{clusters}; t on {fit.df:,} df"
    if method.has_formula:
        inference = f"influence function; {reference}"
    elif fitting and fitting.draws:
        inference = f"bootstrap of {fitting.draws:,} refits; {reference}"
    else:
        inference = "none: see the notes"
    return Facts(
        [
            ("Formula", fit.cohort.formula),
            ("Outcome", "binary" if fit.cohort.units.binary else "continuous"),
            ("Estimand", f"{fit.estimand}: over {population(fit.estimand, fit.cohort.arms)}"),
            ("Method", f"{method.label}: {description}"),
            ("Learners", learners),
            ("Inference", inference),
        ]
    )


def _scale(fit: AteFit) -> float:
    """A standard error that sets the decimals, for rows that have none of their own."""
    return float(fit.cohort.units.outcome.std() * 2 / np.sqrt(fit.nobs))


def _sample(fit: AteFit) -> Grid:
    cohort, scale = fit.cohort, _scale(fit)
    sample, units = cohort.sample, cohort.units
    events = units.outcome if units.binary else None
    means = fit.mean_table()
    numbers = {"Observed mean": units.observed_means, "Adjusted mean": means["estimate"].to_numpy()}
    if means["std_error"].notna().any():
        numbers["Std. error"] = means["std_error"].to_numpy()
    extra = {name: [_shown(value, scale) for value in row] for name, row in numbers.items()}
    return sample_grid(
        cohort.arms.column,
        units.levels,
        cohort.assigned,
        sample.dropped,
        sample.imputed,
        events,
        extra,
    )


def _shown(value: float, scale: float) -> str:
    return "" if np.isnan(value) else format_estimate(value, scale)


def _effects(
    fit: AteFit,
    alpha: float,
    asked: NamedContrast,
    pairs: Pairs,
    margin: float | None,
    alternative: Alternative,
) -> tuple[Grid, list[str]]:
    """The table, and why any ratio is not in it."""
    names = _BINARY
    if not fit.cohort.units.binary:
        names = {key: _CONTINUOUS.get(key, key) for key in ("difference", asked)}
    if margin is not None:
        names = {asked: names[asked]}
    tables, missing = {}, []
    for contrast, name in names.items():
        try:
            tables[name] = fit.effect(
                contrast, alpha=alpha, margin=margin, alternative=alternative, pairs=pairs
            )
        except FitError as error:
            if contrast in ("difference", asked):
                raise
            missing.append(f"There is no {name.lower()}: {error}")
    title = TITLES[fit.estimand]
    if not fit.has_errors:
        groups = {
            name: [
                [str(pair), format_estimate(value, _scale(fit))]
                for pair, value in table["estimate"].items()
            ]
            for name, table in tables.items()
        }
        title += f": {next(iter(tables)).lower()}" if len(tables) == 1 else ""
        return Grid(title, ["", "Estimate"], grouped(groups)), missing
    footnotes = hypothesis_notes(margin, alternative)
    if len(tables) > 1 or asked != "difference":
        footnotes.append("Ratios are tested, and their intervals made, on the log scale.")
    if len(fit.cohort.arms.levels) > 2:
        footnotes.append("The comparisons are not adjusted for multiplicity.")
    return effect_grid(title, tables, alpha, fit.df is not None, " ".join(footnotes)), missing


def _comparison(fit: AteFit, alpha: float) -> tuple[Grid, list[str]]:
    methods, scale = fit.shown_methods, _scale(fit)
    table, failures = fit.compare(methods, "difference", alpha, "control")
    raw = fit.cohort.units.observed_means
    groups = {}
    for arm, pair in enumerate(table.index.unique("comparison"), start=1):
        rows = [["Unadjusted", format_estimate(raw[arm] - raw[0], scale), "", ""]]
        own = table.xs(pair, level="comparison")
        for label, (estimate, error, _, _, low, high) in zip(methods, own.to_numpy(), strict=True):
            interval = (
                ""
                if np.isnan(error)
                else f"[{format_estimate(low, scale)}, {format_estimate(high, scale)}]"
            )
            rows.append([label, _shown(estimate, scale) or "none", _shown(error, scale), interval])
        groups[str(pair)] = rows
    header = ["", "Estimate", "Std. error", f"{confidence(alpha)} CI"]
    footnote = "Choose the method before seeing this table."
    if not (fit.cross_fitting and fit.cross_fitting.draws):
        footnote += " IPW and regression get a standard error only from a bootstrap, with draws=."
    title = "The difference by each method, from the same predictions"
    return Grid(title, header, grouped(groups), footnote), failures


def _probability(value: float) -> str:
    return f"{value:.0e}" if 0 < value < 0.0005 else f"{value:.3f}"


def _overlap(fit: AteFit, overlap: pd.DataFrame) -> Grid:
    rows = [
        [
            str(level),
            f"{_probability(row['propensity_min'])} to {_probability(row['propensity_max'])}",
            f"{_probability(row['others_min'])} to {_probability(row['others_max'])}",
            f"{row['near_zero']:,.0f}",
            f"{row['effective_n']:,.0f}",
            percent(row["largest_weight"]),
        ]
        for level, row in overlap.iterrows()
    ]
    header = ["", "In the arm", "In the others", "Near 0", "Effective n", "Top weight"]
    footnote = (
        "Near 0 counts the rows whose outcome under the arm the estimand needs, and whose "
        "propensity for it is under a fiftieth of its share. Effective n is the number of equal "
        "weights that would be as precise."
    )
    if fit.method.name == "regression":
        footnote += " Regression has no weights, so here and below they are the calibrated ones."
    return Grid("Overlap: each arm's propensity, and its weights", header, rows, footnote, False)


def _balance(fit: AteFit, balance: pd.DataFrame) -> Grid:
    shown = largest_imbalances(balance, MOST_COVARIATES)
    rows = [[str(name), *(f"{value:.3f}" for value in row)] for name, row in shown.iterrows()]
    footnotes = []
    if fit.estimand in TARGET_ARM:
        whose = population(fit.estimand, fit.cohort.arms)
        footnotes.append(f"In standard deviations of {whose}.")
    if len(balance.index.unique("comparison")) > 1:
        footnotes.append("Each is the largest over the comparisons with the control.")
    if hidden := len(balance.index.unique("covariate")) - len(shown):
        footnotes.append(f"balance() has {counted(hidden, 'more column')}, with smaller ones.")
    title = "Balance: absolute standardized differences"
    return Grid(title, ["", "Unweighted", "Weighted"], rows, " ".join(footnotes))


def _method_notes(fit: AteFit) -> Iterator[str]:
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
        low, high = (format_estimate(end, _scale(fit)) for end in (widest.min(), widest.max()))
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
    return float((np.abs(gaps[1:] - gaps[0]) / np.maximum(errors, 1e-6 * _scale(fit))).max())


def _sample_notes(fit: AteFit, overlap: pd.DataFrame, balance: pd.DataFrame) -> Iterator[str]:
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

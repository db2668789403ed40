"""The summary of an observational analysis."""

import numpy as np
import pandas as pd

from procova.display.grids import effect_grid, hypothesis_notes, sample_grid
from procova.display.layout import Block, Facts, Grid, Notes, grouped
from procova.display.numbers import confidence, format_estimate, percent
from procova.display.summary import Summary
from procova.errors import FitError, check_choice, counted, quoted
from procova.estimation.contrasts import CONTRASTS, NamedContrast, Pairs
from procova.estimation.inference import Alternative
from procova.observational.estimands import TARGET_ARM, TITLES, population
from procova.observational.fit import AteFit
from procova.observational.notes import method_notes, rough_error, sample_notes
from procova.observational.overlap import (
    largest_imbalances,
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
        *method_notes(fit),
        *sample_notes(fit, overlap, balance),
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


def _sample(fit: AteFit) -> Grid:
    cohort, scale = fit.cohort, rough_error(fit)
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
                [str(pair), format_estimate(value, rough_error(fit))]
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
    methods, scale = fit.shown_methods, rough_error(fit)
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

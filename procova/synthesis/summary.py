"""The summary of a generalized trial."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from procova.display.grids import effect_grid, hypothesis_notes
from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.numbers import format_estimate, p_value, percent, statistic
from procova.display.summary import Summary
from procova.errors import counted, joined, listed, quoted
from procova.estimation.arrays import Array
from procova.estimation.inference import Alternative
from procova.estimation.scaling import standard_deviation
from procova.synthesis.diagnostics import weights_at_bound
from procova.synthesis.fit import Group, SddFit
from procova.synthesis.methods import LEARNED_WEIGHTS, WEIGHT_NAMES, WITH_TRIAL_REGRESSIONS

SMALL_ARM = 20
_WEIGHTED = (
    "The effect is one weighted sum of the four observational regressions, with the same weights "
    "inside and outside the trial's range. The trial can check this only inside its range."
)
# What each method is, and what it assumes in order to reach people outside the trial.
_METHODS = {
    "direct": (
        "weights and an intercept fitted to the trial's outcomes",
        "The effect is a constant plus one weighted sum of the four observational regressions, the "
        "same inside and outside the trial's range. The trial can check this only inside it.",
    ),
    "sdd": ("weights fitted to the trial's estimated effect, as in the paper", _WEIGHTED),
    "unconstrained": ("the paper's weights with no bounds and no penalty", _WEIGHTED),
    "no_pre": (
        "the paper's weights without the outcome before treatment",
        "The effect is the treated's regression less one multiple of the controls', inside and "
        "outside the trial's range. The trial can check this only inside its range.",
    ),
    "cdd": (
        "conditional difference in differences",
        "Parallel slopes: given the covariates, the confounding is the same before and after "
        "treatment, and the effect in the treated is the effect in everyone.",
    ),
    "observational": (
        "the observational arms compared after treatment",
        "There is no confounding beyond the covariates.",
    ),
    "trial": (
        "the trial's own regressions",
        "The trial's two regressions go on holding outside its range, where it has no data.",
    ),
    "two_step": (
        "the observational difference plus a linear correction",
        "The confounding is linear in the covariates, inside and outside the trial's range.",
    ),
    "linear_transform": (
        "a line through the observational difference",
        "The effect is one linear function of the observational difference, inside and outside "
        "the trial's range.",
    ),
}
_PART_LABELS = {"all": "Everyone", "inside": "Inside the trial", "outside": "Outside the trial"}


def summarize(
    fit: SddFit,
    group: Group | None,
    alpha: float,
    margin: float | None,
    alternative: Alternative,
    *,
    compare: bool = False,
    predictions: Array | None = None,
) -> Summary:
    """The command line asks for the last two tables, which Python gets as frames."""
    effects = fit.effect(group, alpha=alpha, margin=margin, alternative=alternative)
    data, found = fit.model.data, fit.diagnostics()
    description, assumption = _METHODS[fit.method]
    facts = [
        ("Formula", data.formula),
        ("Before", _layout(fit)),
        ("Method", f"{fit.method}: {description}"),
        ("Learner", fit.learner),
        ("Inference", f"bootstrap of people, {fit.draws:,} draws; t on {fit.df(fit.method):,} df"),
        ("Assumption", assumption),
    ]
    footnote = f"Averages over the {fit.nobs_observational:,} observational people."
    if group:
        footnote = (
            f"The average over {len(group):,} of the {fit.nobs_observational:,} observational "
            "people."
        )
    if data.trial and effects.index.isin(["inside", "outside"]).any():
        footnote += " Inside means within the trial's range on every covariate."
    footnote = " ".join([*hypothesis_notes(margin, alternative), footnote])
    tables = {"Difference in means": effects.rename(index=_PART_LABELS)}
    title = f"Effect of {data.arms.levels[1]} vs {data.arms.levels[0]}"
    blocks: list[Block] = [
        Facts(facts),
        _sample(fit),
        effect_grid(title, tables, alpha, True, footnote),
        *_weights(fit),
        _diagnostics(found),
    ]
    if compare:
        footnote = "Each interval takes its own method's assumption as true, and may be too short."
        tables = {
            f"Effect for {group.name if group else 'everyone'}": fit.compare(group, alpha=alpha)
        }
        blocks.append(effect_grid("Every method", tables, alpha, True, footnote))
    if predictions is not None:
        error = float(effects["std_error"].iloc[0])
        rows = [
            [str(row), format_estimate(value, error)]
            for row, value in enumerate(predictions, start=1)
        ]
        blocks.append(Grid("Effect for each new row, counted from 1", ["", "Effect"], rows))
    blocks.append(Notes([*_notes(fit), *fit.warnings]))
    return Summary("Synthesized difference in differences", blocks)


def _layout(fit: SddFit) -> str:
    layout, people = fit.model.data.layout, fit.model.population
    if layout.pre is not None:
        return f"column {quoted(layout.pre)}"
    pairs = len(people.of_row) - len(people)
    before, after = map(quoted, fit.model.data.periods or ())
    text = f"where {quoted(layout.period)} is {before}, and after where it is {after}"
    if not pairs:
        return f"{text}; each row is taken as another person"
    key = "arm and covariates" if layout.unit is None else quoted(layout.unit)
    return f"{text}; {pairs:,} people have both periods, paired by {key}"


def _sample(fit: SddFit) -> Grid:
    data, rows, losses = fit.model.data, [], []
    for role, own in (("trial", data.trial), ("observational", data.observational)):
        if own is None:
            continue
        names = ["Trial"] if role == "trial" else ["Observational, before", "Observational, after"]
        for period, name in enumerate(names):
            rows.append([name, *(f"{len(own.people.members(period, arm)):,}" for arm in (0, 1))])
        for verb, lost in (("Dropped", own.sample.dropped), ("Imputed", own.sample.imputed)):
            if lost:
                tally = joined([f"{len(r):,} in {quoted(name)}" for name, r in lost.items()])
                losses.append(f"{verb} for missing values in the {role} data: {tally}.")
    control, treated = (f"{data.arms.column} = {level}" for level in data.arms.levels)
    return Grid("People", ["", f"{control} (control)", treated], rows, " ".join(losses))


def _weights(fit: SddFit) -> list[Grid]:
    if fit.method not in LEARNED_WEIGHTS:
        return []
    rules = fit.bootstrap.rules(fit.method)
    errors = np.array([rule.weights for rule in rules]).std(0, ddof=1)
    rows = [
        [name, f"{weight:.3f}", f"{error:.3f}"]
        for name, weight, error in zip(WEIGHT_NAMES, np.asarray(fit.weights), errors, strict=True)
    ]
    footnote = (
        "Effect = treated_after - treated_before - control_after + control_before, with the last "
        "three regressions times their weights. Weights of 1 are plain difference in differences."
    )
    if fit.intercept is not None:
        drawn = np.array([fit.model.intercept(rule) for rule in rules])
        error = float(standard_deviation(drawn, ddof=1))
        rows.append(["intercept", *(format_estimate(v, error) for v in (fit.intercept, error))])
        footnote += (
            f" Each regression is measured from {format_estimate(fit.model.origin, error)}, the "
            "mean of the observational outcomes, and the intercept is added."
        )
    return [Grid("Weights", ["", "Estimate", "Std. error"], rows, footnote)]


def _diagnostics(found: "pd.Series[float]") -> Grid:
    def share(value: float) -> str:
        return "100%" if value == 1 else percent(value)

    shown = {
        "share_outside": ("Population outside the trial's range", share),
        "share_outside_arms": ("Population outside an observational arm's range", share),
        "trial_rows_outside": ("Trial rows outside the observational range", "{:,.0f}".format),
        "condition_number": ("Condition number of the weighted regressions", "{:,.1f}".format),
        "weakest_std_error": ("Std. error of the weights' weakest combination", statistic),
        "weights_at_bound": ("Weights at a bound", "{:.0f}".format),
    }
    rows = [[label, form(found[key])] for key, (label, form) in shown.items() if key in found]
    if found.get("misfit_df"):
        test = f"F = {statistic(found['misfit_statistic'])} on {found['misfit_df']:.0f} df"
        rows.append([f"Misfit to the trial, {test}: p-value", p_value(found["misfit_p_value"])])
    return Grid("Diagnostics", ["", "Value"], rows, align_points=False)


def _notes(fit: SddFit) -> Iterator[str]:
    model = fit.model
    if fit.misfit:
        yield from fit.misfit.cautions
    if names := weights_at_bound(model.rule(fit.method), fit.method):
        yield (
            f"At a bound of 0 or 3: {listed(names)}. The trial asks for more than the model "
            "allows, or says too little of the weights."
        )
    if fit.method in WITH_TRIAL_REGRESSIONS:
        yield (
            "This method smooths the trial's own outcomes, and the intervals leave out the bias "
            'of that. With a narrow trial they can be far too short. Prefer method="direct".'
        )
    if model.data.trial and (smaller := np.bincount(model.trial.treated).min()) < SMALL_ARM:
        yield (
            f"An arm of the trial has only {counted(int(smaller), 'participant')}. The bootstrap "
            "is a large-sample method, so take the intervals as rough."
        )
    if (np.abs(model.effects(fit.method)) > 1).any() and np.isin(
        model.population.outcomes[~np.isnan(model.population.outcomes)], (0, 1)
    ).all():
        yield "The outcome is 0 or 1, yet some people's fitted risk difference is beyond -1 or 1."

"""The summary of a trial with a continuous, binary or count outcome."""

from collections.abc import Iterator

import numpy as np

from procova.display.frames import estimate_frame
from procova.display.grids import effect_grid
from procova.display.layout import Block, Facts, Grid, Notes
from procova.display.numbers import like, p_value, statistic
from procova.display.summary import Summary
from procova.errors import counted, joined
from procova.estimation.contrasts import LOGGED
from procova.estimation.second_stage import FULL_LEVERAGE
from procova.prognostic.finding import Finding
from procova.prognostic.fitting import FEW_ROWS_PER_COEFFICIENT
from procova.prognostic.result import ProcovaResult
from procova.prognostic.sample_summary import sample_grid, shared_facts, shared_notes, title
from procova.prognostic.sections import coefficient_grid, gain_grid

_EFFECTS = {
    "gaussian": {"difference": "Difference in means"},
    "binomial": {
        "difference": "Risk difference",
        "ratio": "Risk ratio",
        "odds_ratio": "Odds ratio",
    },
    "poisson": {"difference": "Difference in means", "ratio": "Rate ratio"},
}
# Below this, HC0's intervals are noticeably short.
SMALL_ARM = 50


def summarize(fit: ProcovaResult, finding: Finding) -> Summary:
    cov_type = finding.options["cov_type"] or fit.cov_type
    inference = f"{fit.hc} sandwich"
    if fit.prognostic:
        inference += " with the score " + ("taken as fixed" if cov_type == "fixed" else "estimated")
    inference += "; " + ("normal" if fit._df is None else f"t on {fit.df_resid:,} df")
    if finding.options["method"] == "ye":
        inference = f"For the means and the effect, Ye's variance; normal. Elsewhere, {inference}"
    facts = Facts([*shared_facts(fit), ("Inference", inference)])
    blocks: list[Block] = [
        facts,
        _sample(fit, finding),
        _effects(fit, finding),
        _coefficients(fit, cov_type),
        *_gain(fit, cov_type),
        Notes([*_notes(fit), *shared_notes(fit)]),
    ]
    return Summary(title(fit), blocks)


def _sample(fit: ProcovaResult, finding: Finding) -> Grid:
    table = fit.means(finding.cov_type, finding.options["method"])
    means = table[["estimate", "std_error"]].to_numpy()
    largest = means[:, 1].max()
    extra = {
        "Standardized mean": [like(mean, largest) for mean in means[:, 0]],
        "Std. error": [like(error, largest) for error in means[:, 1]],
    }
    events = None if fit.family == "gaussian" else fit._outcome
    return sample_grid(fit, events, extra)


def _effects(fit: ProcovaResult, finding: Finding) -> Grid:
    options, tables = finding.options, {finding.measure: finding.table}
    if not finding.asked.keys() & {"contrast", "margin"}:  # a margin belongs to one scale
        names = _EFFECTS[fit.family]
        tables = {name: fit.effect(key, **finding.asked) for key, name in names.items()}
    footnotes = finding.notes
    if len(tables) > 1 or options["contrast"] in LOGGED:
        footnotes.append("Ratios are tested, and their intervals made, on the log scale.")
    if len(fit._participants.arms.levels) > 2:
        test = fit.joint_test(cov_type=finding.cov_type, method=options["method"])
        name = (
            f"F({test.df_num}, {test.df_denom})"
            if finding.uses_t
            else f"chi-square({test.df_denom})"
        )
        footnotes.append(
            f"All arms equal: {name} = {statistic(test.statistic)}, p-value "
            f"{p_value(float(test.pvalue))}. The comparisons are not adjusted for multiplicity."
        )
    heading = "Treatment effect" if fit.family == "gaussian" else "Marginal treatment effect"
    return effect_grid(heading, tables, options["alpha"], finding.uses_t, " ".join(footnotes))


def _coefficients(fit: ProcovaResult, cov_type: str) -> Grid:
    heading = "Coefficients"
    if fit.family != "gaussian":
        heading += f" (conditional, on the {fit._fit.family.link_name} scale)"
    footnote = ""
    if fit._estimates.estimated is not None:
        footnote = (
            "SE fixed takes the score as given. SE estimated also counts the error of learning "
            f"it from the historical data. The tests use SE {cov_type}."
        )
    return coefficient_grid(fit, cov_type, title=heading, footnote=footnote)


def _gain(fit: ProcovaResult, cov_type: str) -> list[Grid]:
    if len(fit._names) == len(fit._participants.arms.levels):
        return []
    adjusted = fit.effect(cov_type=cov_type)
    analyses = {"Unadjusted": estimate_frame(fit._unadjusted, adjusted.index)}
    if fit._without_score is not None:
        analyses["Covariates only"] = estimate_frame(fit._without_score, adjusted.index)
    analyses["With the score" if fit.prognostic else "Adjusted"] = adjusted
    heading = f"What the {'score' if fit.prognostic else 'covariates'} bought"
    if fit.family != "gaussian":
        heading += f" ({_EFFECTS[fit.family]['difference'].lower()})"
    return [gain_grid(analyses, fit._participants.sizes.tolist(), title=heading)]


def _notes(fit: ProcovaResult) -> Iterator[str]:
    spec, model = fit._specification, fit.prognostic
    small = fit._participants.sizes.min() < SMALL_ARM
    if fit.hc in ("HC0", "HC1") and (
        small or fit.nobs < FEW_ROWS_PER_COEFFICIENT * len(fit._names)
    ):
        yield (
            f"In a trial this small, {fit.hc} intervals tend to cover less than they claim. "
            'Consider hc="HC2" or hc="HC3".'
        )
    if fit.family != "gaussian":
        yield (
            "The effect is marginal: it compares the arms' means over all participants. The "
            "arm's coefficient is conditional on the other terms, so it is a different quantity."
        )
    if fit.family == "gaussian" and np.isin(fit._outcome, (0, 1)).all():
        yield (
            'The outcome is 0 or 1, so the effect is a risk difference. family="binomial" would '
            "fit a logistic model instead."
        )
    if spec.offsets:
        yield "The means are at the participants' own offsets, in the unadjusted analysis too."
    if fit.center:
        yield "The score is centered at its trial mean, and that mean's error is counted."
    modifiers = [
        variable.label
        for variable in spec.terms.variables
        if variable.columns != (spec.arms.column,)
        and spec.interacts_with_arm(variable)
        and not (variable is spec.score and fit.center)
    ]
    if modifiers:
        yield (
            f"The arm interacts with {joined(modifiers)}, so its coefficient's row is not the "
            "average effect's. Read the treatment effect table."
        )
    if model and model.learner != "linear":
        yield (
            f"The score of learner {model.learner!r} is taken as fixed. That is valid for the "
            "treatment effect, but the other coefficients' standard errors hold only for this "
            "particular score."
        )
    if exact := int((fit._stage.leverage > FULL_LEVERAGE).sum()):
        yield (
            f"The model fits {counted(exact, 'row')} exactly (the only one with its level, say), "
            "so the standard errors of the coefficients concerned are too small."
        )

"""The methods paragraph: what was done in this analysis, in the words of a study report."""

from collections.abc import Iterator

from procova.errors import counted, joined
from procova.prognostic.finding import Finding
from procova.prognostic.result import ProcovaResult
from procova.prognostic.trial_result import TrialResult
from procova.version import __version__

_REGRESSIONS = {
    "gaussian": "linear regression",
    "binomial": "logistic regression",
    "poisson": "Poisson regression",
    "survival": "linear regression",
}
_LEARNERS = {
    "ridge": "ridge regression",
    "lasso": "lasso regression",
    "forest": "a random forest",
    "boosting": "gradient boosting",
    "super": "a cross-validated stack of learners",
}
_ALL = 500


def methods_paragraph(finding: Finding) -> str:
    fit = finding.fit
    analysis = _regression(fit, finding) if isinstance(fit, ProcovaResult) else _survival(fit)
    sentences = [*_score(fit), *analysis, *_inference(finding), *_missing(fit)]
    return " ".join([*sentences, f"The analysis was run with procova {__version__}."])


def _score(fit: TrialResult) -> Iterator[str]:
    if (model := fit.prognostic) is None:
        return
    learner = _LEARNERS.get(model.learner, f"the learner {model.learner}")
    if model.learner == "linear":
        learner = _REGRESSIONS[model.family]
    target = model._outcome.label
    if model.family == "survival":
        target = f"the martingale residuals of {target}"
    predictors = joined([variable.label for variable in model._variables], most=_ALL)
    yield (
        f"A prognostic score was learned on {counted(model.nobs, 'historical control')}, by "
        f"{learner} of {target} on {predictors}, and computed for each trial participant."
    )


def _arm(fit: TrialResult) -> str:
    column = fit._specification.arms.column
    return "the arm" if column.lower() == "arm" else f"the arm ({column})"


def _covariates(fit: TrialResult) -> list[str]:
    spec = fit._specification
    names = {spec.score: "the score", spec.arm: _arm(fit)}
    return [
        names.get(term[0], term[0].label)
        if len(term) == 1
        else f"the interaction of {' with '.join(names.get(each, each.label) for each in term)}"
        for term in spec.terms.terms
        if term != (spec.arm,)
    ]


def _regression(fit: ProcovaResult, finding: Finding) -> Iterator[str]:
    spec = fit._specification
    terms = joined([_arm(fit), *_covariates(fit)], most=_ALL)
    offsets = joined([offset.label for offset in spec.offsets])
    yield (
        f"The outcome {spec.outcome.label} of {counted(fit.nobs, 'participant')} was analysed by "
        f"{_REGRESSIONS[fit.family]} on {terms}{f', with the offset {offsets}' * bool(offsets)}."
    )
    if fit.center:
        yield "The score was centered at its trial mean."
    yield (
        "Each arm's mean was estimated by standardization, as the average over all participants "
        f"of their fitted means under that arm, and the effect is the marginal {finding.measure}."
    )
    if finding.options["method"] == "ye":
        variance = "the estimator of Ye, Bannick, Yi and Shao (2023), as in RobinCar2"
    else:
        variance = f"the {fit.hc} sandwich estimator"
    if fit.prognostic and finding.cov_type == "estimated":
        variance += ", counting the estimation of the score (Seya and Taguri, 2026)"
    elif fit.prognostic:
        variance += ", with the score taken as fixed"
    yield f"Standard errors are from {variance}, and do not assume that the model is correct."
    if strata := fit._participants.strata:
        yield f"They allow for randomization in permuted blocks within {joined(strata.names)}."


def _survival(fit: TrialResult) -> Iterator[str]:
    covariates, strata = _covariates(fit), fit._participants.strata
    test = "the log-rank test"
    if covariates:
        test = "the covariate-adjusted log-rank test of Ye, Shao and Yi (2024), adjusted for "
        test += joined(covariates, most=_ALL)
    if strata:
        test += f", stratified by {joined(strata.names)}"
    yield (
        f"The time to event {fit._specification.outcome.label} of "
        f"{counted(fit.nobs, 'participant')} was compared with the control's by {test}. The "
        f"effect is the {'stratified' if strata else 'marginal'} hazard ratio that solves the same "
        "score equation, with ties handled by Breslow's method."
    )


def _inference(finding: Finding) -> Iterator[str]:
    law = f"Student's t on {finding.fit._df:,} degrees of freedom" if finding.uses_t else ""
    scale = ", on the log scale" if str(finding.options["contrast"]).endswith("ratio") else ""
    yield (
        f"The {finding.level} confidence interval and the Wald test of the effect use "
        f"{law or 'the normal distribution'}{scale}, and the test is "
        f"{finding.hypothesis or 'two-sided'}."
    )
    if len(finding.table) > 1:
        yield "The comparisons are not adjusted for multiplicity."


def _missing(fit: TrialResult) -> Iterator[str]:
    people, model = fit._participants, fit.prognostic
    if dropped := len(people.assigned) - fit.nobs:
        yield (
            f"Missing values of {joined(people.sample.dropped, 'or')} excluded "
            f"{counted(dropped, 'participant')}."
        )
    if people.sample.imputed:
        source = " (for the score, that of the historical data)" if model else ""
        yield (
            f"Missing baseline values of {joined(people.sample.imputed)} were replaced by the "
            f"mean or commonest level{source}, without regard to arm or outcome."
        )
    if not (dropped or people.sample.imputed):
        yield "No participant was excluded, and no trial value was imputed."
    if model and model._dropped:
        excluded = counted(sum(model._dropped.values()), "historical control")
        yield f"Missing values also excluded {excluded}."
    if model and model._imputed:
        yield (
            f"Missing historical values of {joined(model._imputed)} were replaced by the mean or "
            "commonest level."
        )

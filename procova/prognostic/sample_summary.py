"""The head of a trial's summary: what was fitted, and to whom."""

from collections.abc import Iterator, Mapping

from procova.display import grids
from procova.display.layout import Grid
from procova.errors import joined
from procova.estimation.arrays import Array
from procova.prognostic.diagnostics import mostly_outside
from procova.prognostic.sections import family_words
from procova.prognostic.trial_result import TrialResult


def title(fit: TrialResult) -> str:
    if fit.prognostic:
        return "Prognostic covariate adjustment"
    return "Covariate-adjusted analysis" if fit._specification.covariates else "Unadjusted analysis"


def shared_facts(fit: TrialResult) -> list[tuple[str, str]]:
    facts = [("Formula", fit.formula), ("Outcome", family_words(fit.family))]
    if fit.prognostic:
        facts += fit.prognostic._facts(locked=fit._specification.score_terms is None)
    if strata := fit._participants.strata:
        facts.append(("Strata", f"{strata.count:,}, by {joined(strata.names)}"))
    return facts


def sample_grid(fit: TrialResult, events: Array | None, extra: Mapping[str, list[str]]) -> Grid:
    people = fit._participants
    arms, sample = people.arms, people.sample
    return grids.sample_grid(
        arms.column, arms.levels, people.assigned, sample.dropped, sample.imputed, events, extra
    )


def shared_notes(fit: TrialResult) -> Iterator[str]:
    spec, model, sample = fit._specification, fit.prognostic, fit._participants.sample
    if sample.dropped:
        yield (
            "Rows with missing values were dropped. If going missing depends on the arm or the "
            "outcome, the effect can be biased."
        )
    if sample.imputed:
        yield "Missing covariates were given the mean or commonest level, blind to arm and outcome."
    adjusted_for = {*spec.terms.columns, *(model._design.kinds if model else ())}
    if shared := [name for name in spec.outcome.columns if name in adjusted_for]:
        yield (
            f"The outcome and the covariates both use {joined(shared)}. That is valid only for "
            "what was measured before randomization."
        )
    if outside := mostly_outside(fit._participants):
        yield (
            f"Most participants are outside the historical range of {joined(outside)}. Check that "
            "both data sets use one unit. The effect stays valid, but the score may save less."
        )
    for origin in [fit._participants.source.table.origin, *(model._origins if model else ())]:
        yield from origin.warnings if origin else ()
    yield from dict.fromkeys([*(model._warnings if model else ()), *fit._warnings])

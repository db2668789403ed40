"""The head of a trial's summary: what was fitted, and to whom."""

from collections.abc import Iterator, Mapping

import numpy as np

from procova.display.layout import Grid
from procova.errors import joined
from procova.estimation.arrays import Array, Codes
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
    """Counts by arm, with what was dropped or imputed and why."""
    people = fit._participants
    arms, sample = people.arms, people.sample

    def row(label: str, positions: Codes) -> list[str]:
        counts = np.bincount(people.assigned[positions] + 1, minlength=len(arms.levels) + 1)
        return [label, *(f"{count:,}" for count in counts[1:]), f"{len(positions):,}"]

    rows = [row("In the data", np.arange(len(people.assigned)))] if sample.dropped else []
    rows += [row(f"Dropped: missing {name}", where) for name, where in sample.dropped.items()]
    rows.append(row("Analysed", np.flatnonzero(sample.kept)))
    rows += [row(f"Imputed: {name}", where) for name, where in sample.imputed.items()]
    if events is not None:
        totals = np.bincount(people.codes, events)
        rows.append(["Events", *(f"{total:,.0f}" for total in (*totals, totals.sum()))])
    rows += [[label, *cells, ""] for label, cells in extra.items()]
    labels = [f"{arms.levels[0]} (control)", *map(str, arms.levels[1:])]
    return Grid(f"Sample, by {arms.column}", ["", *labels, "Total"], rows, align_points=False)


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
    for origin in [fit._participants.source.table.origin, *(model._origins if model else ())]:
        yield from origin.warnings if origin else ()
    yield from dict.fromkeys([*(model._warnings if model else ()), *fit._warnings])

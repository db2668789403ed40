"""Put a report's sections together."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from procova.display.layout import Notes
from procova.display.page import Box, Flow, Paragraph, Picture, Section, render
from procova.errors import counted, silenced_warnings
from procova.estimation.arrays import Codes
from procova.files import PathLike, check_not_an_input, write_atomically
from procova.prognostic.crosscheck.comparison import TITLE, Comparison
from procova.prognostic.report import provenance
from procova.prognostic.report.methods import methods_paragraph
from procova.prognostic.trial.analysis_set import AnalysisSet
from procova.prognostic.trial.diagnostics import run_checks
from procova.prognostic.trial.fit import TrialFit
from procova.prognostic.views.diagnostics import check_blocks, draw
from procova.prognostic.views.presentation import Presentation
from procova.prognostic.views.requested_effect import RequestedEffect

_NOT_RERUN = (
    "R checked the estimates and covariances, with the usual two-sided 95% intervals against the "
    "control. It did not rerun another level, margin, alternative, pair or custom contrast."
)


def write_report(
    shown: Presentation[TrialFit], path: PathLike, asked: Mapping[str, Any], in_r: Comparison | None
) -> None:
    fit = shown.fit
    check_not_an_input(path, provenance.files(fit))
    requested = RequestedEffect.of(fit, asked)
    with silenced_warnings():
        parts = shown.parts(requested)
        checks = run_checks(fit, shown.diagnostic_inputs())
        diagnostics = check_blocks(checks)

    lead = [Paragraph(each, "lead") for each in requested.sentences(shown.measure(requested))]
    if in_r is not None and not in_r.passed:
        lead.append(Paragraph("The cross-check against R failed. Its table is below.", "alert"))
    caption = "The effect with and without any adjustment, and the rows that move it most."
    if fit.stage:
        caption += " Below: how well the score predicts, and how alike the two data sets are."
    sections = [
        Section("Result", [*lead, parts.facts, parts.notes]),
        Section("Participants", [_flow(fit.people), parts.sample]),
        Section("Estimates", parts.estimates),
        Section("Diagnostics", [Picture(partial(draw, checks), caption), *diagnostics]),
        Section("Methods", [Paragraph(methods_paragraph(shown, requested))]),
        *([] if in_r is None else [_cross_check(in_r, requested)]),
        Section(
            "To reproduce it",
            [Paragraph(provenance.the_call(requested), "code"), provenance.record(fit)],
        ),
    ]
    page = render(parts.title, fit.spec.formula.text, sections)
    write_atomically(path, page.encode(errors="backslashreplace"))


def _cross_check(in_r: Comparison, requested: RequestedEffect) -> Section:
    is_usual = not requested.asked.keys() - {"cov_type", "method"}
    return Section(TITLE, [*in_r.blocks(), Notes([] if is_usual else [_NOT_RERUN])])


def _flow(people: AnalysisSet) -> Flow:
    flow = people.flow

    def tally(reasons: Mapping[str, Codes], arm: int, wording: str) -> list[str]:
        counts = {name: flow.count(participants, arm) for name, participants in reasons.items()}
        return [f"{count:,} {wording} {name}" for name, count in counts.items() if count]

    columns = []
    for arm, level in enumerate(people.arms.levels):
        size, analysed = int((flow.arms == arm).sum()), int(people.sizes[arm])
        title = f"{people.arms.column} = {level}{' (control)' * (arm == 0)}"
        columns.append(
            [
                Box(title, [counted(size, "participant")]),
                Box(f"Excluded: {size - analysed:,}", tally(flow.excluded, arm, "missing")),
                Box(f"Analysed: {analysed:,}", tally(flow.imputed, arm, "with imputed")),
            ]
        )
    unassigned = np.count_nonzero(flow.arms < 0)
    lines = [f"{unassigned:,} excluded for having no arm"] * bool(unassigned)
    return Flow(Box(f"In the trial data: {len(flow.arms):,}", lines), columns)

"""Put a report's sections together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from procova.display.layout import Facts, Notes
from procova.display.page import Box, Flow, Paragraph, Picture, Section, render
from procova.display.summary import Summary
from procova.errors import counted, silenced_warnings
from procova.files import PathLike, check_not_an_input, write_atomically
from procova.prognostic.finding import Finding
from procova.prognostic.report import provenance
from procova.prognostic.report.methods import methods_paragraph
from procova.prognostic.trial_result import TrialResult

_NOT_RERUN = (
    "R checked the estimates and covariances, with the usual two-sided 95% intervals against the "
    "control. It did not rerun another level, margin, alternative, pair or custom contrast."
)


def write_report(
    fit: TrialResult, path: PathLike, asked: Mapping[str, Any], check: Summary | None
) -> None:
    check_not_an_input(path, provenance.files(fit))
    finding = Finding.of(fit, asked)
    with silenced_warnings():
        summary = fit.summary(**asked)
        diagnostics = fit.diagnostics()
        checks = diagnostics.summary()._blocks[1:]  # the first repeats the effect

    lead: list[Any] = [Paragraph(sentence, "lead") for sentence in finding.sentences()]
    if check is not None and _has_failed(check):
        lead.append(Paragraph("The cross-check against R failed. Its table is below.", "alert"))
    facts, sample, *results = summary._blocks
    notes = [block for block in results if isinstance(block, Notes)]
    if check is not None and finding.asked.keys() - {"cov_type", "method"}:
        check = check._with(Notes([_NOT_RERUN]))
    caption = "The effect with and without any adjustment, and the rows that move it most."
    if fit.prognostic:
        caption += " Below: how well the score predicts, and how alike the two data sets are."
    sections = [
        Section("Result", [*lead, facts, *notes]),
        Section("Participants", [_flow(fit), sample]),
        Section("Estimates", [block for block in results if block not in notes]),
        Section("Diagnostics", [Picture(diagnostics.plot, caption), *checks]),
        Section("Methods", [Paragraph(methods_paragraph(finding))]),
        *([] if check is None else [Section(check._title, check._blocks)]),
        Section(
            "To reproduce it",
            [Paragraph(provenance.the_call(finding), "code"), provenance.record(fit)],
        ),
    ]
    page = render(summary._title, fit.formula, sections)
    write_atomically(path, page.encode(errors="backslashreplace"))


def _has_failed(check: Summary) -> bool:
    verdict = check._blocks[0]
    return not (isinstance(verdict, Facts) and verdict.items[0][0] == "Passed")


def _flow(fit: TrialResult) -> Flow:
    people = fit._participants
    assigned, sample = people.assigned, people.sample

    def tally(reasons: Mapping[str, Any], arm: int, wording: str) -> list[str]:
        counts = {name: np.count_nonzero(assigned[rows] == arm) for name, rows in reasons.items()}
        return [f"{count:,} {wording} {name}" for name, count in counts.items() if count]

    columns = []
    for arm, level in enumerate(people.arms.levels):
        size, analysed = int((assigned == arm).sum()), int(people.sizes[arm])
        title = f"{people.arms.column} = {level}{' (control)' * (arm == 0)}"
        columns.append(
            [
                Box(title, [counted(size, "participant")]),
                Box(f"Excluded: {size - analysed:,}", tally(sample.dropped, arm, "missing")),
                Box(f"Analysed: {analysed:,}", tally(sample.imputed, arm, "with imputed")),
            ]
        )
    unassigned = np.count_nonzero(assigned < 0)
    lines = [f"{unassigned:,} excluded for having no arm"] * bool(unassigned)
    return Flow(Box(f"In the trial data: {len(assigned):,}", lines), columns)

"""The part of a model file that scores a row."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from procova.errors import NotAvailableError, shorten
from procova.estimation.arrays import Array
from procova.formula.coding import Coding, FactorCoding
from procova.formula.design import Design
from procova.formula.nodes import Name
from procova.formula.variables import Variable, columns_of
from procova.prognostic.score.by_visit import StageByVisit
from procova.prognostic.score.file.envelope import FORMAT, Content, encode
from procova.prognostic.score.first_stage import FirstStage, once_for_each_stage
from procova.prognostic.score.profile import Shares, Spread


@once_for_each_stage
def rule_of(stage: FirstStage) -> Content:
    """The part of a file that scores a row. It is not yet checked for what it reveals."""
    if stage.file:
        return stage.file.content
    if isinstance(stage, StageByVisit):
        return visits_content(stage, list(map(rule_of, stage.stages)), stage.scorer.roots)
    own, design = stage.scorer.saved(), stage.design
    variables = [*stage.outcome.variables, *stage.variables, *stage.offsets]
    content: Content = {
        "format": FORMAT,
        "format_version": 1,
        "formula": stage.formula,
        "family": stage.target.name,
        "nobs": stage.nobs,
    }
    # A model that version 1 can hold stays in it, for earlier releases to read.
    is_plain = stage.scorer.is_regression and stage.target.name != "ordinal"
    if not is_plain or stage.unseen != "error" or stage.rival or stage.clusters:
        content |= {
            "format_version": 2,
            "learner": stage.learner,
            "unseen": stage.unseen,
            "versus": asdict(stage.rival) if stage.rival else None,
        }
    if stage.clusters:
        content["clusters"] = asdict(stage.clusters)
    if stage.scorer.is_regression:
        estimates = stage.scorer.estimates
        pairs = zip(design.names, estimates.values.tolist(), strict=True)
        content["coefficients"] = [{"name": name, "estimate": value} for name, value in pairs]
        content["covariance"] = estimates.fixed.tolist()
    return content | {
        "redundant": _redundant(design),
        "lists": {
            node.name if isinstance(node, Name) else ".": columns
            for node, columns in stage.side.shorthands.items()
        },
        "constants": encode(_constants(variables)),
        "variables": [
            _coding(variable.label, coding) for variable, coding in design.codings.items()
        ],
        "learned": encode({text: _learned(state) for text, state in design.states.items()}),
        "columns": [
            {"name": name, "kind": kind, "fill": stage.fills.get(name)}
            for name, kind in design.kinds.items()
        ],
        "outcome_columns": [name for name in columns_of(variables) if name not in design.kinds],
        **own,
    }


def visits_content(stage: StageByVisit, each: list[Content], roots: Sequence[Array]) -> Content:
    """`each` has, for each visit, what the file of that visit's score alone would."""
    visits = stage.visits
    return {
        "format": FORMAT,
        "format_version": 2,
        "formula": stage.formula,
        "participants": stage.n_participants,
        "redundant": _redundant(stage.design),
        "missing": missing_content(stage),
        "visits": {
            "column": visits.column,
            "levels": list(visits.levels),
            "ordered": visits.is_ordered,
            "dates": visits.are_dates,
        },
        "by_visit": each,
        **replace(stage.scorer, roots=tuple(roots)).saved(),
    }


def missing_content(stage: FirstStage) -> Content:
    return {"mode": stage.missing, "dropped": stage.dropped, "imputed": stage.imputed}


def _redundant(design: Design) -> list[str]:
    return [design.all_names[index] for index in sorted(design.dropped)]


def _constants(variables: list[Variable]) -> dict[str, Any]:
    """The values that the formula took from its caller."""
    constants: dict[str, Any] = {}
    for variable in variables:
        values = [
            x for v in variable.captures.values() for x in (v if isinstance(v, list) else [v])
        ]
        if variable.runs_python or not all(isinstance(x, int | float | str | None) for x in values):
            raise NotAvailableError(
                f"A model file cannot hold Python code, and {shorten(variable.label)} uses some. "
                "Write the term with the documented functions, or compute it as a column."
            )
        constants |= variable.captures
    return constants


def _learned(state: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in state.items() if key != "label"}


def _coding(label: str, coding: Coding) -> Content:
    if isinstance(coding, FactorCoding):
        return {"label": label, "levels": coding.levels, "contrast": coding.contrast}
    return {"label": label, "basis_size": coding.basis_size}


def summary_content(summary: Spread | Shares) -> Content:
    return {"spread": asdict(summary)} if isinstance(summary, Spread) else {"shares": summary}

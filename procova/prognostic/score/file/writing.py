"""A fitted model as the content of its file."""

import json
from dataclasses import asdict
from typing import Any

from procova.errors import FitError, NotAvailableError, shorten, silenced_warnings, warn
from procova.estimation.inference import Inference
from procova.files import PathLike
from procova.formula.coding import Coding, FactorCoding
from procova.formula.nodes import Name
from procova.formula.variables import Variable, columns_of
from procova.prognostic.score.accuracy import FIGURES, Accuracy, assess
from procova.prognostic.score.file.disclosure import Disclosure
from procova.prognostic.score.file.envelope import FORMAT, Content, encode, fingerprint, write
from procova.prognostic.score.file.reading import stage_from
from procova.prognostic.score.first_stage import FirstStage, once_for_each_stage
from procova.prognostic.score.out_of_sample import held_out
from procova.prognostic.score.profile import Shares, Spread


def write_model_file(stage: FirstStage, path: PathLike) -> None:
    content = content_of(stage)
    for caution in _cautions(stage):
        warn(caution)
    write(content, path)


@once_for_each_stage
def _cautions(stage: FirstStage) -> list[str]:
    """Raises if the file would give a row away."""
    return [] if stage.file else Disclosure(stage).check()


@once_for_each_stage
def content_of(stage: FirstStage) -> Content:
    if stage.file:
        return stage.file.content
    content = _version_1(stage)
    with silenced_warnings():
        stage_from(content)  # never write what could not be read
    return content


@once_for_each_stage
def fingerprint_of(stage: FirstStage) -> str:
    return fingerprint(content_of(stage))


def fingerprint_if_any(stage: FirstStage) -> str | None:
    """None for a model that cannot be saved."""
    try:
        return fingerprint_of(stage)
    except NotAvailableError:
        return None


def _version_1(stage: FirstStage) -> Content:
    rule, design = stage.scorer.saved(), stage.design
    disclosure = Disclosure(stage)
    _cautions(stage)
    variables = [*stage.outcome.variables, *stage.variables, *stage.offsets]
    try:
        scores, folds = held_out(stage), stage.scorer.folds
        validation = _validation(assess(*scores, stage.target, folds, disclosure.safe_groups))
    except FitError:  # too few rows to cross-validate; the score itself is sound
        validation = None
    estimates = stage.scorer.estimates
    content = {
        "format": FORMAT,
        "format_version": 1,
        "formula": stage.formula,
        "family": stage.target.name,
        "nobs": stage.nobs,
        "coefficients": [
            {"name": name, "estimate": value}
            for name, value in zip(design.names, estimates.values.tolist(), strict=True)
        ],
        "covariance": estimates.fixed.tolist(),
        "redundant": [design.all_names[index] for index in sorted(design.dropped)],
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
            {"name": name, "kind": kind, "fill": disclosure.fill(name)}
            | _summary(stage.profile.columns[name])
            for name, kind in design.kinds.items()
        ],
        "outcome_columns": [name for name in columns_of(variables) if name not in design.kinds],
        "outcome_scale": stage.spread,
        "score": asdict(stage.profile.score),
        "missing": {"mode": stage.missing, "dropped": stage.dropped, "imputed": stage.imputed},
        "validation": validation,
        **rule,
    }
    # Exactly what reading the file back would give.
    return dict(json.loads(json.dumps(content, allow_nan=False)))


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


def _summary(summary: Spread | Shares) -> Content:
    return {"spread": asdict(summary)} if isinstance(summary, Spread) else {"shares": summary}


def _validation(validation: Accuracy) -> Content:
    rows = [dict(zip(Inference._fields, row, strict=True)) for row in validation.table.tolist()]
    return {
        "folds": validation.folds,
        "outcome_mean": validation.outcome_mean,
        "outcome_sd": validation.outcome_sd,
        "offset_correlation": validation.offset_correlation,
        **dict(zip(FIGURES, rows, strict=True)),
        "groups": validation.groups.tolist(),
    }

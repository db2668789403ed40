"""A fitted model as the content of its file."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from procova.errors import FitError, NotAvailableError, shorten, silenced_warnings, warn
from procova.estimation.arrays import Array
from procova.estimation.inference import Inference
from procova.files import PathLike
from procova.formula.coding import Coding, FactorCoding
from procova.formula.nodes import Name
from procova.formula.variables import Variable, columns_of
from procova.prognostic.score.accuracy import FIGURES, assess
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
    return [] if stage.file else Disclosure(stage, rule_of(stage)).check()


@once_for_each_stage
def content_of(stage: FirstStage) -> Content:
    if stage.file:
        return stage.file.content
    rule = rule_of(stage)
    disclosure = Disclosure(stage, rule)
    _cautions(stage)
    columns = [
        column | {"fill": disclosure.fill(column["name"])} | _summary(summary)
        for column, summary in zip(rule["columns"], stage.profile.columns.values(), strict=True)
    ]
    figures = {
        "columns": columns,
        "outcome_scale": stage.spread,
        "score": asdict(stage.profile.score),
        "missing": {"mode": stage.missing, "dropped": stage.dropped, "imputed": stage.imputed},
        "validation": _validation(stage, disclosure),
    }
    # The long lists come last, so that a person can read the rest.
    last = {key: rule[key] for key in ("centred", "stack") if key in rule}
    content = {key: value for key, value in rule.items() if key not in last} | figures | last
    # Exactly what reading the file back would give.
    content = dict(json.loads(json.dumps(content, allow_nan=False)))
    _check_it_reads_back(stage, content, disclosure.matrix)
    return content


@once_for_each_stage
def fingerprint_of(stage: FirstStage) -> str:
    return fingerprint(content_of(stage))


def fingerprint_if_any(stage: FirstStage) -> str | None:
    """None for a model that cannot be saved, or a learner whose file nobody has asked for.

    That file would take five more fits, for its cross-validation.
    """
    if not (stage.file or stage.scorer.is_regression or content_of.__name__ in stage.remembered):
        return None
    try:
        return fingerprint_of(stage)
    except NotAvailableError:
        return None


@once_for_each_stage
def rule_of(stage: FirstStage) -> Content:
    """The part of a file that scores a row. It is not yet checked for what it reveals."""
    if stage.file:
        return stage.file.content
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
    if not stage.scorer.is_regression or stage.unseen != "error" or stage.rival:
        content |= {
            "format_version": 2,
            "learner": stage.learner,
            "unseen": stage.unseen,
            "versus": asdict(stage.rival) if stage.rival else None,
        }
    if stage.scorer.is_regression:
        estimates = stage.scorer.estimates
        pairs = zip(design.names, estimates.values.tolist(), strict=True)
        content["coefficients"] = [{"name": name, "estimate": value} for name, value in pairs]
        content["covariance"] = estimates.fixed.tolist()
    return content | {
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
            {"name": name, "kind": kind, "fill": stage.fills.get(name)}
            for name, kind in design.kinds.items()
        ],
        "outcome_columns": [name for name in columns_of(variables) if name not in design.kinds],
        **own,
    }


def _check_it_reads_back(stage: FirstStage, content: Content, matrix: Array) -> None:
    with silenced_warnings():
        loaded = stage_from(content)
    before, after = stage.scorer.predict(matrix), loaded.scorer.predict(matrix)
    if not np.allclose(before, after, rtol=1e-9, atol=1e-9 * stage.spread):
        raise NotAvailableError(
            "The file would not give this model's scores, so it was not written. This version of "
            "scikit-learn may hold its trees in a new way: upgrade procova."
        )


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


def _validation(stage: FirstStage, disclosure: Disclosure) -> Content | None:
    try:
        scores, folds = held_out(stage), stage.scorer.folds
        validation = assess(*scores, stage.target, folds, disclosure.safe_groups)
    except FitError:  # too few rows to cross-validate; the score itself is sound
        return None
    rows = [dict(zip(Inference._fields, row, strict=True)) for row in validation.table.tolist()]
    return {
        "folds": validation.folds,
        "outcome_mean": validation.outcome_mean,
        "outcome_sd": validation.outcome_sd,
        "offset_correlation": validation.offset_correlation,
        **dict(zip(FIGURES, rows, strict=True)),
        "groups": validation.groups.tolist(),
    }

"""A fitted model as the content of its file."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from procova.errors import (
    FitError,
    NotAvailableError,
    counted,
    quoted,
    shorten,
    silenced_warnings,
)
from procova.estimation.decomposition import leverages
from procova.estimation.inference import Inference
from procova.formula.coding import Coding, FactorCoding
from procova.formula.nodes import Name
from procova.formula.variables import Variable, columns_of
from procova.prognostic.locking.envelope import FORMAT, VERSION, Content, encode
from procova.prognostic.model import LinearScore, PrognosticModel
from procova.prognostic.profile import SMALLEST_COUNT, Shares, Spread
from procova.prognostic.validation import FIGURES, Validation


def content_of(model: PrognosticModel) -> Content:
    scorer, design = model._scorer, model._design
    if not isinstance(scorer, LinearScore):
        raise NotAvailableError(
            f"Only a linear model can be saved or fingerprinted, and this one's learner is "
            f'{model.learner!r}. Use it in memory, or use learner="linear" with splines.'
        )
    _check_no_one_shows(model, scorer)
    variables = [*model._outcome.variables, *model._variables, *model._offsets]
    try:
        validation = _validation(model.validate())
    except FitError:  # too few rows to cross-validate; the score itself is sound
        validation = None
    estimates = scorer.estimates
    content = {
        "format": FORMAT,
        "format_version": VERSION,
        "formula": model.formula,
        "family": model.family,
        "nobs": model.nobs,
        "coefficients": [
            {"name": name, "estimate": value}
            for name, value in zip(design.names, estimates.values.tolist(), strict=True)
        ],
        "covariance": estimates.fixed.tolist(),
        "redundant": [design.all_names[index] for index in sorted(design.dropped)],
        "lists": {
            node.name if isinstance(node, Name) else ".": columns
            for node, columns in model._side.shorthands.items()
        },
        "constants": encode(_constants(variables)),
        "variables": [
            _coding(variable.label, coding) for variable, coding in design.codings.items()
        ],
        "learned": encode({text: _learned(state) for text, state in design.states.items()}),
        "columns": [
            {"name": name, "kind": kind, "fill": model._fills.get(name)}
            | _summary(model._profile.columns[name])
            for name, kind in design.kinds.items()
        ],
        "outcome_columns": [name for name in columns_of(variables) if name not in design.kinds],
        "outcome_scale": model._spread,
        "score": asdict(model._profile.score),
        "missing": {"mode": model._missing, "dropped": model._dropped, "imputed": model._imputed},
        "validation": validation,
        "centred": {
            "centres": scorer.rule.centres.tolist(),
            "coefficients": scorer.rule.centred_coefficients.tolist(),
            "covariance_root": scorer.root.tolist(),
        },
    }
    # Exactly what reading the file back would give.
    return dict(json.loads(json.dumps(content, allow_nan=False)))


def _check_no_one_shows(model: PrognosticModel, scorer: LinearScore) -> None:
    assert model._source is not None
    rows = model._source.rows()
    for name in model._design.kinds:
        if (observed := int(np.count_nonzero(~rows.missing(name)))) < SMALLEST_COUNT:
            raise NotAvailableError(
                f"Column {quoted(name)} is observed in only {counted(observed, 'row')}, whose "
                "values a model file would give away. Remove it, or use more historical data."
            )
    # A row with leverage 1 has residual 0, so it is the null vector of the sandwich covariance.
    with silenced_warnings():
        matrix = model._design.matrix(rows)
    if (alone := leverages(matrix, scorer.rule.centres) > 0.999).any():
        raise NotAvailableError(
            f"The model fits {rows.describe(alone)} exactly (the only one with its level, say), "
            "so a model file would give away its covariates and outcome. Merge rare levels, or "
            "remove the row."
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


def _validation(validation: Validation) -> Content:
    rows = [dict(zip(Inference._fields, row, strict=True)) for row in validation._table.tolist()]
    return {
        "folds": validation.folds,
        "outcome_mean": validation.outcome_mean,
        "outcome_sd": validation.outcome_sd,
        "offset_correlation": validation.offset_correlation,
        **dict(zip(FIGURES, rows, strict=True)),
        "groups": validation._groups.tolist(),
    }

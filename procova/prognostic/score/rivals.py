"""What a plain regression on a few terms would achieve, for a plan to set beside the score."""

from dataclasses import replace

from procova.errors import DataError, FormulaError, OptionError, quoted, silenced_warnings
from procova.formula.columns import to_series
from procova.formula.nodes import Chain, Name, Node
from procova.formula.scope import Scope
from procova.formula.sides import read_right_side
from procova.formula.syntax import parse_formula
from procova.formula.table import Table
from procova.prognostic.options import Options
from procova.prognostic.score.first_stage import FirstStage, Rival
from procova.prognostic.score.learning import fit_first_stage
from procova.prognostic.score.out_of_sample import cross_validate


def rival_of(stage: FirstStage, terms: str, scope: Scope) -> Rival:
    """For a model that is already fitted, or read from a file."""
    right = _parsed(terms)
    if stage.rival and _summands(_parsed(stage.rival.terms)) == _summands(right):
        return stage.rival
    way_out = f"Fit the model with prognostic_model(..., versus={quoted(terms)})."
    if stage.source is None:
        has = f"has only versus={quoted(stage.rival.terms)}" if stage.rival else "has no rows"
        raise OptionError(f"versus= needs the historical rows, and this file {has}. {way_out}")
    kept = stage.source.table
    table = Table({name: to_series(kept.column(name)) for name in kept.names}, kept.role)
    try:
        return fit_rival(stage, terms, table, scope)
    except DataError as error:
        if all(node.name in table for node in right.walk() if isinstance(node, Name)):
            raise
        raise OptionError(
            f"{error} A model keeps only the columns of its own formula. {way_out}"
        ) from None


def fit_rival(stage: FirstStage, terms: str, table: Table, scope: Scope) -> Rival:
    """On the score's own rows and seed. A gap in another column is imputed, to keep the row."""
    stage = stage.at()
    assert stage.training is not None
    right = _parsed(terms)
    side = read_right_side(right, [table], scope, list(stage.design.kinds))
    has_outcome = set(stage.outcome.columns) <= set(side.terms.columns)
    if side.offsets or not side.terms.terms or has_outcome:
        raise FormulaError(
            'versus= takes baseline covariates, as in versus="baseline + site". The outcome and '
            "the offset are the model's own."
        )
    rows = table.where(stage.training.source.sample.kept)
    cluster = stage.clusters.column if stage.clusters else None
    options = Options(missing="raise" if stage.missing == "raise" else "impute", cluster=cluster)
    side = replace(side, offsets=stage.offsets)
    rival = fit_first_stage(terms, stage.outcome, side, rows, stage.target, options)
    assert rival.training is not None
    rival = replace(rival, training=replace(rival.training, seed=stage.training.seed))
    with silenced_warnings():
        return Rival(right.text, float(cross_validate(rival).table[0, 0]))


def _parsed(terms: str) -> Node:
    if not isinstance(terms, str) or "~" in terms.lstrip(" ~"):
        raise OptionError(f'versus must be terms, such as "baseline + site", not {quoted(terms)}.')
    return parse_formula(f"outcome ~ {terms.lstrip(' ~')}").right


def _summands(right: Node) -> frozenset[Node]:
    """Equal for terms that differ only in their order or spacing."""
    is_sum = isinstance(right, Chain) and set(right.operators) == {"+"}
    return frozenset(right.children if is_sum else [right])

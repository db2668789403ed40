"""What a trial's formula asks for: the outcome, the arms, the score and the other terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from procova.errors import FormulaError, OptionError, listed, quoted, shorten, warn
from procova.formula.arms import NAMED_LIKE_ARMS, Arms, read_arms
from procova.formula.covariance_term import split_covariance
from procova.formula.design import Terms
from procova.formula.evaluation import evaluate
from procova.formula.nodes import Call, Chain, Column, Dot, Name, Node, is_call
from procova.formula.outcome import Outcome, resolve_outcome
from procova.formula.scope import Captures, Scope
from procova.formula.sides import RightSide, read_right_side
from procova.formula.syntax import Formula
from procova.formula.table import Table, strata_names
from procova.formula.terms import as_summand, term_leaves
from procova.formula.values import Factor, Level, as_factor, match_level
from procova.formula.variables import Variable, column_variable, resolve
from procova.prognostic.options import Options

_RECODINGS = ("factor", "as.factor", "relevel", "C")


@dataclass(frozen=True)
class Specification:
    formula: Formula
    outcome: Outcome
    arms: Arms
    arm: Variable
    terms: Terms
    score: Variable | None
    score_terms: Node | None  # the inside of prog(...), or None for prog()
    strata: tuple[Variable, ...]
    side: RightSide  # as written
    arm_spellings: tuple[Variable, ...]  # such as factor(A): in `terms`, each has become `arm`

    @property
    def offsets(self) -> tuple[Variable, ...]:
        return self.side.offsets

    @property
    def covariates(self) -> list[Variable]:
        others = [(), (self.arms.column,), *((name,) for name in self.outcome.placing)]
        return [v for v in self.terms.variables if v.columns not in others]

    @property
    def arm_stands_alone(self) -> bool:
        """Whether the arm is in one term only, which is its main effect."""
        column = self.arms.column
        return [t for t in self.terms.terms if any(column in v.columns for v in t)] == [(self.arm,)]

    def interacts_with_arm(self, variable: Variable | None) -> bool:
        return any(
            variable in term and any(self.arms.column in other.columns for other in term)
            for term in self.terms.terms
        )


def specify(
    formula: Formula, table: Table, scope: Scope, options: Options
) -> tuple[Specification, Table]:
    """Also returns the table, with any vectors that the formula takes from the caller's scope."""
    treatment, control = options.treatment, options.control
    strata = strata_names(options.strata, table)
    right, repeated = split_covariance(formula.right)
    leaves = term_leaves(right)
    score, score_terms = _find_score(leaves)
    outside = [leaf for leaf in leaves if not is_call(leaf, "prog")]
    table = scope.with_vectors(table, outside_score(formula))
    outcome = resolve_outcome(formula.left, [table], scope).measured(repeated)

    def special(node: Node) -> Variable | None:
        if outcome.is_survival and is_call(node, "strata"):
            return Variable(node.text, node, (), Captures())
        return score if is_call(node, "prog") else None

    spoken_for = (*outcome.columns, *outcome.placing, options.id, options.cluster)
    dot = [name for name in table.names if name not in spoken_for]
    side = read_right_side(right, [table], scope, dot, special)
    terms, blocks = _without_strata(side.terms, strata, table, scope)
    column = _treatment_column(terms, treatment, table, outcome)
    check_outcome_is_apart(outcome, terms.columns, "on the right of ~")
    if column in outcome.columns or any(column in block.columns for block in blocks):
        raise FormulaError(
            f"The treatment {quoted(column)} cannot also be in the outcome or the strata. "
            "Remove it there, or name the arms with treatment=."
        )

    recodings = {
        v: evaluate(v, table, {}) for v in terms.variables if _recodes(v.expression, column)
    }
    stated = [_stated_reference(value, table, column) for value in recodings.values()]
    arms = read_arms(table, column, control, next((s for s in stated if s is not None), None))
    if treatment is None:
        _warn_if_guessed(column, terms, outside[0])
    plain = [v for v, value in recodings.items() if _is_plain(value, arms)]
    arm = column_variable(column)
    specification = Specification(
        formula=formula,
        outcome=outcome,
        arms=arms,
        arm=arm,
        terms=terms.substituting(dict.fromkeys(plain, arm)),
        score=score if score in terms.variables else None,
        score_terms=score_terms,
        strata=blocks,
        side=side,
        arm_spellings=tuple(plain),
    )
    return specification, table


def outside_score(formula: Formula) -> list[Node]:
    """The parts of a formula that only the trial must have."""
    leaves = term_leaves(formula.right)
    return [formula.left, *(leaf for leaf in leaves if not is_call(leaf, "prog"))]


def check_outcome_is_apart(outcome: Outcome, columns: Sequence[str], place: str) -> None:
    """A change from baseline may be adjusted for its baseline; nothing else may be shared."""
    shared = [name for name in outcome.columns if name in columns]
    if shared and (outcome.is_survival or len(shared) == len(outcome.columns)):
        raise FormulaError(
            f"The outcome's {listed(shared)} cannot be {place}. Adjust only for what was "
            "measured before randomization."
        )
    if outcome.columns[0] in shared:
        warn(
            f"{quoted(outcome.columns[0])} leads the outcome {shorten(outcome.label)}, and is "
            f"also {place}. That biases the effect unless it is the baseline value."
        )


def _find_score(leaves: list[Node]) -> tuple[Variable | None, Node | None]:
    calls = list(dict.fromkeys(leaf for leaf in leaves if is_call(leaf, "prog")))
    if not calls:
        return None, None
    if len(calls) > 1:
        raise FormulaError(
            f"A formula has one prog(...), but this has {listed(call.text for call in calls)}. "
            "Put all the score's covariates in one, as in prog(a + b)."
        )
    call = calls[0]
    assert isinstance(call, Call)
    if call.keywords:
        raise FormulaError(
            f"prog(...) takes only terms, not {call.keywords[0][0]}=. "
            "Options such as learner= are arguments of procova()."
        )
    parts = call.arguments
    inside = parts[0] if len(parts) == 1 else None
    if len(parts) > 1:
        inside = Chain(" + ".join(map(as_summand, parts)), ("+",) * (len(parts) - 1), parts)
    return Variable("prog", call, (), Captures()), inside


def _without_strata(
    terms: Terms, strata: Sequence[str], table: Table, scope: Scope
) -> tuple[Terms, tuple[Variable, ...]]:
    """Move survival's strata(...) terms to the strata."""
    calls = [v for v in terms.variables if is_call(v.expression, "strata")]
    if any(len(term) > 1 and not set(term).isdisjoint(calls) for term in terms.terms):
        raise FormulaError("strata(...) cannot be in an interaction. Add it alone, with +.")
    written = [part for call in calls for part in call.expression.children]
    given = [Name(name, name) for name in strata]
    for name in strata:
        table.require(name)
    if written and given and set(written) != set(given):
        raise OptionError("The formula's strata(...) and strata= differ. Give only one of them.")
    blocks = tuple(resolve(node, [table], scope) for node in dict.fromkeys(written or given))
    return terms.substituting(dict.fromkeys(calls)), blocks


def _treatment_column(terms: Terms, treatment: str | None, table: Table, outcome: Outcome) -> str:
    if term := outcome.repeated:
        if term.id in terms.columns or treatment == term.visit:
            raise FormulaError(
                f"In {term.text()}, {quoted(term.id)} is the participant and {quoted(term.visit)} "
                "the visit, so the first cannot be a term, nor the second the treatment."
            )
        treatment = treatment or (term.group if term.group in terms.columns else None)
    if treatment is not None:
        table.require(treatment)
        if treatment not in terms.columns:
            raise FormulaError(
                f"The treatment {quoted(treatment)} is not a term of the formula. "
                f"Add it outside prog(...), as in Y ~ {treatment} + prog(W)."
            )
        return treatment
    first = next((v for v in terms.variables if set(v.columns) - set(outcome.placing)), None)
    if first is None:
        raise FormulaError(
            "The formula has no treatment. Put the arm column outside prog(...), "
            "as in Y ~ A + prog(W)."
        )
    if len(first.columns) > 1:
        raise FormulaError(
            f"The first term, {shorten(first.label)}, is taken as the treatment, but has several "
            "columns. Put the arm column first, or name it with treatment=."
        )
    return first.columns[0]


def _warn_if_guessed(column: str, terms: Terms, first: Node) -> None:
    if isinstance(first, Dot):
        warn(f"The first column, {quoted(column)}, is taken as the treatment. Pass treatment=.")
    elif not NAMED_LIKE_ARMS.fullmatch(column):
        for name in filter(NAMED_LIKE_ARMS.fullmatch, terms.columns):
            warn(
                f"The first term, {quoted(column)}, is taken as the treatment, though "
                f"{quoted(name)} reads like one. Pass treatment= to settle it."
            )


def _recodes(node: Node, column: str) -> bool:
    """Whether `node` is the column itself, or the likes of relevel(factor(column), "b")."""
    if type(node) is Call and node.function in _RECODINGS and node.arguments:
        return _recodes(node.arguments[0], column)
    return isinstance(node, Column) and node.name == column


def _is_plain(value: object, arms: Arms) -> bool:
    """Whether a recoding keeps the arms' own labels and treatment contrasts."""
    if not isinstance(value, Factor):
        return True
    return value.contrast == "treatment" and set(value.used_levels) == set(arms.levels)


def _stated_reference(value: object, table: Table, column: str) -> Level | None:
    """The arm that a recoding puts first, if the formula chose it."""
    if not isinstance(value, Factor) or (value.reference is None and value.order != "formula"):
        return None
    levels = value.used_levels
    first = (
        next(iter(levels), None)
        if value.reference is None
        else match_level(value.reference, levels)
    )
    if first is None:
        raise FormulaError(
            f"The formula makes {quoted(value.reference)} the reference arm, but "
            f"{quoted(column)} has only {listed(levels)}. Name one of these."
        )
    raw = as_factor(table.column(column))
    return raw.levels[int(raw.codes[np.argmax(value.codes_in([first]) == 0)])]

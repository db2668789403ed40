"""Formulas of the form `Y ~ D | Z1 + Z2`: an outcome, a treatment, and what to condition on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from procova.errors import FormulaError, listed, quoted, shorten
from procova.formula.design import Terms
from procova.formula.nodes import Chain, Name, Node
from procova.formula.outcome import Outcome, resolve_outcome
from procova.formula.scope import Scope
from procova.formula.sides import read_right_side
from procova.formula.syntax import parse_formula
from procova.formula.table import Table


@dataclass(frozen=True)
class Conditioned:
    text: str
    outcome: Outcome
    treatment: str  # a column's name
    covariates: Terms


def read_conditioned(
    formula: str, tables: Sequence[Table], scope: Scope, reserved: Collection[str] = ()
) -> Conditioned:
    """Every table must have every column. `.` leaves out the `reserved` ones."""
    parsed = parse_formula(formula)
    arm, given = _split(parsed.right)
    for table in tables:
        table.require(arm)
    outcome = resolve_outcome(parsed.left, tables, scope)
    if outcome.is_survival:
        raise FormulaError("A Surv outcome is for procova() only. Use a number or a 0/1 outcome.")
    if arm in outcome.columns:
        raise FormulaError(f"The treatment {quoted(arm)} cannot also be in the outcome.")
    taken = {arm, *outcome.columns, *reserved}
    dot = [n for n in tables[0].names if n not in taken and all(n in each for each in tables)]
    side = read_right_side(given, tables, scope, dot)
    if side.offsets:
        raise FormulaError("offset(...) does not apply after '|'. Write it as a plain covariate.")
    # A change from baseline may be adjusted for its baseline, as in procova().
    if shared := [name for name in (arm, outcome.columns[0]) if name in side.terms.columns]:
        raise FormulaError(
            f"{listed(shared)} cannot be after '|'. List there only what was measured before "
            "treatment."
        )
    return Conditioned(parsed.text, outcome, arm, side.terms)


def _split(right: Node) -> tuple[str, Node]:
    if not (isinstance(right, Chain) and right.operators == ("|",)):
        raise FormulaError(
            "The formula needs one '|' between the treatment and the covariates, as in "
            f"Y ~ D | Z1 + Z2, but its right side is {shorten(right.text)}."
        )
    arm, given = right.operands
    if not isinstance(arm, Name):
        raise FormulaError(
            f"Before '|' write only the treatment's column, not {shorten(arm.text)}. Its values "
            "are always arms, and control= chooses the reference."
        )
    return arm.name, given

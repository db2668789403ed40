"""The term that says an outcome is measured repeatedly, written as in mmrm: us(visit | id)."""

from dataclasses import dataclass, replace
from typing import cast

from procova.errors import FormulaError, OptionError, joined, listed, quoted, shorten
from procova.estimation.repeated.structures import STRUCTURES, StructureName
from procova.formula.nodes import Call, Chain, Literal, Name, Node
from procova.formula.syntax import Formula
from procova.formula.terms import as_summand

_ONLY_IN_MMRM = ("ad", "adh", "sp_exp")


@dataclass(frozen=True)
class CovarianceTerm:
    structure: StructureName
    visit: str
    id: str
    group: str | None  # the column whose levels each have their own covariance

    def text(self, *, grouped: bool = True) -> str:
        visit, id = _in_formula(self.visit), _in_formula(self.id)
        group = f"{_in_formula(self.group)} / " if self.group and grouped else ""
        return f"{self.structure}({visit} | {group}{id})"


def _in_formula(name: str) -> str:
    escaped = name.replace("\\", "\\\\").replace("`", "\\`")
    return name if name.isidentifier() else f"`{escaped}`"


def participant_column(formula: Formula, id: str | None) -> str | None:
    """The column that the formula's covariance term names, and otherwise `id`."""
    term = split_covariance(formula.right)[1]
    if term is not None and id not in (None, term.id):
        raise OptionError(
            f"id={quoted(id)}, but {term.text()} names {quoted(term.id)} as the participant. "
            "Leave id= out."
        )
    return id if term is None else term.id


def split_covariance(right: Node) -> tuple[Node, CovarianceTerm | None]:
    """A right-hand side without its covariance term, and that term."""
    calls = [node for node in right.walk() if isinstance(node, Call) and _is_covariance(node)]
    if not calls:
        return right, None
    if len(calls) > 1:
        raise FormulaError(
            f"A formula has one covariance term, but this has {listed(c.text for c in calls)}. "
            'For structures to try in turn, write fallback=["toeph", "cs"].'
        )
    (call,) = calls
    summands = [("+", right)]
    if isinstance(right, Chain) and right.operators[0] in ("+", "-"):
        summands = list(zip(("+", *right.operators), right.operands, strict=True))
    if ("+", call) not in summands:
        raise FormulaError(
            f"{shorten(call.text)} must be a term of its own, added with + outside prog(...)."
        )
    summands.remove(("+", call))
    if not summands or summands[0][0] == "-":
        summands.insert(0, ("+", Literal("1", 1)))
    signs, operands = zip(*summands, strict=True)
    text = " ".join(f"{sign} {as_summand(node)}" for sign, node in summands)[2:]
    rest = Chain(text, signs[1:], operands) if len(operands) > 1 else operands[0]
    return rest, _read(call)


def _is_covariance(call: Call) -> bool:
    has_bar = any(isinstance(each, Chain) and "|" in each.operators for each in call.arguments)
    return call.function in (*STRUCTURES, *_ONLY_IN_MMRM) and has_bar


def _read(call: Call) -> CovarianceTerm:
    if call.function not in STRUCTURES:
        raise FormulaError(
            f"The covariance {call.function}(...) is not supported. "
            f"Use {joined(STRUCTURES, 'or', most=10)}."
        )
    term = CovarianceTerm(call.function, "", "", None)
    match call.arguments, call.keywords:
        case (Chain(operands=(Name(name=visit), Name(name=id))),), ():
            term = replace(term, visit=visit, id=id)
        case (
            (Chain(operands=(Name(name=visit), Chain(operators=("/",), operands=nested))),),
            (),
        ) if all(isinstance(each, Name) for each in nested):
            group, id = (cast(Name, each).name for each in nested)
            term = replace(term, visit=visit, id=id, group=group)
    if len({term.visit, term.id, term.group}) < 3:
        name = call.function
        raise FormulaError(
            f"Cannot read {shorten(call.text)}. Write {name}(visit | id), or for a covariance in "
            f"each arm {name}(visit | arm / id), with the names of different columns."
        )
    return term
